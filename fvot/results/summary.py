"""The figures of a solve, and their form in JSON."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from fvot.model.monitor import Step
from fvot.model.options import Options


@dataclass(frozen=True)
class SolveSummary:
    """All of a `Geodesic` that is not a field; see there.

    Attributes:
        barrier: The last barrier parameter, from which a warm start recovers the slack.
        energy: A line on the energies and the cap, for the record only, or None.
    """

    distance: float
    bounds: tuple[float, float]
    cost: float
    cost_bounds: tuple[float, float]
    masses: tuple[float, float]
    converged: bool
    barrier: float
    energy: str | None
    options: Options
    history: tuple[Step, ...]

    def to_json(self) -> str:
        """Strict JSON, in which infinite numbers are the strings "inf" and "-inf"."""
        record = asdict(self)
        for step in record["history"]:
            del step["rank"], step["task"], step["estimate"], step["quantity"]
        return json.dumps(_finite(record), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> SolveSummary:
        """Undo `to_json`."""
        record = _restored(json.loads(text))
        record["options"] = Options(**record["options"])
        record["history"] = tuple(Step(**step) for step in record["history"])
        return cls(**record)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_finite(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(_restored(item) for item in value)
    return float(value) if value in ("inf", "-inf", "nan") else value
