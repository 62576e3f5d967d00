"""Globes: what the poles cost beside an even sphere, and oceans of the sizes that people have.

python benchmarks/globes.py [poles] [solve] [plan]
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

import fvot
from fvot.mesh.sphere.graticule import directions

Field = Callable[[np.ndarray], np.ndarray]
CAPS = {
    "far from the poles": ((0, 0), (90, 37)),
    "over a pole": ((0, 55), (180, 55)),
    "onto a pole": ((0, 30), (0, 90)),
}


def in_space(x: np.ndarray) -> np.ndarray:
    """(n, 3) from a globe's points or a sphere's."""
    return directions(x.T) if len(x) == 2 else x.T


def cap(place: tuple[float, float]) -> Field:
    """Some 20° in radius."""
    return lambda x: np.maximum(in_space(x) @ directions(np.array(place)) - 0.93, 0) ** 2


def waves(seed: int, numbers: np.ndarray) -> Field:
    """A random field, with waves as high as they are long."""
    rng = np.random.default_rng(seed)
    parts = [(k, rng.normal(size=3), 6 * rng.random()) for k in numbers]
    return lambda x: sum(np.sin(k * in_space(x) @ way + phase) / k for k, way, phase in parts)


def globe(degrees: float, mask: Field | None = None, radius: float = 6371.0) -> fvot.mesh.Mesh:
    """With even cells."""
    ticks = (np.arange(low + degrees / 2, high, degrees) for low, high in ((0, 360), (-90, 90)))
    return fvot.mesh.globe(*ticks, mask, radius)


def even_sphere(count: int) -> fvot.mesh.Mesh:
    """The Voronoi cells of a Fibonacci spiral."""
    k = np.arange(count) + 0.5
    lon, lat = 180 * (3 - 5**0.5) * k, np.degrees(np.arcsin(1 - 2 * k / count))
    points = directions(np.column_stack([lon, lat]))
    return fvot.mesh.voronoi(points, ConvexHull(points).simplices)


def ocean(degrees: float) -> tuple[fvot.mesh.Mesh, np.ndarray, np.ndarray]:
    """Rough continents, and two fields that differ all over the world."""
    height = waves(3, np.geomspace(1.5, 40, 40))
    level = np.quantile(height(globe(2).centers.T), 0.68)
    mesh = globe(degrees, lambda x: (height(x) < level) & (x[1] > -72)).largest_piece()
    first, last = (np.exp(2.1 * waves(seed, np.full(5, 3))(mesh.centers.T)) for seed in (1, 2))
    return mesh, first, last


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Seconds, and the result."""
    start = time.perf_counter()
    result = call(*arguments)
    return time.perf_counter() - start, result


def poles() -> None:
    """A whole globe of 2°, and a sphere with as many cells."""
    meshes = globe(2, radius=1), even_sphere(180 * 90)
    for name, places in CAPS.items():
        (own, path), (even, other) = (timed(fvot.solve, m, *map(cap, places)) for m in meshes)
        routes = " and ".join(dict.fromkeys(step.linear_solver for step in path.history))
        counts = f"{path.krylov_steps} and {other.krylov_steps} iterations"
        print(f"A cap {name}: {own:.1f} s, {own / even:.2f} times the sphere's; {counts}; {routes}")


def on_ocean(call: Callable[..., Any], degrees: float) -> None:
    """One call. The memory is the process's peak so far."""
    seconds, result = timed(call, *ocean(degrees))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cells = len(result.mesh.volumes)
    print(f"{degrees}°, {cells:,} cells: {seconds:.1f} s, {memory:.2f} GB, {result}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fvot.ResolutionWarning)
    fvot.solve(globe(10), *map(cap, CAPS["over a pole"]))  # The kernels are loaded.
    parts = {
        "poles": poles,
        "solve": lambda: on_ocean(fvot.solve, 1),
        "plan": lambda: on_ocean(fvot.plan, 0.25),
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
