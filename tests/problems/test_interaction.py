"""Flows of an interaction, against exact steady states and rates, and against direct sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from support import bump, small_mesh

import fvot
from fvot.mesh.sphere.shell import into_space
from fvot.model.convolution import Convolution

pytestmark = pytest.mark.filterwarnings("ignore::fvot.ResolutionWarning")

X = np.indices((9, 7))[0]
MESHES = {
    "wall": lambda: fvot.mesh.box((0, 0), (1, 2), (9, 7), (X != 4) | (np.indices((9, 7))[1] > 4)),
    "solid": lambda: fvot.mesh.box([0] * 3, [1] * 3, [3, 4, 5]),
    "triangles": lambda: fvot.mesh.unit_square(1),
    "sphere": lambda: small_mesh("dual sphere"),
    "globe": lambda: fvot.mesh.globe(np.arange(0, 360, 40), [-60, -20, 20, 60], radius=1),
}
KERNELS = {
    "spring": lambda r: r**2 / 2,
    "gravity": lambda r: np.log(r) / 10,
    "charges": lambda r: -np.log(r),
    "soft balls": lambda r: 20 * np.exp(-((r / 0.15) ** 2)),
    "swarm": lambda r: 30 * (r**4 / 4 - r**2 / 20),
}


@pytest.mark.parametrize("kind", MESHES)
def test_the_energy_is_the_double_sum_on_every_kind_of_mesh(kind):
    mesh = MESHES[kind]()
    start, points = (
        np.random.default_rng(0).uniform(1, 2, len(mesh.volumes)),
        into_space(mesh, mesh.centers),
    )
    energy = 2 * (fvot.Interaction(np.cos) + fvot.Entropy(0)) + -1 * fvot.Interaction(lambda r: r)
    flow = fvot.gradient_flow(mesh, start, energy, [0, 0.01], normalize=False)
    table = 2 * np.cos(cdist(points, points)) - cdist(points, points)
    masses = flow.densities * mesh.volumes
    assert_allclose(flow.energies, np.diag(masses @ table @ masses.T) / 2, rtol=1e-10)
    assert flow.energies[1] < flow.energies[0]


def test_a_seam_is_crossed_and_a_logarithm_has_its_mean_in_a_cell(comm):
    ring = fvot.mesh.box(0, 8, 8, periodic=True)
    assert_allclose(
        Convolution(abs, ring, comm, 1e9)(np.eye(8)[1]), [1, 0, 1, 2, 3, 4, 3, 2], atol=1e-12
    )
    for kernel in (np.log, lambda r: np.log(r + 1e-15), lambda r: np.log(r + (r == 0))):
        with np.errstate(divide="ignore"):
            own = Convolution(kernel, ring, comm, 1e9)(np.eye(8)[0])[0]
        assert own == pytest.approx(-1.5, abs=1e-3)  # ∫∫ log|x − y| over the unit square.


@pytest.mark.parametrize("order", [1, 2])
def test_a_spring_with_entropy_comes_to_rest_in_a_gaussian(order):
    mesh, energy = fvot.mesh.box((-2, -2), (2, 2), (24, 24)), fvot.Interaction(KERNELS["spring"])
    times = np.linspace(0, 8, 21)
    flow = fvot.gradient_flow(
        mesh, bump((0.2, 0), 1.2), energy + fvot.Entropy(0.1), times, order, normalize=True
    )
    rest = flow.density(8)
    centre = rest * mesh.volumes @ mesh.centers
    exact = np.exp(-((mesh.centers - centre) ** 2).sum(axis=1) / 0.2) / (0.2 * np.pi)
    assert abs(rest - exact) @ mesh.volumes < 1e-3 and abs(centre - (0.2, 0)).max() < 0.02


@pytest.mark.parametrize("mass", [4 * np.pi, 12 * np.pi])
def test_keller_segel_s_second_moment_on_both_sides_of_the_critical_mass(mass):
    mesh = fvot.mesh.box((-3, -3), (3, 3), (48, 48))
    squares, times = (mesh.centers**2).sum(axis=1), np.linspace(0, 0.04, 5)
    start = mass * np.exp(-squares / 0.5) / (0.5 * np.pi)
    energy = fvot.Entropy(1) + fvot.Interaction(lambda r: np.log(r) / (2 * np.pi))
    flow = fvot.gradient_flow(mesh, start, energy, times, normalize=False)
    rate = np.diff(flow.densities @ (squares * mesh.volumes))[-1] / times[1]
    assert rate == pytest.approx(4 * mass * (1 - mass / (8 * np.pi)), rel=0.05)


@pytest.mark.parametrize("step", [0.003, 3])
@pytest.mark.parametrize("name", KERNELS)
def test_first_order_lowers_the_energy_whatever_the_step(name, step):
    mesh, energy = fvot.mesh.unit_square(2), fvot.Interaction(KERNELS[name]) + fvot.Entropy(0.01)
    start, times = bump((0.45, 0.5), 0.4), step * np.arange(4)
    flow = fvot.gradient_flow(mesh, start, energy, times, order=1, normalize=True)
    # A step that raised it would be undone, so the first must truly fall.
    assert flow.energies[1] < flow.energies[0] and (np.diff(flow.energies) <= 0).all()
    assert step > 1 or (np.diff(flow.energies) < 0).all()


def test_the_second_order_holds_with_an_interaction():
    line, energy = (
        fvot.mesh.box(-4, 4, 400),
        fvot.Interaction(KERNELS["spring"]) + fvot.Entropy(0.1),
    )
    x, errors = line.centers[:, 0], []
    energy += fvot.Potential(x**2 / 2)  # So that the mean moves, and the potential with it.
    for count in (8, 16):
        times = np.linspace(0, 1, count + 1)
        flow = fvot.gradient_flow(line, np.exp(-2 * (x - 1) ** 2), energy, times, normalize=True)
        errors.append(abs(flow.density(1) @ (x * line.volumes) - np.exp(-1)))
    assert errors[1] < errors[0] / 3 and errors[1] < 3e-3


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (lambda r: 1 / r**2, {}, "infinite energy"),
        (lambda r: np.sqrt(0.5 - r), {}, "is nan at the distance"),
        (lambda r: r[:2], {}, "one value for each"),
        (abs, {"max_memory": 8e6}, "An interaction between 896 cells needs"),
    ],
)
def test_bad_kernels_and_sizes(kernel, options, message):
    mesh, energy = fvot.mesh.unit_square(3), fvot.Interaction(kernel)
    with pytest.raises(fvot.InputError, match=message):
        fvot.gradient_flow(mesh, 1, energy, [0, 1], **options)


def test_it_is_for_flows_alone_and_its_mass_matters(square):
    energy = fvot.Interaction(abs)
    with pytest.raises(fvot.InputError, match="only with fvot.gradient_flow"):
        fvot.solve(square, 1, 1, energy=energy)
    with pytest.raises(fvot.InputError, match="must be a function"):
        fvot.Interaction(2)
    with pytest.warns(UserWarning, match="changes the pace"):
        fvot.gradient_flow(square, 2, energy, [0, 0.1])


def test_a_user_s_energy_that_couples_cells_runs_with_a_warning(square, recwarn):
    class Own(fvot.Energy):
        def __init__(self, reach):
            self.reach = reach

        def evaluate(self, density, x):
            return density**2 / 2, density + self.reach * np.roll(density, 1), 1

    fvot.gradient_flow(square, 1, Own(0), [0, 0.1])
    assert not recwarn
    with pytest.warns(UserWarning, match="Own couples cells.*local, convex.*fvot.Interaction"):
        flow = fvot.gradient_flow(square, 1, 2 * Own(0.01) + fvot.Entropy(1), [0, 0.1])
    assert_allclose(flow.density(0.1), 1, atol=1e-3)
