"""What an editor and `help` show of the public calls, and their errors for a wrong keyword."""

import doctest
import inspect
import pickle
import typing
import warnings

import pytest

import fvot
from fvot.model import keywords

MODULES = fvot, fvot.mesh, fvot.autodiff, fvot.gallery
PUBLIC = [getattr(m, name) for m in MODULES for name in m.__all__]
FUNCTIONS = [item for item in PUBLIC if inspect.isfunction(item)]
RECORDS = Exception, fvot.Step, fvot.gallery.Case, fvot.gallery.Errors
CLASSES = [item for item in PUBLIC if inspect.isclass(item) and not issubclass(item, RECORDS)]
WITH_EXAMPLES = [*FUNCTIONS, *CLASSES]
LINE = fvot.mesh.box(0, 1, 4)
CALLS = {
    "solve": lambda **own: fvot.solve(LINE, 1, 1, **own),
    "problem": lambda **own: fvot.TransportProblem(LINE, 1, 1, **own),
    "converge": lambda **own: fvot.converge(LINE, 1, 1, **own),
    "table": lambda **own: fvot.distances(LINE, [1, 1], **own),
    "plans": lambda **own: fvot.distances(LINE, [1, 1], method="plan", **own),
    "barycenter": lambda **own: fvot.barycenter(LINE, [1, 1], **own),
    "series": lambda **own: fvot.interpolate(LINE, [1, 1], **own),
    "flow": lambda **own: fvot.gradient_flow(LINE, 1, fvot.Entropy(1), [0, 1], **own),
    "plan": lambda **own: fvot.plan(LINE, 1, 1, **own),
    "cost": lambda **own: fvot.autodiff.cost(LINE, 1, 1, **own),
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f.__name__)
def test_a_docstring_has_every_argument_and_the_result(function):
    text, hints = function.__doc__, typing.get_type_hints(function)
    assert all(
        name in text.split("Args:")[1] for name in hints if name not in ("return", "options")
    )
    assert "Returns:" in text or hints["return"] is type(None)
    # Only another library's own objects are left untyped.
    untyped = [name for name, hint in hints.items() if hint is typing.Any and name != "return"]
    assert not untyped or function in (fvot.mesh.from_dolfinx, fvot.mesh.from_gmsh)


@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_the_arguments_of_methods_have_types(kind):
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        _, *arguments = inspect.signature(method).parameters.values()
        vague = [own.name for own in arguments if own.annotation in ("Any", own.empty)]
        assert name.startswith("_") or not vague, name


@pytest.mark.serial
@pytest.mark.parametrize("item", WITH_EXAMPLES, ids=lambda item: item.__name__)
def test_the_examples_run(item, tmp_path, monkeypatch):
    if item is fvot.mesh.from_dolfinx:
        pytest.importorskip("dolfinx")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__name__, None, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_options_of_solve_are_those_of_its_problem_and_are_all_described():
    own, listed = map(
        typing.get_type_hints, (fvot.TransportProblem.__init__, keywords.SolveOptions)
    )
    assert {
        k: v for k, v in own.items() if k not in ("mesh", "rho0", "rho1", "others", "return")
    } == listed
    assert all(f" {name}: " in fvot.solve.__doc__ for name in listed)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("wrong", "value", "right"),
    [("step", 4, "steps"), ("stepz", None, "steps"), ("normalise", True, "normalize")],
)
def test_a_misspelt_option_gets_one_error_everywhere(call, wrong, value, right):
    with pytest.raises(fvot.InputError) as caught:
        CALLS[call](**{wrong: value})
    assert str(caught.value) == f"There is no option '{wrong}'. Did you mean '{right}'?"
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), TypeError)


def test_an_option_like_no_other_gets_a_list():
    with pytest.raises(fvot.InputError, match="no option 'xyz'. The options here include cap, "):
        CALLS["solve"](xyz=1)
