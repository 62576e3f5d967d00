"""The cost in JAX: a call back to Python, with a derivative rule of its own."""

from __future__ import annotations

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from fvot.autodiff.evaluation import CostAndGradient
from fvot.errors import InputError
from fvot.runtime.arrays import Array


def cost(evaluate: CostAndGradient, *given: Any) -> Any:
    """Works under `grad`, `jvp`, `jit` and `vmap`."""
    ends = [jnp.asarray(end, jnp.result_type(end, float)) for end in given]
    results = [jax.ShapeDtypeStruct((), jnp.result_type(*ends))]
    results += [jax.ShapeDtypeStruct(end.shape, end.dtype) for end in ends]

    def on_host(*values: Any) -> list[Array]:
        arrays = (np.asarray(v, np.promote_types(v.dtype, np.float32)) for v in values)
        return [a.astype(r.dtype) for a, r in zip(evaluate(*arrays), results, strict=True)]

    @jax.custom_jvp
    def solved(*values: Any) -> list[Any]:
        if any(isinstance(value, jax.core.Tracer) for value in values):
            return jax.pure_callback(on_host, results, *values, vmap_method="sequential")
        return [*map(jnp.asarray, on_host(*values))]  # A callback would wrap fvot's errors.

    @solved.defjvp
    def _(values: Any, changes: Any) -> NoReturn:
        raise InputError("cost has no second derivative. Use a method of first order, or L-BFGS.")

    @jax.custom_jvp
    def function(*values: Any) -> Any:
        return solved(*values)[0]

    @function.defjvp
    def _(values: Any, changes: Any) -> tuple[Any, Any]:
        value, *gradients = solved(*values)
        return value, sum(jnp.sum(g * c) for g, c in zip(gradients, changes, strict=True))

    return function(*ends)
