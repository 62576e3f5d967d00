"""A new kind of problem, written on the seam alone, gets all of the barrier method."""

import numpy as np
import pytest
from support import both_routes

import fvot
from fvot.model.options import Options
from fvot.problems.base import BarrierProblem
from fvot.problems.formulation import Formulation
from fvot.scheme.equations import Equations
from fvot.scheme.space import Space
from fvot.scheme.timeline import Node, Path, Timeline

LINE = fvot.mesh.box(0, 1, 24)
RAMP = 2 * LINE.centers[:, 0]


class Flattening(Formulation):
    """The cost of spreading a density evenly, as a pair of bounds."""

    def __init__(self, density, steps, comm):
        space = Space(LINE, False, density[None])
        path = Path.even(steps, space.coarse.from_mesh(density), Node(np.ones(len(density))))
        self.equations = Equations(space, Timeline(comm, [path], len(density)), harmonic=True)

    def identity(self):
        return {"density": self.equations.time.fixed[0]}

    def reported(self, cost):
        return 2 * cost

    def result(self, outcome):
        return 2 * outcome.lower, 2 * outcome.upper


class FlatteningProblem(BarrierProblem):
    def __init__(self, density, comm, route="auto", **controls):
        options = Options(8, "harmonic", False, True, 1e-6, "fast", route)
        super().__init__(LINE, options, comm, **controls)
        self.density = density

    def _formulate(self, comm):
        return Flattening(self.density, 8, comm)


@both_routes
def test_it_gets_both_routes_the_bounds_and_monitors(comm, route):
    steps = []
    with FlatteningProblem(RAMP, comm, route, monitor=steps.append) as problem:
        lower, upper = problem.solve()
    assert upper == pytest.approx(1 / 30, rel=0.02)  # ∫(√u − u)² du, between the quantiles
    assert 0 <= upper - lower <= 2e-6 * upper and steps[-1].bounds[0] == lower
    assert {step.linear_solver for step in steps} == {route}


def test_it_gets_checkpoints_and_errors(comm, folder):
    path, steps = folder / "run.h5", []
    cut_short = FlatteningProblem(RAMP, comm, checkpoint=path, petsc_options={"snes_max_it": 5})
    with cut_short, pytest.raises(fvot.ConvergenceError, match="The cost lies in") as caught:
        cut_short.solve()
    with FlatteningProblem(RAMP, comm, checkpoint=path, monitor=steps.append) as problem:
        assert caught.value.bounds[0] < problem.solve()[0] < caught.value.bounds[1]
    assert steps[0].barrier < 1e-3
    with FlatteningProblem(RAMP[::-1], comm, checkpoint=path) as other:
        with pytest.raises(fvot.InputError, match="different density"):
            other.solve()
