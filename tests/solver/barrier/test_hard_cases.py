import runpy

import hard_cases
import pytest
from support import ROOT, python

import fvot


@pytest.mark.serial
@pytest.mark.parametrize("name, reconstruction", hard_cases.SQUARED_DISTANCES)
def test_hard_cases_with_the_defaults(name, reconstruction):
    maker, level, steps, rho0, rho1 = hard_cases.CASES[name]
    geodesic = fvot.solve(maker(level), rho0, rho1, steps=steps, reconstruction=reconstruction)
    lowest, highest = hard_cases.SQUARED_DISTANCES[name, reconstruction]
    lower, upper = geodesic.bounds
    assert lower**2 <= highest and upper**2 >= lowest
    assert upper - lower <= 1e-6 * geodesic.distance
    assert geodesic.newton_steps <= 35


@pytest.mark.serial
@pytest.mark.slow
def test_the_same_on_two_ranks():
    test = f"{__file__}::test_hard_cases_with_the_defaults"
    result = python("-m", "mpi4py", "-m", "pytest", "-q", test, ranks=2, cwd=ROOT)
    assert result.stdout.count("16 passed") == 2


@pytest.mark.serial
@pytest.mark.parametrize("seed", [132, 251, 335, 391])
def test_concentrated_mass_in_a_solid_takes_few_steps(seed):
    *_, arguments, options = runpy.run_path(str(ROOT / "benchmarks/draws.py"))["transport"](seed)
    assert fvot.solve(*arguments, **options).newton_steps <= 25
