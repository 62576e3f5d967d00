import pytest
from hard_cases import gaussian
from numpy.testing import assert_allclose, assert_array_equal

import fvot
from fvot.runtime.backend import MPI

pytestmark = pytest.mark.dolfinx


@pytest.fixture
def dolfinx():
    import dolfinx

    return dolfinx


def function(dolfinx, domain, expression, element=("Lagrange", 1)):
    result = dolfinx.fem.Function(dolfinx.fem.functionspace(domain, element))
    result.interpolate(expression)
    return result


def test_the_unit_square_with_no_option_agrees_with_one_rank(dolfinx, comm):
    found = []
    for group, options in ((comm, {}), (MPI.COMM_SELF, {"comm": MPI.COMM_SELF})):
        domain = dolfinx.mesh.create_unit_square(group, 32, 32)
        ends = (function(dolfinx, domain, gaussian(c, c, 0.05)) for c in (0.3, 0.7))
        found.append(fvot.solve(fvot.mesh.from_dolfinx(domain), *ends, **options))
    assert_array_equal(found[0].mesh.centers, found[1].mesh.centers)
    assert found[0].distance == pytest.approx(found[1].distance, rel=1e-6)
    assert found[0].distance == pytest.approx(0.536165, rel=0.01)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_p1_functions_come_back_with_their_ghosts(dolfinx, comm, cell_type):
    domain = dolfinx.mesh.create_unit_square(comm, 6, 5, getattr(dolfinx.mesh.CellType, cell_type))
    start = function(dolfinx, domain, lambda x: 0.5 + x[0])
    expected = start.x.array.copy()
    start.x.array[start.function_space.dofmap.index_map.size_local :] = -1  # stale ghosts
    end = function(dolfinx, domain, lambda x: 1 + x[1] ** 2, ("Lagrange", 2))
    found = fvot.solve(fvot.mesh.from_dolfinx(domain), start, end, steps=3)
    assert_allclose(found.to_dolfinx(0).x.array, expected)
    for field in ("density", "potential", "velocity"):
        middle = found.to_dolfinx(0.5, field)
        before = middle.x.array.copy()
        middle.x.scatter_forward()
        assert_array_equal(middle.x.array, before)
        assert comm.allreduce(before.max(), op=MPI.MAX) == getattr(found, field)(0.5).max()


def test_acute_triangles_are_kept_in_their_order(dolfinx, comm, square):
    import basix.ufl
    import ufl

    points, cells = square.geometry.points, square.geometry.triangles
    own = slice(None if comm.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = dolfinx.mesh.create_mesh(comm, cells=cells[own], x=points[own], e=element)
    mesh = fvot.mesh.from_dolfinx(domain)
    assert_allclose(mesh.centers, square.centers)
    start = function(dolfinx, domain, lambda x: 0.5 + x[0], ("DG", 0))
    assert_allclose(fvot.solve(mesh, start, 1, steps=2).to_dolfinx(0).x.array, start.x.array)


def test_refusals(dolfinx, comm, geodesic):
    with pytest.raises(fvot.MeshError, match="is a solid"):
        fvot.mesh.from_dolfinx(dolfinx.mesh.create_unit_cube(comm, 2, 2, 2), cells="voronoi")
    with pytest.raises(fvot.InputError, match="from_dolfinx"):
        geodesic.to_dolfinx(0.5)
    domain = dolfinx.mesh.create_unit_square(comm, 4, 4)
    with pytest.raises(fvot.InputError, match="does not cover"):
        fvot.solve(
            fvot.mesh.box([0, 0], [2, 2], [2, 2]), function(dolfinx, domain, lambda x: x[0]), 1
        )
    wind = function(dolfinx, domain, lambda x: x[:2], ("Lagrange", 1, (2,)))
    with pytest.raises(fvot.InputError, match="scalar"):
        fvot.solve(fvot.mesh.from_dolfinx(domain), wind, 1)


def test_an_xdmf_file_with_a_function_is_read_as_a_mesh(dolfinx, comm, folder):
    domain = dolfinx.mesh.create_unit_square(comm, 4, 3)
    with dolfinx.io.XDMFFile(comm, folder / "a.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_function(function(dolfinx, domain, lambda x: x[0]))
    comm.barrier()
    mesh = fvot.mesh.read(folder / "a.xdmf")
    assert len(mesh.volumes) == 20 and mesh.volumes.sum() == pytest.approx(1)


def test_submeshes(dolfinx, comm):
    make = dolfinx.mesh
    cube = make.create_unit_cube(comm, 4, 4, 4)
    cube.topology.create_connectivity(2, 3)
    half = make.create_submesh(cube, 3, make.locate_entities(cube, 3, lambda x: x[0] < 0.51))[0]
    skin = make.create_submesh(cube, 2, make.exterior_facet_indices(cube.topology))[0]
    for domain, measure in ((half, 0.5), (skin, 6)):
        mesh = fvot.mesh.from_dolfinx(domain)
        assert mesh.volumes.sum() == pytest.approx(measure) and mesh.pieces().max() == 0
        found = fvot.solve(mesh, function(dolfinx, domain, lambda x: 1 + x[1]), 1, steps=2)
        assert_allclose(found.density(0) * 1.5 * measure, 1 + mesh.centers[:, 1], atol=1e-8)


def test_a_quadrature_function_is_refused(dolfinx, comm):
    import basix.ufl

    domain = dolfinx.mesh.create_unit_square(comm, 3, 3)
    space = dolfinx.fem.functionspace(domain, basix.ufl.quadrature_element("triangle", degree=2))
    with pytest.raises(fvot.InputError, match="quadrature.*Project"):
        fvot.solve(fvot.mesh.from_dolfinx(domain), dolfinx.fem.Function(space), 1, steps=2)
