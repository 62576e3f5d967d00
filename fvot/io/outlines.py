"""Floor plans and maps, as WKT or GeoJSON, through Shapely."""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path
from typing import Any

from fvot import limits
from fvot.errors import MeshError
from fvot.io.tables.delimited import decode

SUFFIXES = (".wkt", ".geojson", ".json")
_DEGREES = r"4326|CRS84|4258|4269"  # The usual names of longitude and latitude.


def read_outline(path: Path) -> Any:
    """One Shapely geometry, with all that the file holds."""
    import shapely

    text = decode(limits.readable_file(path, MeshError, limits.MAX_TABLE_BYTES).read_bytes())
    try:
        if text.lstrip().startswith("{"):
            record = json.loads(text)
            shapes, system = _geometries(record), str(record.get("crs") or "CRS84")
        else:  # Perhaps several, each with its system in front, as PostGIS writes them.
            system = " ".join(re.findall(r"SRID=\d+", text, re.I))
            text = re.sub(r"SRID=\d+;", "", text, flags=re.I).strip()
            shapes = [
                shapely.from_wkt(item) for item in re.split(r"(?<=\))[\s;]+(?=[A-Za-z])", text)
            ]
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise MeshError(
            f"{path} is not WKT or GeoJSON, or is truncated or damaged ({error}). Export it again."
        ) from None
    whole = shapely.GeometryCollection(shapes)
    west, south, east, north = whole.bounds
    if re.search(_DEGREES, system) and -360 <= west <= east <= 360 and -90 <= south <= north <= 90:
        warnings.warn(
            f"{path} seems to be in degrees of longitude and latitude, and distances will be too. "
            "A degree is not as long east as north: project it to metres for true lengths.",
            stacklevel=4,
        )
    return whole


def _geometries(record: dict[str, Any]) -> list[Any]:
    from shapely.geometry import shape

    if record["type"] == "FeatureCollection":
        return [geometry for feature in record["features"] for geometry in _geometries(feature)]
    if record["type"] == "Feature":
        return _geometries(record["geometry"]) if record["geometry"] else []
    return [shape(record)]
