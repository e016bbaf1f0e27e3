"""The names and units that a table's columns may come in."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from husid.columns import METADATA
from husid.errors import UsageError, suggest
from husid.names import FAMILIES, split_column, unit_of
from husid.units import ACCELERATION_IN_G, G

LINKS = {
    "file_h1": "text",
    "file_h2": "text",
    "file_v": "text",
    "azimuth_h1": "number",
    "azimuth_h2": "number",
    "damping": "number",
    "ec8_class": "text",
}
"""Columns that a table may have besides metadata and measures, and their kinds."""

_DIMENSIONS = (
    {**ACCELERATION_IN_G, "gal": ACCELERATION_IN_G["cm/s2"], "%g": 0.01},
    {"m/s": 1.0, "cm/s": 0.01, "mm/s": 0.001, "km/s": 1000.0, "ft/s": 0.3048, "g*s": G},
    {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "mi": 1609.344},
    {"s": 1.0, "ms": 0.001},
    {"degrees": 1.0, "radians": 180 / math.pi},
    {"hz": 1.0},
)
_SPELLINGS = (
    (" ", ""), ("^", ""), ("**", ""), ("²", "2"), ("sec", "s"), ("/s/s", "/s2"), ("·", "*"),
    ("g-s", "g*s"), ("g.s", "g*s"),
)  # fmt: skip


class Guess(NamedTuple):
    """A header's likely column, the unit that the header states, and some of its cells."""

    name: str
    header: str
    unit: str = ""
    examples: tuple[str, ...] = ()


class Draft(NamedTuple):
    """The guesses for one table, and the headers that neither Husid nor a guess accounts for."""

    guesses: list[Guess]
    others: list[str]
    path: str = ""


@lru_cache(maxsize=2**16)
def header_key(header: str) -> str:
    """What is left of a header without its letter case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def _spelt(unit: str) -> str:
    spelt = unit.lower()
    for old, new in _SPELLINGS:
        spelt = spelt.replace(old, new)
    return {"deg": "degrees", "°": "degrees", "rad": "radians"}.get(spelt, spelt)


def is_unit(text: str) -> bool:
    """Whether `text` spells a unit that can be converted."""
    return any(_spelt(text) in units for units in _DIMENSIONS)


def unit_of_column(name: str) -> str:
    """Husid's unit for a column or a family of measures; empty if it has none."""
    if name in METADATA:
        return METADATA[name].unit
    if name in FAMILIES:
        return FAMILIES[name].unit
    parts = split_column(name.replace("{period}", "1.0"))
    return unit_of(parts[0]) if parts else ""


def conversion(given: str, wanted: str) -> float:
    """The factor that turns values in one unit into another.

    >>> conversion("km", "m"), round(conversion("cm/sec^2", "g"), 7)
    (1000.0, 0.0010197)
    """
    spelt = _spelt(given)
    for units in _DIMENSIONS:
        if wanted.lower() in units:
            if spelt not in units:
                raise UsageError(f"{given!r} does not convert to {wanted}. {suggest(spelt, units)}")
            return units[spelt] / units[wanted.lower()]
    raise UsageError(f"The column has no unit, so {given!r} cannot apply.")
