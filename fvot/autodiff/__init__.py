"""The cost of a solve as a differentiable function of JAX arrays or PyTorch tensors.

Start with `cost` here. `evaluation` solves in NumPy, and `in_jax` and `in_torch` hand its gradient
to their libraries. Each is imported only when one of its arrays turns up.
"""

from __future__ import annotations

import sys
from typing import Any, Unpack

from fvot.autodiff.evaluation import CostAndGradient
from fvot.errors import InputError
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.keywords import CostOptions, DensityLike, Method, check_keywords
from fvot.model.options import check_method

__all__ = ["cost"]

_ARRAYS = {"jax": "Array", "torch": "Tensor"}


def cost(
    mesh: Mesh,
    rho0: DensityLike,
    rho1: DensityLike | None,
    *,
    method: Method = "path",
    **options: Unpack[CostOptions],
) -> Any:
    """`fvot.solve(mesh, rho0, rho1, **options).cost`, which is W₂²/2 if there is no energy.

    With `method="plan"` it is `distance**power / power` of `fvot.plan`, the true one. Its gradient
    is the result's own, so going backwards costs no second solve. There is no second derivative.

    Args:
        mesh: From `fvot.mesh`.
        rho0, rho1: Densities. A JAX array or a tensor has one value a control volume, or a box's
            own shape, and a list of them is stacked. Anything else that `solve` takes is constant.
        method: "path" or "plan".
        options: Those of `solve`, or of `plan`. They are held constant too.

    Returns:
        A scalar of the arrays' library and precision, or a float if there is no such array.

    >>> import fvot
    >>> bins = fvot.mesh.box(0, 3, 3)
    >>> round(fvot.autodiff.cost(bins, [1, 0, 0], [0, 0, 1], method="plan"), 2)
    2.0
    """
    check_keywords(options, CostOptions, "A cost")  # Under `jit`, a later error would be JAX's.
    check_method(method, options)
    ends = [_stacked(rho0), _stacked(rho1)]
    variables = {k: end for k, end in enumerate(ends) if _library(end)}
    if len(libraries := set(map(_library, variables.values()))) > 1:
        raise InputError("One density is JAX's and the other PyTorch's. Convert one of them.")
    for name, value in options.items():
        if any(map(_is_differentiated, _leaves(value))):
            raise InputError(f"cost has no gradient by {name}. Pass it as a NumPy array or number.")
    shapes = {k: tuple(end.shape) for k, end in variables.items()}
    evaluate = CostAndGradient(checked_mesh(mesh), ends, shapes, method, options)
    if libraries == {"jax"}:
        from fvot.autodiff import in_jax

        return in_jax.cost(evaluate, *variables.values())
    if libraries == {"torch"}:
        from fvot.autodiff import in_torch

        return in_torch.cost(evaluate, *variables.values())
    return float(evaluate()[0])


def _library(value: Any) -> str | None:
    """A library that has not been imported cannot have made it."""
    for name, kind in _ARRAYS.items():
        if isinstance(value, getattr(sys.modules.get(name), kind, ())):
            return name
    return None


def _leaves(value: Any) -> list[Any]:
    """The items of a list, however deep."""
    is_list = isinstance(value, list | tuple)
    return [leaf for item in value for leaf in _leaves(item)] if is_list else [value]


def _stacked(given: Any) -> Any:
    """A list that holds a library's arrays as one such array, so that they keep their gradient."""
    arrays = [leaf for leaf in _leaves(given) if _library(leaf)]
    if not (arrays and isinstance(given, list | tuple)):
        return given
    try:
        if _library(arrays[0]) == "jax":
            return sys.modules["jax"].numpy.asarray(given)
        torch, like = sys.modules["torch"], arrays[0]
        items = (item if _library(item) else like.new_tensor(item) for item in map(_stacked, given))
        return torch.stack(list(items))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"A list of arrays does not stack ({error}). Pass one array.") from None


def _is_differentiated(value: Any) -> bool:
    if _library(value) == "jax":
        return isinstance(value, sys.modules["jax"].core.Tracer)
    return _library(value) == "torch" and value.requires_grad
