"""A series of snapshots, from the forms that users give it in to checked arrays."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io import dates
from fvot.io.grids import netcdf
from fvot.io.grids.coordinates import other_dimensions
from fvot.io.grids.labelled import is_labelled, only_field
from fvot.io.selection import Selection
from fvot.limits import readable_file
from fvot.mesh.core import Mesh
from fvot.model.checked import CheckedProblem, check_problem, listed_densities
from fvot.model.densities import dolfinx
from fvot.model.densities.files import DensityFile, common_units, opened
from fvot.model.densities.gaps import observations
from fvot.model.energy import Misfit
from fvot.model.options import Options
from fvot.runtime.arrays import Array, format_point
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, users_code

_UNEVEN = 1e6  # The longest time between two snapshots over the shortest, at most.
_NOISE_RANGE = 1e6  # Of σ about the mean density. Beyond it, one cost is lost in the other.
_SAME_MASS = 0.01  # A scaling by less is not worth a warning.


@dataclass(frozen=True, eq=False)
class Series:
    """Checked snapshots.

    Attributes:
        problem: Its `ends` are the snapshots that the path passes through.
        times: Those of all snapshots.
        misfits: With noise, one for each inner snapshot, in the units of the result.
    """

    problem: CheckedProblem
    times: Array
    misfits: Sequence[Misfit] = ()


def snapshots(
    given: Any, times: Any, mesh: Mesh
) -> tuple[Sequence[Any], Array, dates.Clock | None]:
    """The densities as a list, their times as numbers, and the clock of any dates."""
    own = None
    if isinstance(given, str | os.PathLike):
        selections, own = in_file(Selection.parse(given))
        given = [DensityFile(selection, mesh) for selection in selections]
    elif is_labelled(given):
        given = only_field(given, "densities")
        if len(others := other_dimensions(given)) != 1:
            raise InputError(
                f"densities has the dimensions {', '.join(map(str, given.dims))}. Beside those of "
                "space it needs just one with several places, for time."
            )
        own = given[others[0]].values
    elif getattr(given, "dims", ())[1:]:  # A DataArray of cells.
        first = "time" if "time" in given.dims else given.dims[0]
        given, own = given.transpose(first, ...).values, given[first].values
    given = listed_densities(given, mesh, "densities")
    if len(given) < 2:
        raise InputError("densities must be two or more snapshots.")
    times = own if times is None else times
    numbers, clock = dates.numbered(np.arange(len(given)) if times is None else times)
    _check_times(numbers, len(given))
    return given, numbers, clock


def in_file(selection: Selection) -> tuple[list[Selection], Any]:
    """Each time of a variable in a NetCDF file, and those times."""
    is_netcdf = readable_file(selection.path).suffix.lower() in netcdf.SUFFIXES
    if not is_netcdf or (times := netcdf.time_axis(selection)) is None:
        raise InputError(
            f"{selection} is not a NetCDF variable with several times. List the snapshots one by "
            "one, as FILE:NAME@TIME if they are in one file."
        )
    return [selection._replace(time=f"#{k}") for k in range(len(times))], times


def check_series(
    mesh: Mesh,
    densities: Sequence[Any],
    times: Array,
    noise: Any,
    options: Options,
    given: Mapping[str, Any],
    comm: MPI.Comm,
) -> Series:
    """With the call's `given` keywords. Collective."""
    names = [f"densities[{k}]" for k in range(len(times))]
    densities = [dolfinx.as_values(own, mesh) for own in densities]
    kept = list(range(len(times))) if noise is None else [0, len(times) - 1]
    with users_code(comm):
        densities = [opened(own, mesh) for own in densities]
        shares, values = observations(densities, mesh, names)
        for k in kept:
            _refuse_gaps(shares[k], mesh, names[k], 0 < k < len(times) - 1)
    fields = {name: given.get(name) for name in ("cap", "speed", "growth")}
    problem = check_problem(
        mesh, [*values[kept]], options, comm, names=[names[k] for k in kept], **fields
    )
    problem = replace(problem, units=common_units(densities))
    firsts = comm.bcast((times, noise, shares, values))
    with collective(comm):
        _check_noise(noise, problem)
        _check_agreement(firsts, (times, noise, shares, values), comm.rank)
        times, noise, shares, values = firsts
        if noise is None:
            return Series(problem, times)
        if options.normalize:
            values = values / _masses(problem, times, shares, values, "normalize" in given)[:, None]
        _check_pieces(problem, values)
        pairs = zip(values[1:-1], shares[1:-1] / float(noise) ** 2, strict=True)
        return Series(problem, times, [Misfit(*pair) for pair in pairs])


def _check_times(times: Array, count: int) -> None:
    if times.shape != (count,) or not np.isfinite(times).all():
        raise InputError(
            f"times must be one finite number or date for each of the {count} densities."
        )
    if (legs := np.diff(times)).min() <= 0:
        k = int(np.argmax(legs <= 0))
        raise InputError(
            f"times must rise, but that of densities[{k + 1}] is {times[k + 1]:.9g} and that of "
            f"densities[{k}] is {times[k]:.9g}. Sort the snapshots, and keep one for each time."
        )
    if legs.max() > _UNEVEN * legs.min():
        raise InputError(
            f"The snapshots lie from {legs.min():.3g} to {legs.max():.3g} apart, which is over a "
            f"factor of {_UNEVEN:g}. Drop one of the closest two, or split the series."
        )


def _refuse_gaps(shares: Array, mesh: Mesh, name: str, is_inner: bool) -> None:
    if (gaps := shares < 1).any():
        remedy = (
            "To let the flow fill gaps, give the data's error as noise (--noise)."
            if is_inner
            else "The first and the last snapshot must be whole: start and end on others."
        )
        raise InputError(
            f"{name} has no value, or NaN, in {gaps.sum()} cells, such as that at "
            f"{format_point(mesh.centers[gaps.argmax()])}. {remedy} If they are empty, write 0."
        )


def _check_noise(noise: Any, problem: CheckedProblem) -> None:
    level = problem.mass / problem.mesh.volumes.sum()
    is_number = isinstance(noise, Real) and not isinstance(noise, bool)
    if not (noise is None or is_number and 1 / _NOISE_RANGE <= noise / level <= _NOISE_RANGE):
        raise InputError(
            f"noise must be a positive number in the units of the density, from "
            f"{level / _NOISE_RANGE:.3g} to {level * _NOISE_RANGE:.3g}, not {noise!r}. To pass "
            "through every snapshot, leave it out."
        )


def _check_agreement(firsts: tuple[Any, ...], own: tuple[Any, ...], rank: int) -> None:
    for first, mine in zip(firsts, own, strict=True):
        a, b = (np.asarray(0 if item is None else item) for item in (first, mine))
        if a.shape != b.shape or not np.allclose(a, b, 0, 1e-9 * abs(a).max()):
            raise InputError(f"Ranks 0 and {rank} were given different snapshots, times or noise.")


def _masses(
    problem: CheckedProblem, times: Array, shares: Array, values: Array, asked: bool
) -> Array:
    """What each snapshot is divided by: its own mass if that is known, or else the ends'."""
    own, whole = values @ problem.mesh.volumes, (shares == 1).all(axis=1)
    if (empty := whole & (own <= 0)).any():
        raise InputError(
            f"densities[{empty.argmax()}] has no mass to scale to 1. Write NaN where nothing was "
            "observed, or pass normalize=False or growth."
        )
    masses = np.where(whole, own, np.interp(times, times[[0, -1]], problem.masses))
    if not asked and (abs(masses[~whole] - 1) > _SAME_MASS).any():
        warnings.warn(
            f"{np.sum(~whole)} of the snapshots have gaps, and cannot be normalised by their own "
            f"masses. They are scaled as the ends are, whose masses are {problem.masses[0]:.6g} "
            f"and {problem.masses[1]:.6g}. The result has mass 1, and noise is in its units. Pass "
            "normalize=True if that is meant, or growth to keep the data's units.",
            stacklevel=5,
        )
    return masses


def _check_pieces(problem: CheckedProblem, values: Array) -> None:
    """The solver leaves out the pieces that are empty at both ends."""
    piece = problem.mesh.pieces()
    lost = ~np.isin(piece, piece[problem.ends.any(axis=0)]) & (values > 0).any(axis=0)
    if problem.growth is not None and lost.any():
        raise InputError(
            f"The piece at {format_point(problem.mesh.centers[lost.argmax()])} has mass only in "
            "inner snapshots. Give the first a trace of mass there, or use mesh.largest_piece()."
        )
