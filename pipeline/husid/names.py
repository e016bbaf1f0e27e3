"""Names and units of measures and components, and the table columns made of them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from husid.errors import UsageError, suggest

COMPONENTS = ("h1", "h2", "v", "geomean", "larger", "rotd00", "rotd50", "rotd100")
UNSTATED = "unstated"
"""The component of a bare column, such as `PGA`."""

# fmt: off
PEER_PERIODS = (
    0.01, 0.02, 0.022, 0.025, 0.029, 0.03, 0.032, 0.035, 0.036, 0.04, 0.042, 0.044, 0.045, 0.046,
    0.048, 0.05, 0.055, 0.06, 0.065, 0.067, 0.07, 0.075, 0.08, 0.085, 0.09, 0.095, 0.1, 0.11, 0.12,
    0.13, 0.133, 0.14, 0.15, 0.16, 0.17, 0.18, 0.19, 0.2, 0.22, 0.24, 0.25, 0.26, 0.28, 0.29, 0.3,
    0.32, 0.34, 0.35, 0.36, 0.38, 0.4, 0.42, 0.44, 0.45, 0.46, 0.48, 0.5, 0.55, 0.6, 0.65, 0.667,
    0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.2,
    2.4, 2.5, 2.6, 2.8, 3.0, 3.2, 3.4, 3.5, 3.6, 3.8, 4.0, 4.2, 4.4, 4.6, 4.8, 5.0, 5.5, 6.0, 6.5,
    7.0, 7.5, 8.0, 8.5, 9.0, 9.5, 10.0, 11.0, 12.0, 13.0, 14.0, 15.0, 20.0,
)
# fmt: on
HUSID_PERCENTS = tuple(range(5, 100, 5))


class Family(NamedTuple):
    """A kind of measure. `axis` names the argument of those that take one, as in SA(1.0)."""

    unit: str
    description: str
    axis: str | None = None


FAMILIES = {
    "PGA": Family("g", "Peak ground acceleration"),
    "PGV": Family("cm/s", "Peak ground velocity"),
    "PGD": Family("cm", "Peak ground displacement"),
    "IA": Family("m/s", "Arias intensity"),
    "CAV": Family("g*s", "Cumulative absolute velocity"),
    "CAV5": Family("g*s", "CAV with samples under 5 cm/s^2 zeroed"),
    "CAVSTD": Family("g*s", "CAV of the 1 s windows that reach 0.025 g"),
    "RSD575": Family("s", "Significant duration, 5 to 75 % of Arias intensity"),
    "RSD595": Family("s", "Significant duration, 5 to 95 % of Arias intensity"),
    "RSD2080": Family("s", "Significant duration, 20 to 80 % of Arias intensity"),
    "RSDV575": Family("s", "Significant duration of velocity, 5 to 75 %"),
    "RSDV595": Family("s", "Significant duration of velocity, 5 to 95 %"),
    "RSDV2080": Family("s", "Significant duration of velocity, 20 to 80 %"),
    "DB": Family("s", "Bracketed duration at a threshold in g", "threshold"),
    "DU": Family("s", "Uniform duration at a threshold in g", "threshold"),
    "HUSID": Family("s", "Time from the first sample to a percent of Arias intensity", "percent"),
    "HUSIDV": Family("s", "The same time for the integral of squared velocity", "percent"),
    "SA": Family("g", "Spectral acceleration at a period in s", "period"),
    "FAS": Family("g*s", "Smoothed Fourier amplitude at a frequency in Hz", "frequency"),
    "EAS": Family("g*s", "Smoothed effective amplitude of both horizontals", "frequency"),
}


class Measure(NamedTuple):
    """A parsed measure. Its `str` is the one spelling used in tables and files."""

    family: str
    argument: float | None = None

    def __str__(self) -> str:
        if self.argument is None:
            return self.family
        whole = FAMILIES[self.family].axis == "percent"
        return f"{self.family}({int(self.argument) if whole else float(self.argument)})"


_MEASURE = re.compile(r"([A-Z][A-Z0-9]*)(?:\((\d+\.?\d*(?:E-\d+)?|\.\d+)\))?")
_INTERVAL = re.compile(r"RSD(5|[1-9][05])([1-9][05])")
_PAPER_INTERVAL = re.compile(r"DS?_?(\d+)[-_](\d+)")


def interval_of(name: str) -> tuple[int, int] | None:
    """The two percents of a significant duration: any pair of stored Husid times.

    >>> interval_of("RSD550"), interval_of("RSD2080"), interval_of("PGA")
    ((5, 50), (20, 80), None)
    """
    match = _INTERVAL.fullmatch(name)
    if match and int(match[1]) < int(match[2]):
        return int(match[1]), int(match[2])
    return None


@lru_cache(maxsize=4096)
def try_measure(text: str) -> Measure | None:
    """The measure that `text` spells, whatever its case and blanks, or None."""
    squeezed = "".join(text.upper().split())
    if paper := _PAPER_INTERVAL.fullmatch(squeezed):
        squeezed = f"RSD{paper[1]}{paper[2]}"
    match = _MEASURE.fullmatch(squeezed)
    if not match:
        return None
    name, argument = match[1], None if match[2] is None else float(match[2])
    if name not in FAMILIES:
        return Measure(name) if argument is None and interval_of(name) else None
    axis = FAMILIES[name].axis
    if (axis is None) != (argument is None) or argument == 0:
        return None
    if axis == "percent" and argument not in HUSID_PERCENTS:
        return None
    return Measure(name, argument)


def parse_measure(text: str) -> Measure:
    """The measure that `text` spells, or an error with the nearest name.

    >>> str(parse_measure("sa(1)")), str(parse_measure("D5-75"))
    ('SA(1.0)', 'RSD575')
    """
    if measure := try_measure(text):
        return measure
    examples = {"threshold": "(0.05)", "percent": "(50)", None: ""}
    valid = [name + examples.get(family.axis, "(1.0)") for name, family in FAMILIES.items()]
    raise UsageError(f"Unknown measure {text!r}. {suggest(text, valid)}")


def parse_component(text: str) -> str:
    """The component that `text` spells, or an error with the nearest name."""
    if (name := text.strip().lower()) in COMPONENTS:
        return name
    raise UsageError(f"Unknown component {text!r}. {suggest(text, COMPONENTS)}")


def unit_of(im: str) -> str:
    """The unit of a measure."""
    name = parse_measure(im).family
    return FAMILIES[name].unit if name in FAMILIES else "s"


def column_name(im: str, component: str) -> str:
    """The table column of a measure and component."""
    return im if component == UNSTATED else f"{im}_{component}"


def columns_of(im: str) -> list[str]:
    """Every column that a table can have of a measure."""
    return [column_name(im, component) for component in (*COMPONENTS, UNSTATED)]


@lru_cache(maxsize=32_768)
def split_column(column: str) -> tuple[str, str] | None:
    """The measure and component that a column holds, or None for any other column.

    >>> split_column("sa(1)_RotD50"), split_column("PGA"), split_column("vs30")
    (('SA(1.0)', 'rotd50'), ('PGA', 'unstated'), None)
    """
    head, _, tail = column.rpartition("_")
    component = tail.strip().lower()
    if component not in COMPONENTS:
        head, component = column, UNSTATED
    measure = try_measure(head)
    return (str(measure), component) if measure else None


def sort_measures(ims: Iterable[str]) -> list[str]:
    """Measures in the order of every output: by family, then by period, percent or threshold."""
    rank = {name: index for index, name in enumerate(FAMILIES)}

    def key(im: str) -> tuple[int, str, float]:
        family, argument = parse_measure(im)
        return rank.get(family, rank["RSD2080"]), family, argument or 0.0

    return sorted(set(ims), key=key)
