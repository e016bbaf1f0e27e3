"""What a header states in words, found with the one vocabulary in `vocabulary.toml`."""

import re
import tomllib
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from husid.formats.waveforms.channel import number, timestamp
from husid.package_data import data_files
from husid.settings.read import spell_unit
from husid.units import ACCELERATION_IN_G

NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"

_GAP = r"[ \t_.-]*"
_AFTER_NAME = (
    r"(?![^\W\d])\.?[ \t]*(?:[(\[](?P<unit>[^)\]\n]*)[)\]])?[ \t]*"
    r"(?P<sign>[:=,]|(?:is|are|of|in)(?=[\s:]):?)?(?=[ \t]*(?P<value>[^\n]*))"
)
_QUANTITY = re.compile(rf"({NUMBER})(?![\d.,]*\d)(?: */ *({NUMBER}))? *\(?([^\W\d]*)")
_UNIT = re.compile(
    r"\(?((?:[cmnu]?m|in|ft) */ *s(?:ec)?(?: */ *s(?:ec)?|(?:\^|\*\*)?[2²])?(?![\w/^*])"
    r"|[cmn]?m[ .·]?s\^?-2|%? ?[^\W\d][\w/^*²]*)( *[x\u00d7*] *\d\S*)?",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(r"^[^\W\d]{1,12}/|^(?:[cmn]?m|in|ft|[mu%]g|counts?|volts?)$")
_PEAK_LINE = r"(?: values?)? *(?:\(([^)\n]*)\))? *[:=]([^\n]*)"
_STEP_ROUNDING = 0.005
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0}
_NO_TIMES = ("min", "minute", "us", "µs", "km", "deg", "degree")
_HERTZ = {"hz": 1.0, "sps": 1.0, "sample": 1.0, "khz": 1e3}
_TIME = re.compile(
    r"(\d{1,4})[-/.](\d\d?)[-/.](\d{4}|\d\d?)[-T ,_]+(\d\d?):(\d\d):(\d\d(?:\.\d+)?)"
    r" *\(?([A-Z]{1,4}\b)? *(?:([-+]\d\d?)(?::?(\d\d))?)?"
)


class Statement(NamedTuple):
    """The rest of the line after a fact's name, the unit in brackets, and the `:` if it has one."""

    value: str
    unit: str
    sign: str


@cache
def _vocabulary() -> dict[str, Any]:
    (file,) = data_files("formats/waveforms", "vocabulary.toml")
    return tomllib.loads(file.read_text("utf-8"))


@cache
def _pattern(table: str, fact: str, before: str, after: str) -> re.Pattern[str]:
    words = "|".join(_vocabulary()[table][fact]).replace(" ", _GAP)
    return re.compile(f"{before}(?:{words}){after}", re.IGNORECASE | re.MULTILINE)


def statements(fact: str, header: str) -> Iterator[Statement]:
    """Each place at which a header names a fact."""
    for match in _pattern("names", fact, r"(?<![^\W_])", _AFTER_NAME).finditer(header):
        yield Statement(match["value"].strip(), (match["unit"] or "").strip(), match["sign"] or "")


def says(phrase: str, text: str) -> bool:
    """Whether some text holds a phrase of one kind, as whole words."""
    return bool(_pattern("phrases", phrase, r"(?<![^\W_])", r"(?![^\W_])").search(text))


def free_field(position: str = "", station: str = "") -> bool | None:
    """False where a sensor's position, or its station's name, puts it on a structure or deep down.

    >>> [free_field(place) for place in ("Deck: Near West Abutment", "Free Field at Pier 2", "")]
    [False, None, None]
    >>> [free_field(station=name) for name in ("Van Nuys - 7-story Hotel", "Long Valley Dam")]
    [False, None]
    """
    if says("open_ground", position):
        return None
    built = says("structure", position) or says("member", position)
    return (
        False
        if built or (says("structure", station) and not says("open_ground", station))
        else None
    )


def is_unit(unit: str) -> bool:
    """Whether some spelt text is a unit, of acceleration or not."""
    return unit in ACCELERATION_IN_G or unit in rarer_units() or bool(_OTHER_UNIT.search(unit))


def rarer_units() -> dict[str, float]:
    """Units of acceleration that only headers use, each in g."""
    return dict(_vocabulary()["units"])


def stated_unit(header: str, doubts: list[str] | None = None) -> str | None:
    """The unit of the samples. One that is not of acceleration is returned too, to be refused.

    >>> [stated_unit(text) for text in ("Acceleration in g", "UNIT: CM/SEC/SEC", "Unit 3, Main St")]
    ['g', 'cm/s2', None]
    """
    # A peak may be in another unit than the samples.
    text = _pattern("names", "peak", r"(?:\b", r"|\bmax(?:imum)?\.? acc)[^\n]*").sub("", header)
    found = {unit for found in statements("unit", text) for unit in _units(found) if is_unit(unit)}
    accelerations = {*ACCELERATION_IN_G, *rarer_units()}
    for statement in statements("acceleration", text):
        found |= {unit for unit in _units(statement)[:1] if unit in accelerations or "/" in unit}
    return _only("units", found & accelerations or found, doubts)


def _units(statement: Statement) -> list[str]:
    """The unit in brackets or after a name, or the two of "sec and g". A multiplier stays on it."""
    parts = [statement.unit] if statement.unit else re.split(r"(?i),| and ", statement.value)[:2]
    matches = (_UNIT.match(part.strip()) for part in parts)
    units = [spell_unit(m[1]) + (f"/{m[2].strip()}" if m[2] else "") for m in matches if m]
    return [unit for unit in units if unit != "in"]


def stated_peaks(header: str) -> list[tuple[str | None, list[str]]]:
    """For each line on peak acceleration, its unit if it has one, and its numbers as printed."""
    peaks: list[tuple[str | None, list[str]]] = []
    for match in _pattern("names", "peak", r"\b", _PEAK_LINE).finditer(header):
        line = re.split(r"(?i)\bat\b|@", match[2])[0]
        after = re.search(rf"{NUMBER} *([^\W\d].*)", line)
        unit = _UNIT.match((match[1] or (after[1] if after else "")).strip())
        spelt = spell_unit(unit[1]) if unit else None
        if numbers := re.findall(rf"(?<![\w^*.]){NUMBER}", line):
            peaks.append((spelt if spelt in ACCELERATION_IN_G else None, numbers))
    return peaks


def stated_step(header: str, doubts: list[str] | None = None) -> float | None:
    """The time step in s, from a step or a rate.

    >>> [stated_step(text) for text in ("Time Increment (ms): 5", "SampleRate(Hz): 50", "dt 1/80")]
    [0.005, 0.02, 0.0125]
    """
    steps = [step for step in _quantities("step", header, _SECONDS) if 0 < step <= 1]
    # Some call their step a rate, and give its unit.
    steps += filter(None, _quantities("rate", header, _SECONDS, bare=False))
    rates = [*_quantities("rate", header, _HERTZ), *_before("rate", header)]
    steps += [1 / rate for rate in rates if rate >= 1]
    if steps and max(steps) - min(steps) > _STEP_ROUNDING * max(steps):
        _only("time steps", {f"{step:g} s" for step in steps}, doubts)
        return None
    # A rate is printed exactly, and a step such as 1/60 s is not.
    return steps[-1] if steps else None


def stated_count(header: str, doubts: list[str] | None = None) -> int | None:
    """The number of samples of each component."""
    counts = {
        int(re.sub(r"\D", "", match[0]))
        for statement in statements("count", header)
        if (match := re.match(r"\d{1,3}(?:,\d{3}){1,5}\b|\d{1,18}\b(?!\.\d)", statement.value))
    }
    counts = counts or {int(count) for count in _before("count", header) if count.is_integer()}
    return (
        int(only) if (only := _only("numbers of samples", set(map(str, counts)), doubts)) else None
    )


def _quantities(
    fact: str, header: str, units: dict[str, float], bare: bool = True
) -> Iterator[float]:
    for statement in statements(fact, header):
        match = _QUANTITY.match(statement.value)
        if not match or (value := number(match[1].lower().replace("d", "e"))) is None:
            continue
        if match[2]:
            value /= number(match[2]) or float("inf")
        word = re.sub(r"(?<=\w\w)(?<!sp)s$|\W.*", "", (statement.unit or match[3]).lower())
        if word in units:
            yield value * units[word]
        elif bare and not statement.unit and word not in (*_SECONDS, *_HERTZ, *_NO_TIMES):
            yield value


def _before(fact: str, header: str) -> list[float]:
    pattern = _pattern(
        "suffixes", fact, r"(?<![\w.,:=])(\d{1,18}(?:\.\d*)?) *", r"\b(?! *(?:/|per))"
    )
    return [float(text) for text in pattern.findall(header)]


def _only(what: str, found: set[str], doubts: list[str] | None) -> str | None:
    """The one value that is stated. Between two, Husid does not guess."""
    if len(found) > 1 and doubts is not None:
        doubts.append(f"its header states different {what} ({', '.join(sorted(found))})")
    return next(iter(found)) if len(found) == 1 else None


def stated_number(fact: str, header: str) -> float | None:
    """The first number that directly follows a fact's name."""
    matches = (re.match(NUMBER, statement.value) for statement in statements(fact, header))
    return next((number(match[0]) for match in matches if match), None)


def stated_time(fact: str, header: str, near: float | None = None) -> float | None:
    """A time in seconds since 1970. Which of day and month is first must show, or fit `near`."""
    for statement in statements(fact, header):
        if not (match := _TIME.match(f"{statement.value} {statement.unit.upper()}")):
            continue
        if (ahead := _vocabulary()["zones"].get(match[7] or "UTC")) is None:
            return None
        if match[8]:
            ahead += int(match[8]) + int(f"{match[8][0]}{match[9] or 0}") / 60
        one, two, three = map(int, match.group(1, 2, 3))
        days = {(one, two, three)} if one > 31 else {(three, two, one), (three, one, two)}
        clock = [float(part) for part in match.group(4, 5, 6)]
        times = [time for day in days if day[0] > 1900 and (time := timestamp(*day, *clock))]
        if len(times) > 1:
            times = [time for time in times if near and abs(time - near) < 86400]
        return times[0] - 3600 * float(ahead) if times else None
    return None
