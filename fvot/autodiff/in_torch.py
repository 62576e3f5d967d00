"""The cost in PyTorch, as a function of its autograd."""

from __future__ import annotations

from functools import reduce
from typing import Any

import torch

from fvot.autodiff.evaluation import CostAndGradient
from fvot.errors import InputError


def cost(evaluate: CostAndGradient, *given: Any) -> Any:
    """The tensors may be on any device. The solve runs on the processor."""
    return _Cost.apply(evaluate, *(end.to(torch.result_type(end, 1.0)) for end in given))


class _Cost(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, evaluate: CostAndGradient, *ends: Any) -> Any:
        wide = (end.to("cpu", torch.promote_types(end.dtype, torch.float32)) for end in ends)
        arrays = [end.detach().numpy() for end in wide]
        with torch.enable_grad():  # So any other tensor that wants a gradient refuses to be read.
            value, *gradients = map(torch.from_numpy, evaluate(*arrays))
        context.gradients = [g.to(end) for g, end in zip(gradients, ends, strict=True)]
        return value.to(ends[0].device, reduce(torch.promote_types, (e.dtype for e in ends)))

    @staticmethod
    def backward(context: Any, weight: Any) -> tuple[Any, ...]:
        if torch.is_grad_enabled():  # Only with create_graph. The derivative would come out as 0.
            raise InputError("cost has no second derivative. Leave out create_graph.")
        return None, *(weight.to(gradient) * gradient for gradient in context.gradients)
