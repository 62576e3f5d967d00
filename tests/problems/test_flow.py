"""Gradient flows, against exact solutions and what every flow must keep."""

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support import ROOT, bump, every_mesh, gaussian, random_pair, small_mesh

import fvot
from fvot.runtime.backend import MPI

NOISE = 0.005


def ornstein_uhlenbeck(t, x):
    variance = NOISE + (0.05**2 - NOISE) * np.exp(-2 * t)
    return np.prod([gaussian(along, 0.5 - 0.15 * np.exp(-t), variance) for along in x], axis=0)


def barenblatt(t, x):
    return np.maximum(
        (np.sqrt(3) / 8) ** (2 / 3) - (x[0] - 0.5) ** 2 / (12 * t ** (2 / 3)), 0
    ) / np.cbrt(t)


def crowd(t, x):
    return 1.0 * (x[0] < t) + (x[0] < 1 - t)


BOWL = fvot.Potential(lambda x: ((x - 0.5) ** 2).sum(axis=0) / 2) + fvot.Entropy(NOISE)


def error(mesh, exact, energy, times, **options):
    flow = fvot.gradient_flow(mesh, exact(times[0], mesh.centers.T), energy, times, **options)
    return abs(flow.density(times[-1]) - exact(times[-1], mesh.centers.T)) @ mesh.volumes


@pytest.mark.serial
@pytest.mark.parametrize(
    "exact, energy, span, options, expected",
    [
        (ornstein_uhlenbeck, BOWL, (0, 1), {"order": 1}, [8.9e-2, 4.2e-2, 2.1e-2]),
        (ornstein_uhlenbeck, BOWL, (0, 1), {}, [4.2e-2, 1.1e-2, 2.8e-3]),
        (barenblatt, fvot.Power(1, 2), (0.001, 0.005), {"order": 1}, [4.1e-2, 2.0e-2, 1.0e-2]),
        (barenblatt, fvot.Power(1, 2), (0.001, 0.005), {}, [1.9e-2, 5.2e-3, 1.7e-3]),
        (
            crowd,
            fvot.Potential(lambda x: x[0]),
            (0, 0.25),
            {"order": 1, "cap": 2},
            [6.2e-2, 3.9e-2, 2.5e-2],
        ),
    ],
)
def test_convergence_on_a_line(exact, energy, span, options, expected):
    found = [
        error(fvot.mesh.box(0, 1, n), exact, energy, np.linspace(*span, n // 8 + 1), **options)
        for n in (32, 64, 128)
    ]
    assert_allclose(found, expected, rtol=0.1)


@pytest.mark.serial
@pytest.mark.parametrize("stretch", [1, 1.5], ids=["even steps", "growing steps"])
def test_a_fokker_planck_flow_on_triangles_is_of_second_order(stretch):
    def exact(t, x):  # in the potential −x, with no flux through the walls
        wave = np.pi * np.cos(np.pi * x[0]) + np.sin(np.pi * x[0]) / 2
        mode = np.exp(x[0] / 2 - (2 * np.pi**2 + 1 / 4) * t) * wave * np.cos(np.pi * x[1])
        return (np.exp(x[0]) + 0.25 * mode) / (np.e - 1)

    energy = fvot.Entropy(1) + fvot.Potential(lambda x: -x[0])
    errors = [
        error(
            fvot.mesh.unit_square(k), exact, energy, 0.06 * np.linspace(0, 1, 2**k + 1) ** stretch
        )
        for k in (2, 3, 4)
    ]
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 1.7).all()


@every_mesh
def test_energy_mass_and_cap_on_every_mesh_route_and_number_of_ranks(kind):
    mesh = small_mesh(kind)
    x, times = mesh.centers[:, 0], [2, 2.05, 2.2, 2.5, 5, 100, 200]
    first, energy = 2.0 * (x < 0.45), fvot.Potential((x - 1) ** 2) + fvot.Power(0.01, 2)
    arguments, options = (mesh, first, energy, times, 1, 2.5), {"normalize": False}
    flow = fvot.gradient_flow(*arguments, **options, linear_solver="krylov")
    alone = fvot.gradient_flow(*arguments, **options, comm=MPI.COMM_SELF)
    assert_allclose(flow.energies, alone.energies, rtol=1e-4)
    path = np.array([flow.density(t) for t in times])
    assert_allclose(flow.energies, ((x - 1) ** 2 * path + 0.01 * path**2) @ mesh.volumes)
    assert (np.diff(flow.energies) <= 0).all() and flow.energies[-1] < flow.energies[0] / 2
    assert 2.5 - 1e-4 < path.max() <= 2.5 and path.min() >= 0
    assert_allclose(path @ mesh.volumes, first @ mesh.volumes, rtol=1e-13)


@pytest.mark.serial
@pytest.mark.parametrize("order", [1, 2])
def test_a_flow_at_rest_stays_so(square, order):
    gibbs = np.exp(-square.centers[:, 0])
    energy = fvot.Entropy(1) + fvot.Potential(lambda x: x[0])
    flow = fvot.gradient_flow(square, gibbs, energy, [0, 1e-6, 2e-6, 1, 2, 1e4], order)
    assert_allclose(flow.density(1e4), flow.density(0), rtol=1e-5)


def test_later_steps_start_warm_and_the_monitor_sees_the_whole_flow(square):
    seen, times = [], np.linspace(0, 0.01, 7)
    flow = fvot.gradient_flow(
        square, bump((0.4, 0.4), 0.4), fvot.Entropy(1), times, monitor=seen.append
    )
    counts = np.diff([k for k, step in enumerate(seen) if step.number == 1] + [len(seen)])
    assert len(counts) == 6 and counts.sum() == flow.newton_steps and counts[-1] <= counts[0] - 3
    fractions = [step.fraction for step in seen]
    assert fractions == sorted(fractions) and fractions.index(1) == len(seen) - 1


def test_a_step_that_fails_leaves_the_flow_so_far(square):
    with pytest.raises(fvot.ConvergenceError, match="step from t = 3") as failure:
        fvot.gradient_flow(
            square,
            random_pair(square)[0],
            fvot.Entropy(1),
            [3, 4],
            petsc_options={"snes_max_it": 2},
        )
    assert failure.value.geodesic.times.tolist() == [3]


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"times": 1}, "times must be two or more"),
        ({"times": [0, 2, 1]}, "rising"),
        ({"times": np.arange(10**5), "max_memory": 2e7}, "fewer times"),
        ({"order": 3}, "order must be 1 or 2"),
        ({"energy": None}, "needs an energy"),
        ({"steps": 4}, "cannot be combined with steps.*set by times"),
        ({"cap": 1.2}, "over the cap"),
    ],
)
def test_refusals(square, changes, cause):
    arguments = {"energy": fvot.Entropy(1), "times": [0, 1]} | changes
    with pytest.raises(fvot.InputError, match=cause):
        fvot.gradient_flow(square, lambda x: 1 + x[0], **arguments)


def short_flow():
    mesh = fvot.mesh.unit_square(0)
    return fvot.gradient_flow(mesh, lambda x: 1 + x[0], fvot.Entropy(1), [1, 1.01, 1.03])


def test_an_evolution_saves_as_a_time_series_and_loads(folder):
    (flow := short_flow()).save(folder / "a.vtkhdf")
    loaded = fvot.load(folder / "a.vtkhdf")
    assert (repr(loaded), loaded.options, loaded.mass) == (repr(flow), flow.options, flow.mass)
    assert_array_equal(loaded.energies, flow.energies)
    assert_allclose(loaded.density(1.02), (flow.density(1.01) + flow.density(1.03)) / 2)
    reader = pyvista.get_reader(folder / "a.vtkhdf")
    reader.reader.SetStep(1)
    assert_array_equal(reader.read()["density"], flow.density(1.01))
    assert reader.reader.GetTimeValue() == 1.01
    with pytest.raises(fvot.InputError, match="from 1 to 1.03"):
        flow.density(0.5)


def test_an_evolution_of_format_version_3_still_opens():
    loaded, fresh = fvot.load(ROOT / "tests" / "data" / "format-3-flow.vtkhdf"), short_flow()
    assert_array_equal(loaded.times, fresh.times)
    assert_allclose(loaded.energies, fresh.energies, rtol=1e-4)
    assert_allclose(loaded.density(1.03), fresh.density(1.03), rtol=1e-5)


@pytest.mark.serial
def test_an_evolution_is_drawn_at_its_own_times(folder):
    flow = short_flow()
    assert flow.plot(folder / "a.png", times=[1, 1.03]).std() > 10
    flow.animate(folder / "a.gif", frames=3)
    with Image.open(folder / "a.gif") as animation:
        assert animation.n_frames == 3
