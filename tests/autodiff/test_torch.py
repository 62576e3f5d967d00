"""The PyTorch wrapper, against finite differences. Install PyTorch first; it is large."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_pair, small_mesh

import fvot
from fvot.autodiff import cost

pytestmark = pytest.mark.slow


@pytest.fixture
def torch():
    import torch

    return torch


@pytest.mark.filterwarnings("ignore:.*inside a wall")
def test_gradients_match_finite_differences_on_a_grid_with_walls(torch):
    mesh = small_mesh("walls")
    ends, changes = torch.tensor(np.random.default_rng(0).uniform(-1, 1, (2, 2, 9, 8)))

    def loss(both):
        return 3 * cost(mesh, *both.exp(), steps=3, tol=1e-9)

    difference = (loss(ends + 1e-3 * changes) - loss(ends - 1e-3 * changes)) / 2e-3
    loss(ends.requires_grad_()).backward()
    assert float((ends.grad * changes).sum()) == pytest.approx(float(difference), rel=1e-4)
    assert not ends.grad[:, torch.tensor(~mesh.kept)].any()


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_types_and_shapes_are_the_inputs(torch, square, dtype):
    rho = torch.tensor(random_pair(square)[0, :, None]).to(getattr(torch, dtype))
    solved = fvot.solve(square, lambda x: 1 + x[0], rho.double().numpy(), steps=2)
    value = cost(square, lambda x: 1 + x[0], rho.requires_grad_(), steps=2)
    value.backward()
    assert value.dtype == rho.grad.dtype == rho.dtype and rho.grad.shape == rho.shape
    assert value.item() == pytest.approx(solved.cost, rel=0.01)
    assert_allclose(rho.grad.double()[:, 0], solved.gradient()[1], rtol=0.01)


def test_what_cannot_be_differentiated_is_refused(torch, square):
    import jax.numpy as jnp

    rho = torch.tensor(random_pair(square)[0], requires_grad=True)
    with pytest.raises(fvot.InputError, match="second derivative"):
        torch.autograd.functional.hessian(lambda a: cost(square, a, 1, steps=2), rho)
    with pytest.raises(fvot.InputError, match="no gradient by speed"):
        cost(square, rho, 1, speed=rho)
    with pytest.raises(fvot.InputError, match="Convert one"):
        cost(square, rho, jnp.ones(len(rho)))


def test_tensors_in_a_list_keep_their_gradient_and_hidden_ones_are_refused(torch):
    mesh, first = fvot.mesh.box(0, 1, 3), torch.tensor([3.0, 2, 1], requires_grad=True)
    (whole,) = torch.autograd.grad(cost(mesh, first, 1, steps=2), first)
    (listed,) = torch.autograd.grad(cost(mesh, [first[0], first[1], 1], 1, steps=2), first)
    assert_allclose(listed, [*whole[:2], 0], rtol=1e-4)
    with pytest.raises(fvot.InputError, match="gradient would be lost"):
        cost(mesh, first, lambda x: [*first], steps=2)
    with pytest.raises(fvot.InputError, match="no gradient by speed"):
        cost(mesh, first, 1, speed=[*first])
