"""Which way a component points, from the labels that providers use."""

import re
from functools import lru_cache
from typing import NamedTuple


class Direction(NamedTuple):
    """`vertical` is None where the label leaves it open, as SEED's HN1 does.

    An axis with no azimuth belongs to a `frame`, whose axes are at right angles to each other.
    """

    vertical: bool | None = None
    azimuth: float | None = None
    frame: str = ""
    axis: int = 0


UNKNOWN = Direction()
VERTICAL = Direction(vertical=True)
_WORDS = {
    **dict.fromkeys(("UP", "U", "UD", "DU", "DWN", "DOWN", "DN", "Z", "UPDO"), VERTICAL),
    **dict.fromkeys(("V", "VT", "VER", "VRT", "VERT", "VERTICAL"), VERTICAL),
    **dict.fromkeys(("N", "NS", "SN", "NOR", "NORTH", "NORTHSOUTH"), Direction(False, 0.0)),
    **dict.fromkeys(("E", "EW", "WE", "EAS", "EAST", "EASTWEST"), Direction(False, 90.0)),
    **dict.fromkeys(("S", "SOUTH"), Direction(False, 180.0)),
    **dict.fromkeys(("W", "WEST"), Direction(False, 270.0)),
    **dict.fromkeys(
        ("L", "LN", "LON", "LONG", "LONGITUDINAL", "LNG", "R", "RAD", "RADL", "RADIAL"),
        Direction(False, None, "LT", 1),
    ),
    **dict.fromkeys(
        ("T", "TR", "TRA", "TRAN", "TRANS", "TRNS", "TRANSVERSE", "TANG", "TANGENTIAL"),
        Direction(False, None, "LT", 2),
    ),
    "H1": Direction(False, None, "H", 1),
    "H2": Direction(False, None, "H", 2),
    "X": Direction(False, None, "XY", 1),
    "Y": Direction(False, None, "XY", 2),
    "FN": Direction(False, None, "fault", 1),
    "FP": Direction(False, None, "fault", 2),
}
SEED_CHANNEL = re.compile(r"([BCDEFGHLMS][GHLNP])([ENZ123XYRT])\.?(\d\d)?")
"""Band and instrument, orientation, and the location code that NGA-East appends."""
# Iran's network numbers its channels (L1, V2, T3), and KiK-net its sensors (EW2).
_NUMBERED = re.compile(r"^([LTV]|EW|NS|UD)[123]$")
_AZIMUTH = re.compile(r"(\d{1,3}(?:\.\d+)?)(?:DEG(?:REES)?)?")
_BEARING = re.compile(r"([NS])(\d{1,2}(?:\.\d+)?)([EW])")


@lru_cache(maxsize=4096)
def direction_of(label: str) -> Direction:
    """The direction that a label stands for.

    >>> [direction_of(label).azimuth for label in ("090", "S14W", "HNN", "L")]
    [90.0, 194.0, 0.0, None]
    >>> [direction_of(label).vertical for label in ("-UP", "BHZ00", "E-W", "HN1", "NA")]
    [True, True, False, None, None]
    """
    text = re.sub(r"[\s_-]", "", label.upper())
    text = _NUMBERED.sub(r"\1", text)
    if text in _WORDS:
        return _WORDS[text]
    if (match := _AZIMUTH.fullmatch(text)) and float(match[1]) <= 360:
        return Direction(False, float(match[1]))
    if (match := _BEARING.fullmatch(text)) and float(match[2]) <= 90:
        clockwise = (match[1] == "N") == (match[3] == "E")
        turn = float(match[2]) if clockwise else -float(match[2])
        return Direction(False, ((0 if match[1] == "N" else 180) + turn) % 360)
    if match := SEED_CHANNEL.fullmatch(text):
        return _WORDS.get(match[2]) or Direction(None, None, "SEED", int(match[2]))
    return UNKNOWN
