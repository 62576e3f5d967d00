"""The names that people give to coordinates."""

from __future__ import annotations

import re

_NAMES = {
    "x": "x lon long lng longitude easting eastings east",
    "y": "y lat latitude northing northings north",
    "z": "z",
}
_AXES = {name: axis for axis, names in _NAMES.items() for name in names.split()}
# Words that often stand beside an axis's name, as in "pos_x", "UTM easting" or "lat_deg".
_FILLERS = """coord coords coordinate coordinates pos position point points center centre centroid
    grid utm decimal projection deg degrees dd m km mm cm ft""".split()
_LENGTHS = r"[kcm]?m|(kilo)?met(er|re)s?|ft|feet|(east|north)ings?|utm|projection"
_HEIGHTS = "depth height elevation altitude alt level lev".split()


def plain_name(name: str) -> str:
    """A name without case or units: "X [m]" is "x"."""
    return re.sub(r"\s*[(\[].*", "", name).strip("# ").lower()


def axis_of(name: str) -> str | None:
    """The axis that a name stands for, "x", "y" or "z", if any."""
    if numbered := re.fullmatch(r"(?:points|coordinates)[:_]([012])", plain_name(name)):
        return "xyz"[int(numbered[1])]  # as ParaView writes them
    fillers = "|".join(_FILLERS)
    match = re.fullmatch(
        rf"(?:(?:{fillers})[ _.-]?)?({'|'.join(_AXES)})(?:[ _.-]?(?:{fillers}))?", plain_name(name)
    )
    return _AXES[match[1]] if match else None


def is_height(name: str) -> bool:
    """Whether a name may be the third coordinate, though it may as well be a value."""
    return plain_name(name) in _HEIGHTS


def is_degrees(name: str) -> bool:
    """Whether a name is that of a longitude or a latitude."""
    return axis_of(name) is not None and re.search("lon|lng|lat", plain_name(name)) is not None


def is_length(name: str) -> bool:
    """Whether a coordinate's name shows that it is a length, as "x [km]" and "easting" do."""
    words = re.findall("[a-z]+", name.lower())
    return any(re.fullmatch(_LENGTHS, word) for word in words)
