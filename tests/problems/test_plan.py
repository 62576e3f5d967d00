"""`fvot.plan` against exact values and POT, and on hard and bad input."""

import runpy
import warnings

import numpy as np
import ot
import pytest
import shapely
from numpy.testing import assert_allclose
from PIL import Image
from support import MESH_KINDS, ROOT, bump, pleats, random_pair, small_mesh, taut_lengths

import fvot
from fvot.mesh import box
from fvot.pairs.newton import balance
from fvot.runtime.backend import MPI

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
serial = pytest.mark.serial


def assert_true(found, exact, accuracy=1e-3):
    assert found.distance == pytest.approx(exact, rel=accuracy)
    assert (
        abs(found.distance - exact) / 3 - 2e-5 * exact <= found.error <= accuracy * found.distance
    )


def on_a_line(first, last, power=2):
    """Between histograms on [0, 1], from their quantiles."""
    share, edges = (np.arange(400_000) + 0.5) / 400_000, np.linspace(0, 1, len(first) + 1)
    masses = (np.r_[0, np.cumsum(np.divide(rho, np.sum(rho)) + 1e-15)] for rho in (first, last))
    a, b = (np.interp(share, mass, edges) for mass in masses)
    return np.mean(abs(a - b) ** power) ** (1 / power)


@serial
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_histograms(seed, power):
    first, last = np.random.default_rng(seed).random((2, 5 + 3 * seed)) ** 4
    found = fvot.plan(box(0, 1, len(first)), first, last, power=power)
    assert_true(found, on_a_line(first, last, power))


@serial
@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 3e-4])
@pytest.mark.parametrize("shape", [(7, 6), (30, 3)])
def test_pictures_are_constant_in_each_cell(shape, accuracy):
    rows, columns = (np.random.default_rng(n).random((2, n)) ** 2 for n in shape)
    ends = (np.outer(a, b) for a, b in zip(rows, columns, strict=True))
    exact = np.hypot(on_a_line(*rows), on_a_line(*columns))
    assert_true(fvot.plan(box((0, 0), (1, 1), shape), *ends, accuracy), exact, accuracy)


@serial
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("kind", ["line", "triangles", "dual", "cube"])
def test_functions_are_resolved_on_a_coarse_mesh(kind, power):
    mesh = small_mesh(kind)
    d = mesh.dimension
    start, shift = np.array([0.33, 0.4, 0.5][:d]), np.array([0.3, 0.2, 0.1][:d])
    found = fvot.plan(mesh, bump(start, 0.3), bump(start + shift, 0.3), power=power)
    assert_true(found, np.linalg.norm(shift))


@serial
def test_a_sharp_edge_between_the_centres_is_found():
    ends = (lambda x, c=c: (abs(x[0] - c) < 0.121) & (x[1] < 0.53) for c in (0.3, 0.617))
    assert_true(fvot.plan(box((0, 0), (1, 1), (8, 8)), *ends), 0.317)


@pytest.mark.parametrize("kind", ["file", "vertices"])
def test_data_finer_than_the_cells_are_resolved(folder, comm, kind):
    if kind == "vertices":
        mesh = fvot.mesh.unit_square(1).geometry
        ends, mesh = (mesh.points[:, 0], 1), fvot.mesh.from_arrays(mesh.points, mesh.triangles)
        return assert_true(fvot.plan(mesh, *ends), 30**-0.5)
    for name, start in ("a.png", 3), ("b.png", 21):
        picture = np.zeros((32, 32), np.uint8)
        picture[:, start : start + 6] = 255
        if comm.rank == 0:
            Image.fromarray(picture).save(folder / name)
    comm.barrier()
    assert_true(fvot.plan(box((0, 0), (1, 1), (4, 4)), folder / "a.png", folder / "b.png"), 18 / 32)


@pytest.mark.parametrize("power", [1, 2])
def test_round_an_island_against_pot(power):
    mesh = box((0, 0), (1, 1), (8, 8), lambda x: abs(x - 0.5).max(axis=0) > 0.25)
    x, y = mesh.centers.T
    ends = (x < 0.2) * (abs(y - 0.5) < 0.3) * (1 + y), 1.0 * ((x > 0.9) & (abs(y - 0.6) < 0.3))
    domain, values = shapely.box(0, 0, 1, 1) - shapely.box(0.25, 0.25, 0.75, 0.75), []
    for n in 3, 6:
        within = (np.indices((n, n)).reshape(2, -1).T + 0.5 - n / 2) / (8 * n)
        points = ((mesh.centers[rho > 0, None] + within).reshape(-1, 2) for rho in ends)
        masses = (rho[rho > 0].repeat(n * n) / (rho.sum() * n * n) for rho in ends)
        values.append(ot.emd2(*masses, taut_lengths(domain, *points) ** power))
    exact = (values[1] + (values[1] - values[0]) / 3) ** (1 / power)
    assert_true(fvot.plan(mesh, *ends, power=power), exact)


@serial
def test_on_pleats_that_are_closer_than_a_cell():
    mesh, unfolded = pleats(16, gap=0.02, jitter=0.3)
    ends = (lambda x, c=c: bump(c, 0.25)(unfolded(x)) for c in ((0.3, 0.4), (0.6, 0.55)))
    assert_true(fvot.plan(mesh, *ends), np.hypot(0.3, 0.15))


@serial
@pytest.mark.parametrize("island", [0, 0.2])
def test_across_two_seams(island):
    mesh = box((0, 0), (1, 1), (20, 20), lambda x: np.hypot(*(x - 0.5)) > island, periodic=True)
    assert_true(fvot.plan(mesh, bump((0.1, 0.15), 0.1), bump((0.9, 0.85), 0.1)), np.hypot(0.2, 0.3))


@serial
def test_layers_of_terrain_stretch_the_line_across_them():
    mesh, speed = box((0, 0), (1, 1), (8, 8)), np.repeat([[1, 1, 1, 1, 0.5, 0.5, 0.25, 1]], 8, 0)
    first, last = (np.repeat([row], 8, 0) for row in ([0, 1, 1] + [0] * 5, [0] * 6 + [1, 0]))
    # In eighths of time, [1, 3] goes to [8, 12].
    assert_true(fvot.plan(mesh, first, last, speed=speed), np.sqrt(8**2 + 2**2 / 12) / 8)
    assert fvot.plan(mesh, first, last, speed=4).distance == pytest.approx(
        np.hypot(4.5, 12**-0.5) / 32, 1e-3
    )


@serial
def test_round_an_edge_in_three_dimensions():
    mesh = box([0] * 3, [1] * 3, [6] * 3, lambda x: x[:2].min(axis=0) < 0.5)
    first, last = np.zeros((2, 6, 6, 6))
    first[5, 2, 0] = last[2, 5, 4] = 1
    way = np.sort(np.hypot(*(np.indices((300, 300)).reshape(2, -1) + 0.5) / 1800 + [[1 / 3], [0]]))
    exact = np.sqrt(np.mean((way + way[::-1]) ** 2) + (4 / 6) ** 2)
    assert_true(fvot.plan(mesh, first, last, 3e-3), exact, 3e-3)


@serial
def test_cells_whose_sizes_span_two_decades():
    ticks = np.r_[0, np.geomspace(0.004, 1, 24)]
    x, y = np.meshgrid(ticks, ticks, indexing="ij")
    corner = np.arange(625).reshape(25, 25)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + (0, 25, 26), corner + (0, 26, 1)])
    mesh = fvot.mesh.voronoi(np.column_stack([x.ravel(), y.ravel()]), triangles)
    for size in 0.02, 0.3:
        found = fvot.plan(mesh, bump((size, size), size), bump((2 * size, size), size))
        assert_true(found, size)
        assert found.matrix.sum() == pytest.approx(1) and found.matrix.nnz < 100 * 625


@serial
def test_twelve_decades_and_a_point_mass():
    first, last = 10 ** np.random.default_rng(0).uniform(-12, 0, (2, 200))
    assert_true(fvot.plan(box(0, 1, 200), first, last), on_a_line(first, last))
    mesh, point = box((0, 0), (1, 1), (33, 33)), np.zeros((33, 33))
    point[16, 16] = 1e-300
    assert_true(fvot.plan(mesh, point, 1e300), (1 - 1 / 33) / 6**0.5)


@serial
@pytest.mark.parametrize("share", [1e-2, 1e-4])
@pytest.mark.parametrize("walled", [False, True])
def test_a_small_far_island_of_mass(share, walled):
    mesh = box((0, 0), (1, 0.25), (64, 16), lambda x: (x[1] < 0.2) | (x[0] < 0.5) | (not walled))
    first, last = np.zeros((2, 64))
    first[2:10], last[3:11], last[60] = 1, 1, 8 * share
    ends = (np.outer(row, np.arange(16) < 8) for row in (first, last))
    assert_true(fvot.plan(mesh, *ends), on_a_line(first, last))


@serial
@pytest.mark.parametrize("size", [1e-1, 1e-3])
@pytest.mark.parametrize("kind", ["line", "triangles", "oblong"])
def test_a_change_that_moves_mass_far_less_than_a_cell(kind, size):
    mesh = box((0, 0), (1, 1), (20, 36)) if kind == "oblong" else small_mesh(kind)
    found = fvot.plan(mesh, lambda x: 1, lambda x: 1 + size * np.cos(np.pi * x[0]), 3e-3)
    assert_true(
        found,
        on_a_line(np.ones(2000), 1 + size * np.cos(np.pi * (np.arange(2000) + 0.5) / 2000)),
        3e-3,
    )


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(
    "rho", [np.arange(56.0) % 7, lambda x: 1 + x[0]], ids=["array", "function"]
)
def test_equal_densities_stay(square, rho, power):
    found = fvot.plan(square, rho, rho, power=power)
    assert found.distance == found.error == 0 and not np.any(found.gradient())
    assert found.matrix.diagonal().sum() == pytest.approx(1)


def test_pieces_keep_their_mass_and_map_coordinates_their_digits():
    mask = np.arange(9) != 4
    first, last = np.array([[3, 0, 0, 0, 0, 1, 0, 0, 0], [0, 0, 3, 0, 0, 0, 0, 0, 1.0]])
    mesh = box((5e5, 6e6), (5e5 + 9, 6e6 + 1), (9, 1), mask[:, None])
    found = fvot.plan(mesh, first[:, None], last[:, None])
    assert_true(found, np.sqrt(0.75 * 4 + 0.25 * 9))
    assert_allclose(found.matrix.toarray()[[0, 4], [2, 7]], [0.75, 0.25])
    with pytest.raises(fvot.InputError, match="in 2 pieces"):
        fvot.plan(mesh, first[:, None], 1)


@serial
@pytest.mark.parametrize("kind", MESH_KINDS)
def test_symmetry_marginals_and_agreement_with_solve(kind):
    mesh = small_mesh(kind)
    x, piece = mesh.centers[:, 0], mesh.pieces()
    ends = random_pair(mesh) * [x < 0.4, x > 0.55]
    ends /= np.array([np.bincount(piece, rho * mesh.volumes)[piece] for rho in ends])
    there, back = fvot.plan(mesh, *ends, 0.01), fvot.plan(mesh, *ends[::-1], 0.01)
    assert abs(there.distance - back.distance) <= there.error + back.error
    masses = ends * mesh.volumes / (ends @ mesh.volumes)[:, None]
    assert_allclose(there.matrix.sum(axis=1), masses[0], atol=1e-12)
    assert abs(there.matrix.sum(axis=0) - masses[1]).sum() < 0.01 and there.matrix.min() >= 0
    with warnings.catch_warnings(action="ignore"):
        rough = fvot.solve(mesh, *ends, steps=8, tol=1e-3)
    assert abs(rough.distance - there.distance) < 2 * rough.mesh_error


@serial
def test_a_rough_solve_of_plain_transport_names_the_remedy():
    arguments, remedy = (box(0, 1, 3), [1, 0, 0], [0, 0, 1]), "fvot.plan gives the true distance"
    with pytest.warns(fvot.ResolutionWarning, match=remedy):
        fvot.solve(*arguments)
    with pytest.warns(fvot.ResolutionWarning, match=remedy):
        fvot.distances(arguments[0], arguments[1:])
    with pytest.raises(fvot.ConvergenceError, match=remedy):
        fvot.converge(*arguments, 1e-3, max_memory=3e5)
    with pytest.warns(fvot.ResolutionWarning, match="refines for you.$"):
        fvot.solve(*arguments, cap=5)


@pytest.mark.parametrize("power", [1, 2])
def test_without_normalising_the_mass_counts(power):
    found = fvot.plan(box(0, 4, 4), [9, 0, 0, 0], [0, 0, 9, 0], power=power, normalize=False)
    assert_true(found, 2 * 9 ** (1 / power))
    assert found.matrix.toarray()[0, 2] == pytest.approx(9) and found.masses == (9, 9)


@serial
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("kind", ["line", "walls", "dual sphere"])
def test_the_gradient_against_differences_also_in_empty_cells(kind, power):
    mesh = small_mesh(kind)
    x, rng = mesh.centers, np.random.default_rng(0)
    ends = np.array([bump(x[k], 0.5)(x.T) for k in (x.sum(1).argmin(), x.sum(1).argmax())])

    def value(first, last):
        return fvot.plan(mesh, first, last, 3e-3, power).distance ** power / power

    gradient, here = np.array(fvot.plan(mesh, *ends, 3e-3, power).gradient()), value(*ends)
    inside = 0.2 * ends * np.sin(x @ rng.normal(0, 3, x.shape[1]) + 1)
    central = (value(*ends + inside) - value(*ends - inside)) / 2
    assert np.sum(gradient * inside) == pytest.approx(
        central, abs=0.02 * abs(gradient * inside).sum()
    )
    outside = 2e-3 * (ends == 0)
    assert np.sum(gradient * outside) == pytest.approx(value(*ends + outside) - here, rel=0.1)


def test_all_ranks_get_what_one_would(comm):
    mesh = small_mesh("walls")
    arguments = mesh, bump((0.1, 0.4), 0.3), bump((0.9, 0.5), 0.3), 3e-3, 2, lambda x: 1 + x[1]
    together, alone = fvot.plan(*arguments), fvot.plan(*arguments, comm=MPI.COMM_SELF)
    assert together.distance == pytest.approx(alone.distance, rel=1e-9)
    assert abs(together.matrix - alone.matrix).max() < 1e-7
    assert len(set(comm.allgather((together.distance, together.error)))) == 1


@pytest.mark.parametrize("place", ["function", "march", "iteration"])
def test_a_failure_on_one_rank_reaches_all(comm, monkeypatch, place):
    def rho(x):
        if place == "function" and comm.rank == comm.size - 1 and x.shape[1] > 100:
            raise KeyError("only here")
        return 1 + x[0]

    if place == "march" and comm.rank == comm.size - 1:
        monkeypatch.setattr("fvot.mesh.lengths.survey.survey", lambda *_: {}["only here"])
    monkeypatch.setattr(balance, "MOST_STEPS", 1 if place == "iteration" else 100)
    with pytest.raises((KeyError, fvot.ConvergenceError), match="only here|did not converge"):
        fvot.plan(small_mesh("walls"), rho, lambda x: 2 - x[0], 0.01)
    monkeypatch.undo()
    assert fvot.plan(box(0, 2, 2), [1, 0], [0, 1]).distance == pytest.approx(1)


def test_short_of_memory_it_gives_its_best_with_an_honest_error():
    rows = np.random.default_rng(0).random((2, 32))
    ends = (np.outer(row, np.ones(32)) for row in rows)
    with pytest.warns(fvot.ResolutionWarning, match="More points.*max_memory"):
        found = fvot.plan(box((0, 0), (1, 1), (32, 32)), *ends, 1e-4, max_memory=3e6)
    assert found.error > max(1e-4 * found.distance, abs(found.distance - on_a_line(*rows)) / 3)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"accuracy": 0}, "accuracy must be"),
        ({"power": 3}, "power must be 1 or 2"),
        ({"power": True}, "power must be 1 or 2"),
        ({"max_memory": -1}, "max_memory must be"),
        ({"max_memory": 1e4}, "needs about .* GB"),
        ({"growth": 0.1}, "cannot be combined with growth"),
        ({"steps": 4}, "cannot be combined with steps"),
        ({"rho0": -1}, "cannot be negative"),
        ({"rho0": np.ones(3)}, "has shape"),
        ({"rho1": 0}, "zero mass"),
        ({"rho1": None}, "rho1 must be"),
        ({"rho1": lambda x: np.where(x[0] > 0.999, np.nan, 1)}, "rho1 is nan at"),
        ({"rho1": lambda x: np.ones(56)}, "one for each column"),
        ({"rho1": "nowhere.png"}, "does not exist"),
        ({"rho1": 2, "normalize": False}, "they must agree"),
        ({"speed": 0}, "must be positive"),
        ({"mesh": "mesh.msh"}, "must come from fvot.mesh"),
    ],
)
def test_refusals(square, changes, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.plan(**{"mesh": square, "rho0": 1, "rho1": lambda x: 1 + x[0]} | changes)


def saved_case():
    mesh = box((0, 0), (1, 1), (4, 3), np.arange(12) != 4)
    return fvot.plan(mesh, np.arange(11) < 3, np.arange(11) > 6, 0.03, speed=1 + np.arange(11) / 9)


@pytest.mark.parametrize("power", [1, 2])
def test_a_plan_saves_and_loads(folder, power):
    mesh = small_mesh("dual sphere")
    found = fvot.plan(mesh, mesh.centers[:, 0] < 0.3, mesh.centers[:, 1] > 0.7, 0.03, power)
    found.save(folder / "plan.vtkhdf")
    loaded = fvot.load(folder / "plan.vtkhdf")
    assert repr(loaded) == repr(found) and (loaded.options, loaded.masses) == (
        found.options,
        found.masses,
    )
    assert abs(loaded.matrix - found.matrix).max() < 1e-15
    assert_allclose(loaded.gradient(), found.gradient())


def test_a_file_of_format_version_4_still_opens():
    loaded, fresh = fvot.load(ROOT / "tests" / "data" / "format-4-plan.vtkhdf"), saved_case()
    assert abs(loaded.distance - fresh.distance) < loaded.error + fresh.error
    assert_allclose(loaded.matrix.sum(axis=1), (np.arange(11) < 3) / 3, atol=1e-12)
    assert_allclose(loaded.matrix.sum(axis=0), (np.arange(11) > 6) / 4, atol=0.01)
    assert_allclose(loaded.gradient(), fresh.gradient(), atol=0.1 * np.abs(fresh.gradient()).max())


@serial
def test_a_random_problem_whose_marches_settle_nodes_out_of_order():
    *_, arguments, options = runpy.run_path(str(ROOT / "benchmarks/draws.py"))["plain"](89)
    with warnings.catch_warnings(action="ignore", category=fvot.ResolutionWarning):
        found = fvot.plan(*arguments, **options, max_memory=3e8)
    mesh, first, last = arguments
    start = mesh.centers[first.argmax()]
    squares = mesh.path_lengths(start, **options) ** 2
    assert found.distance == pytest.approx(
        np.sqrt(np.average(squares, weights=last * mesh.volumes)), rel=0.03
    )


@serial
def test_a_long_line_takes_few_steps(monkeypatch):
    monkeypatch.setattr(balance, "MOST_STEPS", 12)
    assert_true(fvot.plan(box(0, 1, 50_000), lambda x: 2 * x[0], 1), 30**-0.5)


@serial
def test_pairs_at_the_edge_of_the_search_do_not_come_and_go_for_ever():
    *_, arguments, options = runpy.run_path(str(ROOT / "benchmarks/draws.py"))["plain"](85)
    found = fvot.plan(*arguments, **options, max_memory=1e8)
    assert found.distance == pytest.approx(0.10313, rel=2e-3)  # As with four times the points.


@serial
def test_the_error_allows_for_an_edge_between_two_samples_of_a_line(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    mesh, first, last, _, exact = runpy.run_path(str(ROOT / "benchmarks/known.py"))["case"](1067)[1]
    found = fvot.plan(mesh, first, last)
    assert abs(found.distance - exact) < 3 * found.error < 3e-3 * exact
