"""The discrete problem, as a cone program for an independent solver."""

import cvxpy as cp
import numpy as np
from scipy import sparse


def least_cost(*arguments, **options):
    """The optimum of `path_cost`."""
    return optimum(*path_cost(*arguments, **options))


def least_barycenter_cost(mesh, densities, weights, steps, enriched, cap=None, **options):
    """The optimum of a weighted sum of paths that share their end."""
    end = cp.Variable(len(mesh.volumes), nonneg=True)
    costs, constraints = zip(
        *(path_cost(mesh, rho, end, steps, enriched, cap=cap, **options) for rho in densities),
        strict=True,
    )
    return optimum(weights @ cp.hstack(costs), sum(constraints, []))


def path_cost(
    mesh,
    rho0,
    rho1,
    steps,
    enriched,
    energy=None,
    terminal=None,
    cap=None,
    growth=None,
    harmonic=False,
    speed=None,
):
    """The paper's (2.9), plus `energy(rho) @ volumes` integrated by the trapezoidal rule.

    If rho1 is None, the end is free and costs `terminal(rho) @ volumes`. With the harmonic mean,
    each half of a face's distance costs what its own cell's density and `speed` make it.
    """
    fine, parent = mesh.fine(enriched)
    faces = np.arange(len(fine.faces))

    def matrix(values, rows, columns, shape):
        return sparse.csr_matrix((values, (rows, columns)), shape)

    length = fine.distances.sum(axis=1)
    mean = matrix(
        (fine.distances / length[:, None]).ravel(),
        faces.repeat(2),
        parent[fine.faces].ravel(),
        (len(faces), len(mesh.volumes)),
    )
    outflow = matrix(
        np.outer(fine.areas, [1, -1]).ravel(),
        fine.faces.ravel(),
        faces.repeat(2),
        (len(parent), len(faces)),
    )
    inner = [cp.Variable(len(mesh.volumes), nonneg=True) for _ in range(steps)]
    path = [
        cp.Constant(0) + rho0,
        *inner[:-1],
        inner[-1] if rho1 is None else cp.Constant(0) + rho1,
    ]
    cost = 0 if terminal is None else mesh.volumes @ terminal(path[-1])
    constraints = [] if cap is None else [rho <= cap for rho in path if not rho.is_constant()]
    for before, after in zip(path, path[1:], strict=False):
        flux = cp.Variable(len(faces))
        middle = (before + after) / 2
        source = 0
        if growth is not None:
            source, price = cp.Variable(len(parent)), cp.Variable(len(parent))
            root = cp.Variable(len(mesh.volumes))
            level = (before + after + 2 * root)[parent] / 4
            constraints += [
                cp.SOC(before + after, cp.vstack([2 * root, before - after])),  # root² ≤ ab
                cp.SOC(level + price, cp.vstack([2 * source, level - price])),
            ]
            cost += growth**2 * fine.volumes @ price / (2 * steps)
        constraints += [
            cp.multiply(fine.volumes, (after - before)[parent] * steps - source) + outflow @ flux
            == 0,
        ]
        parts = [(mean @ middle, length)]
        if harmonic:
            slowness = np.ones(len(mesh.volumes)) if speed is None else speed**-2
            sides = zip(parent[fine.faces.T], fine.distances.T, strict=True)
            parts = [(middle[cell], half * slowness[cell]) for cell, half in sides]
        for density, distance in parts:
            bound = cp.Variable(len(faces))  # F² ≤ ρ · bound
            constraints.append(cp.SOC(density + bound, cp.vstack([2 * flux, density - bound])))
            cost += (fine.areas * distance) @ bound / (2 * steps)
        if energy is not None:
            cost += mesh.volumes @ (energy(before) + energy(after)) / (2 * steps)
    return cost, constraints


def optimum(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status == cp.OPTIMAL
    return problem.value
