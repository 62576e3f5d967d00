"""Floor plans and maps: WKT and GeoJSON through Shapely, and the files of GIS through pyogrio."""

from __future__ import annotations

import json
import re
import shutil
import unicodedata
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from fvot import limits
from fvot.errors import MeshError
from fvot.io import sandbox, systems
from fvot.io.selection import Selection
from fvot.io.tables.delimited import decode

SUFFIXES = (".wkt", ".geojson", ".json", ".shp", ".gpkg", ".zip")
# GDAL picks its driver by a file's first bytes, so these make sure of the driver.
_STARTS = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0"}
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# What people add to such text by hand: comments and fences, and a comma before a closing bracket.
_STRING = r'("[^"\\\n]*(?:\\.[^"\\\n]*)*")'
_REMARKS = re.compile(_STRING + r"|(?://|#|```)[^\r\n]*|/\*(?s:.*?)(?:\*/|\Z)")
_SLIPS = re.compile(_STRING + r"|,(?=\s*[\]}])")
_CURVED = r"CIRCULARSTRING|CURVE|SURFACE"


class Outline(NamedTuple):
    """One Shapely geometry with all that a file holds, and its coordinate system if known."""

    shape: Any
    system: str | None


def read_outline(selection: Selection) -> Outline:
    """A GeoPackage with several layers of areas needs the name of one."""
    import shapely

    path, suffix = selection.path, selection.path.suffix.lower()
    if suffix in (".shp", ".gpkg", ".zip"):
        shapes, system = _from_gis(selection)
    else:
        selection.refuse_parts()
        shapes, system = _from_text(path)
    whole = shapely.GeometryCollection([shape for shape in shapes if shape is not None])
    if system == systems.DEGREES and not may_be_degrees(whole.bounds):
        system = None  # GeoJSON must be in degrees, and is often not.
    return Outline(whole, system and systems.named(system, f"The system of {path}", MeshError))


def may_be_degrees(bounds: Any) -> bool:
    """Whether a box, as west, south, east and north, fits on the globe."""
    return bool(-360 <= bounds[0] <= bounds[2] <= 360 and -90.01 <= bounds[1] <= bounds[3] <= 90.01)


def _from_text(path: Path) -> tuple[list[Any], str | None]:
    import shapely

    text = decode(limits.readable_file(path, MeshError, limits.MAX_TABLE_BYTES).read_bytes())
    text = _SLIPS.sub(r"\1", _REMARKS.sub(r"\1", text.lstrip("\ufeff"))).strip("\x1a\0 \t\r\n")
    try:
        if text.startswith("{"):
            record = json.loads(text)
            given = str(record.get("crs") or "CRS84")
            code = re.search(r"EPSG\D+(?:[\d.]+[:/])?(\d+)", given, re.I)
            system = f"EPSG:{code[1]}" if code else systems.DEGREES if "CRS84" in given else None
            return _geometries(record), system
        # Perhaps several, each with its system in front, as PostGIS writes them.
        if len(codes := set(re.findall(r"SRID=([1-9]\d*)", text, re.I))) > 1:
            raise MeshError(
                f"{path} has the SRIDs {' and '.join(sorted(codes))}. Project it to one."
            )
        items = re.split(r"(?<=\))[\s;]+(?=[A-Za-z])", re.sub(r"SRID=\d+;", "", text, flags=re.I))
        shapes = _curved(items) if re.search(_CURVED, text, re.I) else shapely.from_wkt(items)
        return list(shapes), f"EPSG:{codes.pop()}" if codes else None
    except MeshError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RuntimeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise MeshError(
            f"{path} is not WKT or GeoJSON, or is truncated or damaged ({error}). Export it again."
        ) from None


def _geometries(record: dict[str, Any]) -> list[Any]:
    from shapely.geometry import shape

    if "features" in record:
        return [geometry for feature in record["features"] for geometry in _geometries(feature)]
    if "geometry" in record:
        return _geometries(record["geometry"]) if record["geometry"] else []
    kind = re.sub(r"\W", "", unicodedata.normalize("NFKC", record["type"]))
    return [shape(record | {"type": kind})]


def _curved(items: list[str]) -> list[Any]:
    """Shapely has no arcs. GDAL turns them into chords, and reads WKT as a column of a table."""
    import pyogrio.raw
    import shapely

    if not all(re.fullmatch(r"[\w\s(),.+-]+", item, re.ASCII) for item in items):
        raise ValueError("it has characters that WKT has not")
    with sandbox.linked(".csv", {}) as table:
        table.write_text("WKT,n\n" + "".join(f'"{" ".join(item.split())}",0\n' for item in items))
        found = pyogrio.raw.read(table, columns=[], MAX_LINE_SIZE="-1")[2]
    if len(found) != len(items) or any(shape is None for shape in found):
        raise ValueError("GDAL cannot parse it")
    return list(shapely.from_wkb(found))


def _from_gis(selection: Selection) -> tuple[list[Any], str | None]:
    import pyogrio.raw
    import shapely

    path, suffix = selection.path, selection.path.suffix.lower()
    files = {"*": path} | (sandbox.companions(path, _SHAPEFILE[1:]) if suffix == ".shp" else {})
    suffix, files = (".shp", {}) if suffix == ".zip" else (suffix, files)
    try:
        with sandbox.linked(suffix, files) as link:
            if not files:
                _unzip(selection, link)
            with open(link, "rb") as file:
                start = file.read(100)
            if not start.startswith(_STARTS[suffix]) or suffix == ".gpkg" and start[68:70] != b"GP":
                raise ValueError(f"it does not start as a {suffix} file does")
            layer = None
            if suffix == ".gpkg":
                layers = [name for name, kind in pyogrio.list_layers(link) if _has_areas(kind)]
                layer = _chosen(selection, layers)
            elif not link.with_suffix(".shx").exists():
                raise MeshError(f"{path} lacks its .shx file. Copy all the parts of a shapefile.")
            elif 2 * int.from_bytes(start[24:28]) > link.stat().st_size:
                raise ValueError("it ends before its last shape")
            notes, _, found, _ = pyogrio.raw.read(link, layer=layer, columns=[], force_2d=True)
            return list(shapely.from_wkb(found)), notes["crs"]
    except MeshError:
        raise
    except (
        ValueError,
        RuntimeError,
        OSError,
        zipfile.BadZipFile,
        shapely.errors.ShapelyError,
    ) as e:
        raise MeshError(f"{path} is truncated or damaged ({e}). Export it again.") from None


def _has_areas(kind: str | None) -> bool:
    return kind is not None and not re.search("Point|LineString", kind)


def _chosen(selection: Selection, layers: list[str]) -> str:
    found = [name for name in layers if (selection.name or name).lower() == name.lower()]
    if len(found) != 1:
        raise MeshError(
            f"{selection.path} needs the name of a layer of areas. Write {selection.path}:NAME; "
            f"it has {', '.join(layers) or 'none'}."
        )
    return found[0]


def _unzip(selection: Selection, link: Path) -> None:
    """The parts of one shapefile, under the link's name."""
    with zipfile.ZipFile(selection.path) as archive:
        parts = {Path(item.filename.lower()): item for item in archive.infolist()}
        layers = {own.stem: own for own in parts if own.suffix == ".shp" and own.name[0] != "."}
        main = layers[_chosen(selection, list(layers))]
        for ending in _SHAPEFILE:
            if item := parts.get(main.with_suffix(ending)):
                what = f"Bytes of {item.filename} in {selection.path}"
                limits.check_count(item.file_size, limits.MAX_FILE_BYTES, what, MeshError)
                with archive.open(item) as source, open(link.with_suffix(ending), "wb") as target:
                    shutil.copyfileobj(source, target)
