"""Graded meshes stay on the Krylov route, with counts near those of even ones."""

import grading
import pytest
from support import bump

import fvot

ENDS = bump((0.3, 0.3), 0.25), bump((0.7, 0.65), 0.25)


@pytest.mark.parametrize(
    ("kind", "n", "most"),
    [("layer", 48, 130), ("graded", 48, 130), ("sized", 32, 260), ("ring", 32, 700)],
)
def test_the_count_stays_low(kind, n, most):
    """An even mesh takes about 80. Treated as even, these pass the `most` or end on MUMPS."""
    found = fvot.solve(getattr(grading, kind)(n), *ENDS)
    assert {step.linear_solver for step in found.history} == {"krylov"}
    assert found.krylov_steps < most and found.newton_steps < 22


@pytest.mark.parametrize("options", [{}, {"growth": 0.3}, {"cap": 14}], ids=str)
def test_the_barrier_s_weights_leave_the_optimum_where_the_paper_s_method_finds_it(options):
    mesh, own = grading.ring(12), {"steps": 4} | options
    found = fvot.solve(mesh, *ENDS, linear_solver="krylov", **own)
    paper = fvot.solve(mesh, *ENDS, continuation="paper", tol=1e-8, **own)
    assert found.distance == pytest.approx(paper.distance, rel=2e-6)
