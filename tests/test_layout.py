import ast
from pathlib import Path

import pytest
from support import ROOT, python

import fvot

pytestmark = pytest.mark.serial

# Each may import those after it.
ORDER = """
    __main__ cli __init__ gallery problem run geodesic plot render io scaling memory summary flow
    energy densities options monitor solver scheme mesh runtime parallel backend limits
    arrays errors
""".split()


def test_imports_run_one_way():
    package = Path(fvot.__file__).parent
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fvot"):
                for name in node.names:
                    layer = f"{node.module}.{name.name}".split(".")[1]
                    assert ORDER.index(layer) >= ORDER.index(own), f"{path} imports {layer}"


def test_heavy_libraries_are_imported_on_use():
    heavy = (
        "pyvista",
        "vtkmodules",
        "matplotlib",
        "gmsh",
        "meshio",
        "h5py",
        "PIL",
        "dolfinx",
        "numba",
    )
    assert (
        python("-c", f"import sys, fvot; print(set({heavy}) & set(sys.modules))").stdout
        == "set()\n"
    )


@pytest.mark.parametrize("module", [fvot, fvot.mesh, fvot.gallery], ids=lambda m: m.__name__)
def test_every_public_name_is_in_the_manual(module):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in module.__all__ if name not in manual] == []
