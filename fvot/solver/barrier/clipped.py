"""The fast continuation: one Newton step for each μ, clipped cell by cell.

With one step length for all, a single emptying cell would stop every other. Here the step goes
well past the first such cell, and each density and slack is kept from falling too far on its own.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.linearisation import Linearisation
from fvot.solver.barrier.certificate import Certificate
from fvot.solver.barrier.newton import Newton, NewtonStep
from fvot.solver.linear.fallbacks import LinearSolver

# These are heuristics. After changing one, count steps on the hard runs and in the campaign.
_CLIP = 10  # No density or slack falls by more than this in a step, nor strays further from μ/ρ.
_NEAR = 3  # An iterate is near the path if its error is at most this many μ.
# μ is multiplied by the first after a full step that ends very near the path, by the second after
# any other full step, and by the third after one of at least `_FAIR` length. Bolder loses the path.
_BOLD, _STEADY, _WARY, _FAIR = 0.15, 0.3, 0.5, 0.4
# Some cells always want to go far past their bound: those at an open end or at the cap, and in any
# slice a few beside a point mass. They may go this many times further before they shorten the step.
_LEEWAY, _FEW = 5, 8
_DECREASE = 0.1  # The share of the error that a full step must remove, as in Armijo's rule.
# The line search gives up where no density falls by over the first share, as the linear model then
# holds, or at the second length. A step that short is taken, and counts against the linear solver.
_SAFE_FALL, _SHORTEST = 0.3, 0.02
_LOWERED = 0.7  # A step has made progress if it multiplies μ by less than this.
# Steps in a row that may make no progress: before a surer linear solver is tried, on that one
# before the next, and in all. Going sooner pays for factorisations that do not help.
_PATIENCE, _NEXT_PATIENCE, _LAST_PATIENCE = 5, 3, 20
_LOST = 20  # A late, short step that ends this many μ from the path raises μ to suit its error.
# A step shorter than this counts twice. Two in a row are the mark of a poor Krylov direction.
_SHORT = 0.3
# Relaxation starts once μ is small enough to leave cells empty. It is damped, changes no density by
# over a factor 2, and is held back in cells whose density is not far below the mean.
_RELAX_BELOW, _DAMPING, _MOST_CHANGE, _INERTIA = 1e-3, 0.7, 0.7, 100
_LEAST_CHANGE = 0.04  # Smaller changes are left to Newton's method, which they would only disturb.


def follow(
    newton: Newton, start: Iterate, certificate: Certificate
) -> Generator[NewtonStep, None, Iterate]:
    """Newton steps until the caller stops; if they stall, return the last point near the path."""
    iterate = anchor = start
    state = newton.evaluate(iterate)
    certificate.aim(iterate, state)
    error = _path_error(newton.equations, iterate, state, 0.0)
    reduction = _STEADY if error < _NEAR * iterate.barrier else 1.0
    progress, lost = _Progress(newton.linear, certificate), False
    while True:
        target = min(max(reduction * iterate.barrier, certificate.floor), iterate.barrier)
        if lost:
            target = error / _NEAR
        if (step := newton.direction(iterate, target)) is None:
            return anchor
        move, error = _line_search(newton, iterate, step, error)
        del step  # The next solve needs its memory.
        yield move

        hopeless = progress.judge(iterate, move)
        iterate = move.iterate
        off_path = error / iterate.barrier
        lost = iterate.barrier < _RELAX_BELOW and move.length < _SHORT and _LOST < off_path < np.inf
        if not off_path < _NEAR:
            reduction = 1.0
        elif move.length == 1:
            reduction, anchor = _BOLD if off_path < _NEAR / 2 else _STEADY, iterate
        else:
            reduction = _WARY if move.length > _FAIR else 1.0
        if hopeless:
            return anchor


class _Progress:
    """Turns to a surer linear solver when steps neither lower μ nor, at the last μ, the gap."""

    def __init__(self, linear: LinearSolver, certificate: Certificate) -> None:
        self._linear, self._certificate = linear, certificate
        self._idle, self._short, self._least_gap = 0.0, 0, np.inf

    def judge(self, start: Iterate, move: NewtonStep) -> bool:
        """Take note of a step, and return whether to give up."""
        barrier, gap = move.iterate.barrier, self._certificate.gap
        closing = self._certificate.at_floor(move.iterate) and 0 < gap < self._least_gap / 2
        if closing:
            self._least_gap = gap
        self._short = self._short + 1 if move.length < _SHORT else 0
        if closing or barrier < _LOWERED * start.barrier:
            self._idle = 0
        elif self._short:
            self._idle += 2
        else:  # On the way down, long steps at one μ are Newton's method at its work.
            self._idle += 1 if self._certificate.at_floor(move.iterate) else 0.5
        stalled = self._idle >= _PATIENCE or (self._short >= 2 and self._linear.is_rough)
        if stalled and self._linear.fall_back():
            self._idle = _PATIENCE - _NEXT_PATIENCE
        return self._idle >= _LAST_PATIENCE


def _path_error(
    equations: Equations,
    iterate: Iterate,
    state: Evaluation,
    defect: Array | float,
    most: Array | float = np.inf,
) -> float:
    """The Hamilton-Jacobi residual weighted by the cells' give, up to `most`, to set against μ."""
    weight = np.minimum(equations.admissible.give(iterate.density), most)
    if equations.firmness is not None:  # There the least change of density removes a residual.
        weight = weight / (1 + iterate.density * equations.firmness)
    return equations.integral(weight * abs(_own_residual(iterate, state, defect)))


def _own_residual(iterate: Iterate, state: Evaluation, defect: Array | float) -> Array:
    """The Hamilton-Jacobi residual, less the linear solver's `defect` where that lessens it.

    The defect is not held against the iterate. It lies where the mass is, where the equations are
    nearly linear, and the next step removes it.
    """
    residual = state.slope - iterate.reaction
    excused = residual - defect
    return np.where(abs(excused) < abs(residual), excused, residual)


def _fall(equations: Equations, iterate: Iterate, step: Iterate) -> float:
    """The largest share of a density that the full step would take away, less the `_LEEWAY`."""
    time, falls = equations.time, equations.admissible.falls(iterate.density, step.density)
    worst = max(shares.max(initial=0) for shares in falls) / _LEEWAY
    inner = np.delete(falls[0], time.last_rows, axis=0)
    place = max(inner.shape[1] - _FEW, 0)
    most = np.partition(inner, place, axis=1)[:, place].max(initial=1e-3)  # not 0
    return time.max(np.maximum(worst, most))


def _line_search(
    newton: Newton, iterate: Iterate, step: Iterate, error: float
) -> tuple[NewtonStep, float]:
    equations, defect = newton.equations, newton.linear_defect(step)
    admissible, fall = equations.admissible, _fall(equations, iterate, step)
    length = min(1.0, _CLIP / fall)
    while True:
        trial = _clipped(equations, iterate, step, length)
        state = newton.evaluate(trial)
        trial_error = _path_error(equations, trial, state, defect)
        enough = max(error * (1 - _DECREASE * length), _NEAR * trial.barrier)
        # Beside a point mass some cells must grow severalfold. With their new weights the error
        # would rise along Newton's direction, and the steps would crawl.
        accepted = trial_error <= enough or (
            _path_error(equations, trial, state, defect, admissible.give(iterate.density)) <= enough
        )
        if accepted or length < max(_SAFE_FALL / fall, _SHORTEST):
            if trial.barrier < _RELAX_BELOW and equations.harmonic:
                trial = _relaxed(equations, trial, state, defect)
                state = newton.evaluate(trial)
            return NewtonStep(trial, state, length), trial_error
        length /= 2


def _clipped(equations: Equations, iterate: Iterate, step: Iterate, length: float) -> Iterate:
    admissible, barrier = equations.admissible, iterate.barrier + length * step.barrier
    density = np.maximum(iterate.density + length * step.density, iterate.density / _CLIP)
    if admissible.cap is not None:
        density = np.minimum(density, admissible.cap - (admissible.cap - iterate.density) / _CLIP)
    potential = equations.gauged(iterate.potential + length * step.potential)
    centre = equations.centred(potential, admissible.with_right_mass(density), barrier)
    triples = zip(iterate.multipliers, step.multipliers, centre.multipliers, strict=True)
    multipliers = [
        np.clip(np.maximum(old + length * change, old / _CLIP), ideal / _CLIP, ideal * _CLIP)
        for old, change, ideal in triples
    ]
    return Iterate.of(potential, centre.density, multipliers, barrier)


def _relaxed(equations: Equations, iterate: Iterate, state: Evaluation, defect: Array) -> Iterate:
    """One Jacobi sweep on log ρ, for the Hamilton-Jacobi equation in nearly empty cells.

    At the edge of the mass the harmonic mean depends on ratios of densities, which each step
    changes severalfold, so the linear model is poor there. Left alone, that error piles up: it
    slows the Krylov solves, and takes several more steps at the last μ to clear.
    """
    density, slack = iterate.density, iterate.slack
    curvature = equations.time.nodes_from_lanes(Linearisation(equations, state.fields).curvature())
    curvature /= equations.space.coarse.volumes
    curvature += 0 if state.costs is None else state.costs[2]
    stiffness = slack + density * (curvature + _INERTIA / equations.uniform)
    change = -_DAMPING * _own_residual(iterate, state, defect) / stiffness
    change[abs(change) < _LEAST_CHANGE] = 0
    if (cap := equations.admissible.cap) is not None:
        change[density > cap / 4] = 0
    factor = np.exp(np.clip(change, -_MOST_CHANGE, _MOST_CHANGE))
    density = equations.admissible.with_right_mass(density * factor)
    return replace(iterate, density=density, slack=slack / factor)
