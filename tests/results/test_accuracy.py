"""The estimate of the mesh's error, against true errors."""

import importlib
import re

import numpy as np
import pytest
from support import ROOT, bump, random_pair

import fvot
from fvot.mesh import box
from fvot.runtime.backend import MPI


@pytest.mark.serial
@pytest.mark.parametrize("seed", range(2000, 2011))
def test_it_is_over_a_third_of_the_error_on_every_kind_of_mesh(monkeypatch, seed):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    *arguments, steps, exact = importlib.import_module("known").case(seed)[1]
    found = fvot.solve(*arguments, steps=steps, tol=1e-5)
    assert abs(found.distance - exact) / 3 < found.mesh_error < found.distance


@pytest.mark.parametrize("mean", ["harmonic", "linear"])
def test_it_follows_the_error_of_second_order_in_time(mean):
    mesh, x = box(0, 1, 400), (np.arange(100_000) + 0.5) / 100_000
    exact = np.sqrt(np.mean((np.sqrt(1 + 3 * x) - 1 - (2 - np.sqrt(4 - 3 * x))) ** 2))
    for steps in (2, 4):
        found = fvot.solve(
            mesh, lambda x: 1 + x[0], lambda x: 2 - x[0], steps=steps, reconstruction=mean
        )
        assert 0.5 < found.mesh_error / abs(found.distance - exact) < 4


@pytest.mark.serial
@pytest.mark.parametrize("cells", [80, 160])
def test_it_allows_for_sharp_edges_that_sampling_moves_by_half_a_cell(cells):
    start, shift = 0.3 + 0.25 / cells, 2.5 / cells
    ends = (lambda x, middle=middle: abs(x[0] - middle) < 0.2 for middle in (start, start + shift))
    found = fvot.solve(box(0, 1, cells), *ends)
    assert 1 / 3 < found.mesh_error / abs(found.distance - shift) < 3


def test_it_scales_with_the_distance_and_is_the_same_on_any_ranks(square):
    ends = random_pair(square)
    found = fvot.solve(square, *ends, steps=5)
    larger = fvot.mesh.from_arrays(1e3 * square.geometry.points, square.geometry.triangles)
    other = fvot.solve(larger, *(1e-9 * ends[::-1]), steps=5, comm=MPI.COMM_SELF)
    assert other.mesh_error == pytest.approx(1e3 * found.mesh_error, rel=1e-3)
    assert f"estimated mesh error {found.mesh_error:.2g}" in repr(found)


def test_a_loaded_result_has_it(geodesic, folder):
    geodesic.save(folder / "a.vtkhdf")
    assert fvot.load(folder / "a.vtkhdf").mesh_error == geodesic.mesh_error
    for path in sorted((ROOT / "tests" / "data").glob("format-1-*.vtkhdf")):
        assert 0 < (old := fvot.load(path)).mesh_error < old.distance


@pytest.mark.serial
def test_the_warning_says_what_helps_and_that_does():
    peak = np.eye(20)[9]
    with pytest.warns(fvot.ResolutionWarning, match='most is a finer mesh, or reconstruction="lin'):
        fvot.solve(box(0, 20, 20), peak, np.roll(peak, 1))
    arguments = box(0, 1, 300), bump(0.1, 0.04), bump(0.9, 0.04)
    with pytest.warns(fvot.ResolutionWarning, match="most is more steps") as said:
        fvot.solve(*arguments, steps=3)
    steps = int(re.search(r"about (\d+)", str(said[0].message))[1])
    assert steps <= 64 and fvot.solve(*arguments, steps=steps).distance == pytest.approx(0.8, 0.04)
