"""Plain columns of numbers, with or without a time column and a line of names."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from husid.errors import InputError
from husid.formats.waveforms.channel import Channel, Channels, find_number, header_text
from husid.formats.waveforms.direction import UNKNOWN, direction_of
from husid.formats.waveforms.numbers import check_last_number, parse_floats
from husid.settings.read import spell_unit
from husid.units import ACCELERATION_IN_G

Column = NDArray[np.float32]
Named = tuple[str, Column]

_LONGEST_HEADER, _SAMPLE_BYTES = 2048, 8192
_ROW = rb'[ \t"]*[-+]?[.,]?\d[-+.,;\dEeDd" \t]*\r*'
_FIRST_ROWS = re.compile(rb"^(?:%b\n(?:[ \t\r]*\n)*){7}%b$" % (_ROW, _ROW), re.MULTILINE)
_ANY_ROW = re.compile(
    rb"^(?:%b$|[ \t]*(?:[-+]?(?:nan|inf)\b|n/a|#div|#n/a|#value|\S*[,;\t][-+]?\d*\.\d+\s*$))"
    % _ROW,
    re.MULTILINE | re.IGNORECASE,
)
_MARKUP = re.compile(rb'\s*(?:[{<]|\[\s*[\[{"\d-])')
_SEPARATORS = bytes.maketrans(b',;"', b"   ")
_DECIMAL_COMMAS = bytes.maketrans(b',;"', b".  ")
_NAME = re.compile(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_OTHER_UNIT = re.compile(r"/|^(?:[cmn]?m|in|ft|[mu%]g|counts?)$")
_NOT_ACCELERATION = re.compile(r"vel|dis|period|freq|spectr|p?s[avd]\b", re.IGNORECASE)
_STATED_UNIT = re.compile(r"\bunits?(?: *[:=] *| +(?:of|are) +)\(?([a-z][\w/^*²]*)", re.IGNORECASE)
_STATED_STEP = (
    r"\b(?:dt|time ?step|sampling interval)(?: *\(s(?:ec)?\))? *[:=] *([\d.]+)(?![\d.,]| *(?:ms|e))"
)
_STATED_RATE = r"\bsampl\w* (?:rate|frequency)(?: *\(hz\))? *[:=] *([\d.]+)"
_LONGEST_STEP = 0.5
_SET_COLUMNS = 'name them with `columns` under [read], as in ["time", "E", "N", "up"]'


def recognise(data: bytes) -> bool:
    """Whether rows of nothing but numbers begin near the top, and the file is not JSON or XML."""
    rows = _FIRST_ROWS.search(data, 0, _SAMPLE_BYTES)
    return rows is not None and rows.start() < _LONGEST_HEADER and not _MARKUP.match(data)


def read(data: bytes, columns: Sequence[str] = ()) -> Channels:
    """A component a column. `columns` names them, in place of the file's own line of names."""
    # A bad value in the first rows must be an error, and not turn those above it into a header.
    rows = _ANY_ROW.search(data, 0, _SAMPLE_BYTES)
    start = rows.start() if rows else 0
    sample = data[start : start + _SAMPLE_BYTES].rpartition(b"\n")[0]
    text = data.translate(_DECIMAL_COMMAS if _has_decimal_commas(sample) else _SEPARATORS)
    check_last_number(text, start, len(text))
    values = parse_floats(text, start)
    if not np.isfinite(values).all():
        raise InputError("some samples are not finite (NaN or infinity); mend or replace the file")
    widths = [width for line in text[start:].split(b"\n") if (width := len(line.split()))]
    width = widths[0]
    if len(set(widths[:-1])) > 1 or widths[-1] > width or sum(widths) != values.size:
        raise InputError("the rows differ in their number of values; mend or replace the file")

    if values[:2].max() in (values.size - 1, values.size - 2):
        raise InputError("it begins with its number of samples; put # before what is no sample")
    header = header_text(data[:start])
    if re.search("(?i)veloc|displac|spectr", header) and "acc" not in header.lower():
        raise InputError("its header says that it is not acceleration; give the acceleration")
    named, dt = _columns(values, width, list(columns) or _names(header, width))
    stated, rate = _STATED_UNIT.search(header), find_number(_STATED_RATE, header)
    dt = dt or find_number(_STATED_STEP, header) or (1 / rate if rate else None)
    return _channels(named, stated and spell_unit(stated[1]), dt)


def _columns(values: Column, width: int, names: list[str]) -> tuple[list[Named], float | None]:
    """The columns other than time, and the time step if one gives it."""
    if len(names) == 1 or (not names and _is_wrapped(values, width)):
        return [(names[0] if names else "", values)], None
    if values.size % width:
        raise InputError("truncated: the last row is incomplete; mend or replace the file")
    table = list(values.reshape(-1, width).T)
    if not names and width == 2 and _rises(table[0]):
        names = ["time", ""]
    if len(names) != width:
        raise InputError(f"it is not known what the {width} columns hold; {_SET_COLUMNS}")
    named = list(zip(names, table, strict=True))
    steps = [_time_step(*column) for column in named if _is_time(*column)]
    return [column for column in named if not _is_time(*column)], steps[0] if steps else None


def _has_decimal_commas(sample: bytes) -> bool:
    """Commas are decimal marks where there is no point, and something else parts the numbers."""
    if b"." in sample or b"," not in sample:
        return False
    if re.search(rb'[;"]|\d[ \t]+[-+\d]|,\d*[Ee]|(?:^|\n)\s*-?0,\d{3}', sample):
        return True
    raise InputError("its commas may be decimal marks or separators; save it with decimal points")


def _names(header: str, width: int) -> list[str]:
    """The line above the numbers, if it has a name for each column."""
    line = header.rstrip().rpartition("\n")[2].strip("#% \t\r").replace('"', "")
    for names in (re.split(r"\s*[,;\t]\s*", line), _NAME.findall(line)):
        if len(names) == width and all(names) and not re.search("[:=]", line):
            return names
    return []


def _is_wrapped(values: Column, width: int) -> bool:
    """Whether the rows are one series, as in an AT2 file without its header.

    Neighbours in a series differ less than values a row apart; in true columns it is the reverse.
    """
    if width < 4 or _rises(values[::width]):
        return width == 1
    series = values.astype(np.float64)
    return bool(
        np.abs(np.diff(series)).mean() < 0.9 * np.abs(series[width:] - series[:-width]).mean()
    )


def _rises(column: Column) -> bool:
    return bool((column[1:] > column[:-1]).all())


def _is_time(name: str, column: Column) -> bool:
    # A bare T may also be the transverse component.
    word = _BRACKETED.sub("", name).strip().lower()
    return word.startswith(("time", "sec")) or (word in ("t", "t_s") and _rises(column))


def _time_step(name: str, times: Column) -> float | None:
    """The step of a time column, or None where it only counts the samples."""
    first, last = float(times[0]), float(times[-1])
    step = (last - first) / (times.size - 1)
    # Printed times are rounded, but one missing row puts some time off by half a step.
    if step <= 0 or np.abs(times - np.linspace(first, last, times.size)).max() > 0.3 * step:
        raise InputError("the first column is not evenly spaced time; resample the record")
    if re.search(r"[(\[_ ]ms", name.lower()):
        step /= 1000
    return float(f"{step:.6g}") if step <= _LONGEST_STEP else None


def _channels(columns: Sequence[Named], unit: str | None, dt: float | None) -> Channels:
    wanted = [
        (name, column)
        for name, column in columns
        if name.lower() != "skip" and not _NOT_ACCELERATION.match(name)
    ]
    if not wanted:
        raise InputError(f"by their names, no column is acceleration; {_SET_COLUMNS}")
    channels: Channels = []
    for name, column in wanted:
        label, own_unit = _label_and_unit(name)
        if len(wanted) > 1 and not label:
            raise InputError(f"the column {name!r} names no component; {_SET_COLUMNS}")
        if column.size > 100 and _rises(column):
            raise InputError(f"a column only ever rises, so it is no acceleration; {_SET_COLUMNS}")
        channels.append(Channel(np.ascontiguousarray(column), own_unit or unit, dt, label))
    return channels


def _label_and_unit(name: str) -> tuple[str, str | None]:
    """The component and the unit in a column's name.

    >>> [_label_and_unit(name) for name in ("acc_EW (cm/s^2)", "up_g", "Acceleration")]
    [('EW', 'cm/s2'), ('up', 'g'), ('', None)]
    """
    words = re.split(r"[\s_]+", _BRACKETED.sub("", name).strip())
    bracketed = _BRACKETED.search(name)
    unit = spell_unit(bracketed[1] if bracketed else words[-1])
    stated = unit in ACCELERATION_IN_G or (bracketed and _OTHER_UNIT.search(unit))
    labels = [
        word
        for word in words
        # The 12 of "Record 12" is no azimuth.
        if direction_of(word) != UNKNOWN
        and (not word.isdigit() or len(word) == 3 or len(words) == 1)
    ]
    return labels[0] if len(labels) == 1 else "", unit if stated else None
