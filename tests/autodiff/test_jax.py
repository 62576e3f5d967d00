"""The JAX wrapper, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_pair, small_mesh

import fvot
from fvot.autodiff import cost


@pytest.fixture
def double():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("compiled", [jax.jit, lambda f: f], ids=["jit", "eager"])
@pytest.mark.filterwarnings("ignore:.*inside a wall")
def test_gradients_match_finite_differences_on_a_grid_with_walls(double, compiled):
    mesh, rng = small_mesh("walls"), np.random.default_rng(0)
    ends, changes = rng.uniform(-1, 1, (2, 2, 9, 8))

    def loss(a, b):
        return 3 * cost(mesh, jnp.exp(a), jnp.exp(b), steps=3, tol=1e-9)

    gradients = np.array(compiled(jax.grad(loss, (0, 1)))(*ends))
    difference = (loss(*(ends + 1e-3 * changes)) - loss(*(ends - 1e-3 * changes))) / 2e-3
    assert (gradients * changes).sum() == pytest.approx(float(difference), rel=1e-4)
    assert not gradients[:, ~mesh.kept].any() and gradients[:, mesh.kept].all()


@pytest.mark.serial
@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_types_and_shapes_are_the_inputs(square, dtype):
    rho = jnp.asarray(random_pair(square)[0, :, None], dtype)
    value, gradient = jax.value_and_grad(lambda a: cost(square, lambda x: 1 + x[0], a, steps=2))(
        rho
    )
    solved = fvot.solve(square, lambda x: 1 + x[0], np.asarray(rho, float), steps=2)
    assert value.dtype == gradient.dtype == dtype and gradient.shape == rho.shape
    assert float(value) == pytest.approx(solved.cost, rel=0.01)
    assert_allclose(np.asarray(gradient, float)[:, 0], solved.gradient()[1], rtol=0.01)


@pytest.mark.serial
def test_pure_growth_of_a_number_has_its_exact_derivative(square, double):
    """The cost is 2δ²(√b − √a)²."""

    def growing(b):
        return cost(square, 1, b, growth=0.5, steps=2)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(growing)))(jnp.array([4.0, 9.0]))
    assert_allclose([values, slopes], [[1 / 2, 2], [1 / 4, 1 / 3]], rtol=1e-4)
    assert growing(jnp.array(4)) == pytest.approx(growing(4)) and type(growing(4)) is float


@pytest.mark.serial
def test_what_cannot_be_differentiated_is_refused(square):
    rho = jnp.asarray(random_pair(square)[0])
    for call, cause in (
        (jax.hessian(lambda a: cost(square, a, 1, steps=2)), "second derivative"),
        (jax.grad(lambda s: cost(square, rho, 1, speed=s)), "no gradient by speed"),
        (jax.grad(lambda a: cost(square, a[1:], 1)), "each of the 56"),
        (jax.grad(lambda a: cost(square, 1, -a)), "cannot be negative"),
    ):
        with pytest.raises(fvot.InputError, match=cause):
            call(rho)
    with pytest.raises(Exception, match="cannot be negative"):
        jax.jit(lambda a: cost(square, 1, -a))(rho).block_until_ready()


@pytest.mark.parametrize("power", [1, 2])
def test_by_a_plan(double, power):
    mesh = fvot.mesh.box(0, 1, 50)

    def loss(shift):
        ends = (jnp.exp(-((mesh.centers[:, 0] - 0.35 - s) ** 2) / 0.01) for s in (0, shift))
        return cost(mesh, *ends, method="plan", power=power)

    value, slope = jax.value_and_grad(loss)(0.3)
    assert_allclose([value, slope], [0.3**power / power, 0.3 ** (power - 1)], rtol=5e-3)
