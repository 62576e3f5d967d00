"""The layout that CONTRIBUTING.md describes."""

import ast
import graphlib
import re
from pathlib import Path

import pytest
from support import ROOT, python

import fvot

pytestmark = pytest.mark.serial

PACKAGE = Path(fvot.__file__).parent
TREES = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
FOLDERS = re.findall(r"^\| `(\w+)/`", (ROOT / "CONTRIBUTING.md").read_text(), re.MULTILINE)
ORDER = ["__main__", FOLDERS[0], "__init__", "gallery", *FOLDERS[1:], "limits", "errors"]


def test_imports_run_one_way_down_the_table():
    for path, tree in TREES.items():
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fvot"):
                for name in node.names:
                    layer = f"{node.module}.{name.name}".split(".")[1]
                    assert ORDER.index(layer) >= ORDER.index(own), f"{path} imports {layer}"


def test_folders_are_small_introduced_and_mirrored_by_the_tests():
    assert len(list(PACKAGE.glob("*.py"))) <= 5
    for folder in {path.parent for path in TREES}:
        assert len(list(folder.glob("*.py"))) <= 14, folder
        assert "\n" in ast.get_docstring(TREES[folder / "__init__.py"]), folder
    assert [name for name in FOLDERS if not any((ROOT / "tests" / name).rglob("test_*.py"))] == []


def test_no_module_uses_the_private_names_of_another():
    public = {"_replace", "_make", "_fields", "_asdict", "_getvalue"}  # in Python and Numba
    for path, tree in TREES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        inherited = {node.attr for node in attributes if getattr(node.value, "id", "") == "self"}
        used = {node.attr for node in attributes} - own - inherited - public
        used |= {node.name for node in nodes if isinstance(node, ast.alias)}
        assert [name for name in used if re.match("_[a-zA-Z]", name)] == [], path


def test_heavy_libraries_are_imported_on_use():
    heavy = "pyvista vtkmodules matplotlib gmsh meshio h5py PIL dolfinx numba jax torch".split()
    heavy += "imagecodecs lxml netCDF4 nibabel shapely tifffile tqdm trimesh xarray".split()
    heavy += "pyogrio pyproj rasterio".split()
    script = f"import sys, fvot; print(set({heavy}) & set(sys.modules))"
    assert python("-c", script).stdout == "set()\n"


@pytest.mark.parametrize(
    "module", [fvot, fvot.mesh, fvot.autodiff, fvot.gallery], ids=lambda m: m.__name__
)
def test_the_reference_has_every_public_name_and_no_other(module):
    reference = (ROOT / "docs" / "reference.md").read_text()
    named = re.findall(rf"`{module.__name__}\.(\w+)`", reference)
    assert set(named) == set(module.__all__) - {"autodiff", "gallery", "mesh"}


def test_no_import_goes_in_a_circle():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): tree
        for path, tree in TREES.items()
    }
    modules = {name.removesuffix(".__init__"): tree for name, tree in modules.items()}
    order = graphlib.TopologicalSorter()
    for own, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{name.name}" for name in node.names)
                order.add(own, *(name if name in modules else node.module for name in named))
    order.prepare()  # It raises if there is one.


@pytest.mark.parametrize("folder", ["solver", "linalg", "runtime"])
def test_the_solvers_know_no_model_by_name(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        assert not re.search("growth|free.end|barycent", path.read_text(), re.IGNORECASE), path
