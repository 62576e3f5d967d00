"""Times that are dates. fvot counts them in days from the first."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fvot.errors import InputError
from fvot.io.selection import extra
from fvot.runtime.arrays import Array, as_floats

# A number; or, where a result has dates, one of those.
TimeLike: TypeAlias = float | str | datetime.date | np.datetime64

_DAY = np.timedelta64(1, "D")
_USUAL = "proleptic_gregorian"


class Clock(NamedTuple):
    """The date at the time 0, in ISO form, and its calendar as the CF conventions name it."""

    start: str
    calendar: str = _USUAL

    @property
    def attributes(self) -> dict[str, str]:
        """Those of a time axis in NetCDF."""
        return {"units": f"days since {self.start}", "calendar": self.calendar}

    def label(self, days: float, with_hours: bool) -> str:
        """The date of a time, to the nearest day or minute."""
        minutes = round(1440 * days) if with_hours else 1440 * round(days)
        if self.calendar == _USUAL:
            text = str(np.datetime64(self.start) + np.timedelta64(minutes, "m"))
        else:
            library = extra("cftime", f"The calendar {self.calendar}")
            text = library.num2date(minutes / 1440, **self.attributes).isoformat()
        return text[: 16 if with_hours else 10].replace("T", " ")

    def days(self, date: Any) -> float:
        """From a date of NumPy, pandas, cftime or Python, or one such as "2020-03-15"."""
        text = _as_text(date)
        try:
            if self.calendar == _USUAL:
                return float((np.datetime64(text) - np.datetime64(self.start)) / _DAY)
            library = extra("cftime", f"The calendar {self.calendar}")
            own = library.num2date(0, f"days since {text}", self.calendar)
            return float(library.date2num(own, **self.attributes))
        except (ValueError, TypeError):
            raise InputError(f"{date!r} is not a date such as '2020-03-15'.") from None


def numbered(times: Any) -> tuple[Array, Clock | None]:
    """Numbers as they are; dates in days from the first, with their clock; durations in days."""
    values = np.asarray(times)
    if values.dtype.kind == "m":
        return values / _DAY, None
    first: Any = values.flat[0] if values.ndim == 1 and values.size else None
    if not (isinstance(first, np.datetime64 | str) or hasattr(first, "isoformat")):
        return as_floats(times, "times"), None
    start = _as_text(first)
    calendar = getattr(first, "calendar", _USUAL)
    # Since 1583 the standard calendar has been NumPy's.
    if calendar == _USUAL or calendar in ("standard", "gregorian") and start > "1583":
        Clock("2000").days(start)  # Refuses what is no date.
        start, calendar = str(np.datetime64(start).astype("datetime64[s]")), _USUAL
    return np.array([*map(Clock(start, calendar).days, values)]), Clock(start, calendar)


def _as_text(date: Any) -> str:
    return date.isoformat() if hasattr(date, "isoformat") else str(date)
