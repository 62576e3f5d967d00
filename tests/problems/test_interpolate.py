"""One path through a series, against a conic solver, a chain of solves and a known motion."""

import conic
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import both_routes, bump, every_mesh, small_mesh

import fvot

MESH, TIMES = fvot.mesh.unit_square(0), np.array([2.0, 2.5, 4.0, 4.2])
RNG = np.random.default_rng(0)
SERIES = RNG.uniform(0.3, 2, (4, 14))
SERIES *= 3 / (SERIES @ MESH.volumes)[:, None]
GAPPY = SERIES.copy()
GAPPY[1, 5:9], GAPPY[2, ::3], GAPPY[1, 3] = np.nan, np.nan, -0.5
MODELS = {
    "plain": {},
    "cap": {"cap": 6.2},
    "growth": {"growth": 0.3},
    "speed": {"speed": SERIES[0]},
}
pytestmark = pytest.mark.filterwarnings("ignore::fvot.ResolutionWarning")


def least(noise, steps, **model):
    nodes, cost, constraints = [*SERIES], 0, []
    for k in (1, 2) if noise else ():
        nodes[k], seen = cp.Variable(14, nonneg=True), ~np.isnan(GAPPY[k])
        cost += cp.square(nodes[k][seen] - GAPPY[k, seen]) @ MESH.volumes[seen] / (2 * noise**2)
    for first, last, length in zip(nodes, nodes[1:], np.diff(TIMES), strict=False):
        action, own = conic.path_cost(MESH, first, last, steps, True, harmonic=True, **model)
        cost, constraints = cost + action / length, constraints + own
    return conic.optimum(20 * cost, constraints) / 20  # Its tolerance is absolute below 1.


@both_routes
@pytest.mark.parametrize(("noise", "steps"), [(None, 3), (2.0, 2), (2.0, 1)])
@pytest.mark.parametrize("model", MODELS)
def test_against_a_conic_solver(model, noise, steps, route):
    options = MODELS[model] | {"steps": steps, "normalize": False, "linear_solver": route}
    path = fvot.interpolate(MESH, GAPPY if noise else SERIES, TIMES, noise, **options)
    (lower, upper), exact = path.cost_bounds, least(noise, steps, **MODELS[model])
    assert lower <= exact * (1 + 1e-7) and exact <= upper * (1 + 1e-7) and upper < lower * 1.00001
    assert path.newton_steps < 30 and (path.misfit > 0) == bool(noise)


@pytest.mark.parametrize("growth", [None, 0.2])
@pytest.mark.parametrize("times", [[0, 1, 3, 3.5], [0, 0.01, 5, 100]], ids=["mild", "uneven"])
def test_with_no_noise_it_is_a_chain_of_solves(times, growth):
    x = np.indices((14, 14))[0]
    mesh = fvot.mesh.box((0, 0), (1, 1), (14, 14), (x != 7) | (x.T > 9))
    seen = [bump(c, 0.2) for c in ((0.25, 0.3), (0.8, 0.3), (0.8, 0.7), (0.3, 0.6))]
    path = fvot.interpolate(mesh, seen, times, steps=6, growth=growth, tol=1e-8)
    legs = [fvot.solve(mesh, *seen[k : k + 2], steps=6, growth=growth) for k in range(3)]
    assert path.cost == pytest.approx([leg.cost for leg in legs] @ (1 / np.diff(times)), rel=1e-5)
    for leg, start, length in zip(legs, times, np.diff(times), strict=False):
        assert_allclose(path.density(start), leg.density(0), atol=1e-9)
        middle, rho = start + length / 2, leg.density(0.5)
        assert abs(path.density(middle) - rho).sum() < 0.02 * rho.sum()
        flux = rho[:, None] * leg.velocity(0.5) / length
        assert (
            abs(rho[:, None] * path.velocity(middle) - flux).sum()
            < 0.02 * abs(flux).sum() + 1e-4 / length
        )
        assert abs(path.source(middle) * length - leg.source(0.5)).sum() < 0.05 * rho.sum()


@pytest.mark.parametrize("kind", ["box", "triangles"])
def test_half_hidden_frames_of_a_moving_blob(kind):
    mesh = fvot.mesh.box((0, 0), (1, 1), (28, 28)) if kind == "box" else fvot.mesh.unit_square(3)
    x, times = mesh.centers, np.arange(5.0)

    def true(t):
        rho = bump((0.22 + 0.14 * t, 0.3 + 0.1 * t), 0.2)(x.T)
        return rho / (rho @ mesh.volumes)

    seen = np.array([*map(true, times)])
    for k in (1, 2, 3):  # A cloud covers one half of the blob, and all beyond.
        seen[k, (x - x[seen[k].argmax()])[:, k % 2] > 0] = np.nan
    path = fvot.interpolate(mesh, 7 * seen, times, noise=0.5, steps=4, normalize=True)
    whole = [np.interp(times, times[~np.isnan(own)], own[~np.isnan(own)]) for own in seen.T]
    for t in (1, 1.5, 2, 3):
        linear = np.array([np.interp(t, times, own) for own in whole])
        ours, theirs = (abs(rho - true(t)) @ mesh.volumes for rho in (path.density(t), linear))
        assert ours < theirs / 2.5
    assert path.newton_steps < 30


@pytest.mark.parametrize("growth", [None, 0.5])
def test_as_the_noise_vanishes_it_passes_through_every_snapshot(growth):
    mesh = fvot.mesh.box((0, 0), (1, 1), (20, 20))
    seen = [bump(c, 0.2) for c in ((0.25, 0.3), (0.7, 0.3), (0.6, 0.7))]
    firm, fixed = (
        fvot.interpolate(mesh, seen, noise=s, steps=8, growth=growth) for s in (1e-5, None)
    )
    assert firm.cost == pytest.approx(fixed.cost, rel=1e-4) and firm.newton_steps < 35
    assert firm.cost_bounds[0] <= fixed.cost


@every_mesh
def test_two_legs_with_a_blank_between_are_one_path_and_its_middle_is_the_mean(kind):
    mesh, options = small_mesh(kind), {"steps": 3, "growth": 0.4}
    ends = np.random.default_rng(0).uniform(0.5, 2, (2, len(mesh.volumes))) * [[1], [2]]
    path = fvot.interpolate(mesh, [ends[0], np.nan, ends[1]], noise=1, **options)
    mean = fvot.barycenter(mesh, ends, **options)
    assert path.cost == pytest.approx(2 * mean.cost, rel=1e-5)
    assert_allclose(path.density(1), mean.density, rtol=0.02)


def test_a_snapshot_with_gaps_is_scaled_as_the_ends_are_and_says_so():
    with pytest.warns(UserWarning, match="scaled as the ends are"):
        scaled = fvot.interpolate(MESH, GAPPY, TIMES, 2 / 3, steps=2)
    kept = fvot.interpolate(MESH, GAPPY, TIMES, 2 / 3**0.5, steps=2, normalize=False)
    assert_allclose(3 * scaled.density(2.5), kept.density(2.5), rtol=1e-3, atol=1e-3)


def test_a_series_at_rest_and_one_with_a_blank_snapshot():
    still = fvot.interpolate(MESH, [1, np.full(14, np.nan), 1], noise=1)
    assert still.cost == 0 and still.span == (0, 2) and np.allclose(still.density(0.7), 1)
    blank = fvot.interpolate(MESH, [SERIES[0], np.nan, SERIES[1]], noise=1, steps=2, normalize=True)
    assert blank.cost == pytest.approx(fvot.solve(MESH, *SERIES[:2], steps=4).cost / 2, rel=1e-5)


def test_a_checkpoint_is_of_one_series(folder):
    options = {"steps": 2, "normalize": False, "checkpoint": folder / "run.h5"}
    first, again = (fvot.interpolate(MESH, GAPPY, TIMES, 2, **options) for _ in range(2))
    assert again.newton_steps < 3 and again.cost == pytest.approx(first.cost, rel=1e-5)
    with pytest.raises(fvot.InputError, match="different noise"):
        fvot.interpolate(MESH, GAPPY, TIMES, 3, **options)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": [0, 2, 1, 3]}, r"must rise, but that of densities\[2\]"),
        ({"times": [0, 1, 1, 3]}, "must rise"),
        ({"times": [0, 1]}, "for each of the 4"),
        ({"times": [0, 1e-9, 1, 2]}, "over a factor"),
        ({"times": "soon"}, "times must be"),
        ({"times": ["2020-01-01", "2020-02-30", "x", "y"]}, "is not a date"),
        ({"densities": GAPPY}, r"densities\[1\] has no value.*noise"),
        ({"densities": GAPPY[1:], "noise": 1}, "first and the last snapshot must be whole"),
        ({"densities": SERIES - 2}, "cannot be negative"),
        ({"densities": SERIES[:1]}, "two or more"),
        ({"densities": [1, 0, 1], "noise": 1}, "no mass to scale"),
        ({"noise": 0}, "noise must be a positive"),
        ({"noise": "1"}, "noise must be a positive"),
        ({"steps": 1}, "steps must be"),
        ({"energy": fvot.Entropy(1)}, "cannot be combined with energy"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(fvot.InputError, match=message):
        fvot.interpolate(MESH, **{"densities": SERIES} | given)


def test_ranks_must_agree(comm):
    if comm.size > 1:
        with pytest.raises(fvot.InputError, match="different snapshots, times or noise"):
            fvot.interpolate(MESH, SERIES, TIMES + (comm.rank == 1) * TIMES)
