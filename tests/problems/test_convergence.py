"""`converge` against distances that are known."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from support import bump, right_triangles

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.serial
@pytest.mark.parametrize(
    "first, last, exact",
    [([1, 0], [0, 1], 1), ([1, 1, 0, 0], [0, 0, 1, 1], 2), ([1, 0], [1, 1], 3**-0.5)],
)
def test_histograms_are_taken_as_constant_in_each_bin(first, last, exact):
    found = fvot.converge(box(0, len(first), len(first)), first, last, accuracy=0.02, steps=4)
    assert found.distance == pytest.approx(exact, rel=0.02)
    assert found.mesh_error <= 0.02 * found.distance


@pytest.mark.serial
def test_only_what_is_to_blame_is_refined():
    ends = (np.exp(-(((np.arange(400) - middle) / 30) ** 2)) for middle in (100, 300))
    found = fvot.converge(box(0, 1, 400), *ends, steps=2)
    assert len(found.mesh.volumes) == 400 and found.options["steps"] >= 8
    assert found.distance == pytest.approx(0.5, rel=0.01)
    found = fvot.converge(box(0, 1, 2), lambda x: 1 + x[0], lambda x: 2 - x[0])
    assert len(found.mesh.volumes) >= 8 and found.options["steps"] == 16


@pytest.mark.parametrize(
    "kind", ["file", *(pytest.param(k, marks=pytest.mark.serial) for k in ("function", "labelled"))]
)
def test_what_the_first_mesh_cannot_see_is_sampled_anew(comm, folder, kind):
    """On two cells these are equal. In truth each half shifts by a quarter."""
    ends = np.array([[1.0, 0, 1, 0], [0, 1, 0, 1]]).repeat(2, axis=1)
    if kind == "function":
        given = [
            lambda x: np.sin(4 * np.pi * x[0]) > -1e-9,
            lambda x: np.sin(4 * np.pi * x[0]) < 1e-9,
        ]
    elif kind == "labelled":
        given = [xarray.DataArray(rho, {"x": (np.arange(8) + 0.5) / 8}) for rho in ends]
    else:
        given = [folder / "a.npy", str(folder / "b.npy")]
        for path, rho in zip(given, ends, strict=True) if comm.rank == 0 else ():
            np.save(path, rho)
        comm.barrier()
    found = fvot.converge(box(0, 1, 2), *given, accuracy=0.05, steps=4)
    assert found.distance == pytest.approx(0.25, rel=0.05)


@pytest.mark.serial
@pytest.mark.parametrize("maker", ["triangles", "dual"])
def test_arrays_keep_their_masses_and_potentials_follow(maker):
    mesh = (
        fvot.mesh.voronoi(*right_triangles(5, 0.2)) if maker == "dual" else fvot.mesh.unit_square(1)
    )
    first, last = 1 + mesh.centers[:, 0], 2 - mesh.centers[:, 0]
    last *= (first @ mesh.volumes) / (last @ mesh.volumes)
    energy = fvot.Potential(np.full(len(first), 2.0))
    found = fvot.converge(mesh, first, last, 0.02, steps=4, normalize=False, energy=energy)
    assert len(found.mesh.volumes) > len(first)
    assert_allclose(found.masses, first @ mesh.volumes, rtol=2e-3)
    assert found.cost - found.distance**2 / 2 == pytest.approx(2 * found.masses[0], rel=1e-6)


def test_when_memory_runs_out_the_best_result_is_kept():
    mesh, ends = box((0, 0), (1, 1), (8, 8)), (bump((0.3, 0.5), 0.25), bump((0.7, 0.5), 0.25))
    with pytest.raises(fvot.ConvergenceError, match="0.1% could not.*needs about") as caught:
        fvot.converge(mesh, *ends, accuracy=1e-3, steps=4, max_memory=1e7)
    best = caught.value.geodesic
    assert len(best.mesh.volumes) > 64 and abs(best.distance - 0.4) < 3 * best.mesh_error


@pytest.mark.parametrize(
    "options", [{"accuracy": 1}, {"accuracy": "1%"}, {"checkpoint": "c.h5"}, {"tol": 2}], ids=str
)
def test_bad_options_are_named(options):
    with pytest.raises(fvot.InputError, match=next(iter(options))):
        fvot.converge(box(0, 1, 4), 1, lambda x: x[0], **options)


def test_equal_densities_need_no_refinement():
    assert fvot.converge(box(0, 1, 4), [1, 2, 3, 4], [2, 4, 6, 8]).distance == 0
