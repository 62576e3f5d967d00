"""What lies on a map, through GDAL: GeoTIFF, Esri's ASCII grids, and pictures with a world file.

GDAL gets one driver, and sees only the file and its companions, so a file cannot lead it to others.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import sandbox, systems
from fvot.io.grids.raster import Picture, Raster, as_real, with_packed_zeros, without_no_data
from fvot.io.selection import Selection
from fvot.io.tables.delimited import decode
from fvot.runtime.arrays import Array

_DRIVERS = {"PNG": "PNG", "JPEG": "JPEG", "MPO": "JPEG", "BMP": "BMP", "GIF": "GIF"}
_ESRI_KEYS = r"ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata_value"
_ESRI_NO_DATA = "-9999"  # The format's default, which GDAL does not assume.


def has_companions(path: Path) -> bool:
    """Whether files beside a picture say where it lies, or what its values mean."""
    found = _companions(path)
    notes = found.pop("*.aux.xml").read_bytes() if "*.aux.xml" in found else b""
    # Viewers leave notes of mere statistics beside any picture.
    telling = re.search(rb"<(GeoTransform|NoDataValue|Scale|Offset|GCPList)\b", notes)
    return bool(telling or found.keys() - {".prj"})


def read_geotiff(selection: Selection) -> Picture:
    """One band with its scale and offset, or the brightness of three. A palette is a legend."""
    path = selection.path
    with _opened(path, "GTiff") as file:
        bands = _bands(file, selection)
        stored = file.read(bands)
        empty = (file.read_masks(bands) == 0).all(axis=0)
        scale, offset = file.scales[bands[0] - 1], file.offsets[bands[0] - 1]
        top = float(np.iinfo(stored.dtype).max) if stored.dtype in ("uint8", "uint16") else None
        if len(bands) == 3:
            colours = np.moveaxis(as_real(stored, path), 0, 2)
            rows, white = Picture.from_samples(colours, top or 1).grey.values.T[::-1], 1.0
        else:
            rows = _values(stored[0], file.nodatavals[bands[0] - 1], scale, offset, path)
            plain = (scale, offset) == (1, 0)
            white = top if top and plain else float(rows.max(where=rows > 0, initial=0))
            if white == top == 255 and file.transform.is_identity:  # A picture, not a measurement.
                rows, white = rows / np.float32(white), 1.0
        grey = _on_the_map(file, path, np.where(empty, np.nan, rows))
        alpha = [k for k, kind in enumerate(file.colorinterp, 1) if kind.name == "alpha"]
        if not alpha or alpha == bands:
            return Picture(grey, white)
        opacity = file.read(alpha[0]) / np.float32(top or 1)
        return Picture(grey, white, _on_the_map(file, path, opacity).values)


def on_the_map(picture: Picture, path: Path, kind: str) -> Picture:
    """A picture of one of Pillow's kinds, where its world file puts it."""
    if kind not in _DRIVERS:
        raise InputError(f"{path} has a world file, which is not read for {kind}. Save it as PNG.")
    with _opened(path, _DRIVERS[kind]) as file:
        grey, opacity = (
            _on_the_map(file, path, np.broadcast_to(values, picture.grey.values.shape).T[::-1])
            for values in (picture.grey.values, picture.opacity)
        )
    return Picture(grey, picture.white, opacity.values)


def is_esri(path: Path) -> bool:
    """Whether a text file starts as an Esri ASCII grid does, whatever its suffix."""
    with open(path, "rb") as file:
        head = decode(file.read(256))
    return re.match(rf"\W*(?:{_ESRI_KEYS})\s+\S+\s+(?:{_ESRI_KEYS})\s", head, re.I) is not None


def read_esri(path: Path) -> Raster:
    """In double precision, in the system of its .prj file."""
    with _opened(path, "AAIGrid", _plain_esri(path), DATATYPE="Float64") as file:
        rows = _values(file.read(1), file.nodata, file.scales[0], file.offsets[0], path)
        return _on_the_map(file, path, rows, placed=True)


def _plain_esri(path: Path) -> str:
    """In the one spelling that GDAL reads rightly. It would take a word for 0, and say nothing."""
    text = decode(limits.readable_file(path, limit=limits.MAX_TABLE_BYTES).read_bytes())
    text = text.strip("\ufeff\x1a").replace(",", ".")  # ArcGIS writes the user's decimal mark.
    header = re.match(rf"(?:\s*(?:{_ESRI_KEYS})\s+\S+)*", text, re.I)
    assert header is not None
    words, body = header[0].lower().replace("centre", "center").split(), text[header.end() :]
    try:
        keys = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        limits.check_count(keys["nrows"] * keys["ncols"], limits.MAX_PIXELS, f"Values of {path}")
        lines = [f"{key} {keys[key]:.0f}" for key in ("ncols", "nrows")]
        for axis in "xy":  # It takes corners or centres, but not one of each.
            if not (step := keys.get(f"d{axis}") or keys["cellsize"]) > 0:
                raise ValueError(f"its cells are {step:g} wide")
            centre = keys.get(f"{axis}llcenter")
            corner = keys[f"{axis}llcorner"] if centre is None else centre - step / 2
            lines += [f"{axis}llcorner {corner!r}", f"d{axis} {step!r}"]
        count = sum(np.array(line.split(), float).size for line in body.splitlines())
        if count != keys["nrows"] * keys["ncols"]:
            raise ValueError(f"{count} values for {keys['nrows']:g} rows of {keys['ncols']:g}")
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is a truncated or damaged Esri grid ({cause}). Export it again."
        ) from None
    lines.append(f"nodata_value {keys.get('nodata_value', _ESRI_NO_DATA)}")
    return "\n".join([*lines, " " + " ".join(body.lower().split()), ""])


def _companions(path: Path) -> dict[str, Path]:
    short = f".{path.suffix[1:2]}{path.suffix[-1:]}w".lower()  # as .tfw for .tif
    return sandbox.companions(path, (short, "*w", ".wld", ".prj", "*.aux.xml", "*.msk"))


@contextmanager
def _opened(path: Path, driver: str, text: str | None = None, **options: str) -> Iterator[Any]:
    """The file, or `text` in its place."""
    import rasterio

    files = _companions(path)
    if "*.msk" in files:
        with open(files["*.msk"], "rb") as mask:  # GDAL would open this one with any driver.
            if mask.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
                raise InputError(
                    f"{files['*.msk']} is not a TIFF mask. Remove it, or save it anew."
                )
    with sandbox.linked(path.suffix.lower(), files | ({} if text else {"*": path})) as link:
        if text:
            link.write_text(text)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                file = rasterio.open(link, driver=driver, **options)
            with file:
                if any(key.upper() == "OVERVIEW_FILE" for key in file.tags(ns="OVERVIEWS")):
                    raise InputError(
                        f"{path} names another file for its overviews, and fvot opens no such "
                        "file. Save a copy of it, as gdal_translate does."
                    )
                world = [other for ending, other in files.items() if ending[-1] in "wd"]
                if world and file.transform.is_identity:
                    raise InputError(f"{world[0]} is not a world file. Give it six numbers.")
                yield file
        except rasterio.errors.RasterioError as error:
            cause = str(error.__cause__ or error).replace(str(link), str(path))
            raise InputError(f"{path} is truncated or damaged ({cause}). Save it again.") from None


def _bands(file: Any, selection: Selection) -> list[int]:
    """The one that is meant, or red, green and blue."""
    if selection.time:
        raise InputError(f"{selection.path} has no times. Pick a band, as in {selection.path}:1.")
    kinds = [kind.name for kind in file.colorinterp]
    if selection.name is None and kinds[:3] == ["red", "green", "blue"]:
        return [1, 2, 3]
    numbers = [k for k, kind in enumerate(kinds, 1) if selection.name or kind != "alpha"]
    names = {k: (str(k), (file.descriptions[k - 1] or "").lower()) for k in numbers}
    chosen = [k for k in numbers if (selection.name or str(k)).lower() in names[k]]
    if len(chosen) != 1:
        listed = ", ".join(filter(None, file.descriptions))[:200]
        raise InputError(
            f"{selection.path} has {len(numbers)} bands{f' ({listed})' * bool(listed)}. Pick one "
            f"by its number from 1, or its description, as in {selection.path}:{numbers[-1]}."
        )
    return chosen


def _values(stored: Array, marker: float | None, scale: float, offset: float, path: Path) -> Array:
    values = as_real(stored, path) if marker is None else without_no_data(stored, marker, path)
    if (scale, offset) == (1, 0):
        return values
    values = values.astype(float) * scale + offset
    return with_packed_zeros(values, scale) if stored.dtype.kind in "iu" else values


def _on_the_map(file: Any, path: Path, rows: Array, placed: bool = False) -> Raster:
    place = file.transform
    if place.is_identity and not (placed or file.gcps[0] or file.rpcs):
        marked = any(flags[0].name != "all_valid" for flags in file.mask_flag_enums)
        return Raster.from_rows(rows, no_data=marked)
    leaning = abs(place.b) + abs(place.d) > 1e-9 * min(abs(place.a), abs(place.e))
    if leaning or place.is_degenerate or place.is_identity and not placed:
        raise InputError(
            f"{path} is turned or warped on its map. Make it north-up, as gdalwarp does."
        )
    system = systems.named(file.crs.to_wkt(), f"The system of {path}") if file.crs else None
    if system is None and (notes := _companions(path).get(".prj")):
        system = systems.named(decode(notes.read_bytes()), str(notes))
    known = {"system": system, "degrees": bool(system and systems.in_degrees(system))}
    known["units"] = file.units[0] or None if len(set(file.units)) == 1 else None
    return Raster.from_corner(rows.T, (place.c, place.f), (place.a, place.e), no_data=True, **known)
