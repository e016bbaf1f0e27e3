"""Plain columns of numbers, under any header that states things in words, or under none."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from husid.errors import InputError
from husid.formats.limits import MAX_SAMPLES, check_samples
from husid.formats.waveforms import rows, vocabulary, worded
from husid.formats.waveforms.channel import CONVERT, Channel, Channels, header_text
from husid.formats.waveforms.direction import UNKNOWN, direction_of
from husid.formats.waveforms.numbers import check_last_number, parse_floats
from husid.settings.read import spell_unit
from husid.units import ACCELERATION_IN_G

Column = NDArray[np.float32]
Named = tuple[str, Column]

_LONGEST_BARE_HEADER = 2048
_MARKUP = re.compile(rb'\s*(?:[{<]|\[\s*[\[{"\d-])')
_NAME = re.compile(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_NOT_ACCELERATION = re.compile(r"vel|dis|period|freq|spectr|p?s[avd]\b", re.IGNORECASE)
_TIME_UNITS = ("s", "sec", "secs", "seconds", "ms", "msec", "-", "")
_COUNT, _STEP = rb"(?P<count>[1-9]\d{1,17})", rb"(?P<step>0?\.\d+|\d(?:\.\d*)?[Ee]-\d+)"
_LEAD_INS = [
    re.compile(rb"\s*%b[ \t\r]*\n" % line)
    for line in (
        _COUNT + rb"[ \t]+" + _STEP + rb"(?:[ \t][^\n]*)?",
        _STEP + rb"\s+" + _COUNT,
        _COUNT + rb"\s+" + _STEP,
        _COUNT + rb"(?P<step>)",
    )
]
_LONGEST_STEP = 0.5
_SET_COLUMNS = 'name them with `columns` under [read], as in ["time", "E", "N", "up"]'
_UNREAD = f"that is a layout that Husid does not read; {CONVERT}"


class _Body(NamedTuple):
    """The numbers, how many each row has, and the count and step of a line that led them in."""

    values: Column
    widths: NDArray[np.int32]
    promised: int | None = None
    step: float | None = None


def recognise(data: bytes) -> bool:
    """Whether rows of numbers begin near the top, and the file is not JSON or XML."""
    head = rows.with_ascii_signs(data[: rows.HEAD_BYTES])
    if _MARKUP.match(head):
        return False
    found = rows.FIRST_ROWS.search(head)
    if found is None:
        head = rows.without_remarks(head, _is_series) or b""
        found = rows.FIRST_ROWS.search(head)
    if found is None:
        return False
    header = head[: found.start()]
    return len(header) < _LONGEST_BARE_HEADER or bool(vocabulary.stated_step(header_text(header)))


def read(data: bytes, columns: Sequence[str] = ()) -> Channels:
    """A component a column. `columns` names them, in place of the file's own line of names."""
    data = rows.with_ascii_signs(data)
    _check_length(data)
    if tidied := rows.without_remarks(data, _is_series):
        # Names that were given for the file as it is would now be out of place.
        data, columns = tidied, ()
    start, stop = rows.extent(data)
    header = header_text(data[:start])
    body = _body(rows.with_blanks(data, start), start, stop)
    width, doubts = int(body.widths[0]), list[str]()
    names, prose = _names(header, width)
    count = body.promised or vocabulary.stated_count(prose, doubts)
    if count == body.values.size and len(columns) < 2 and width > 1:
        names, prose, columns = [""], header, columns[:1]
    elif len(set(body.widths[:-1].tolist())) > 1 or body.widths[-1] > width:
        row = int(np.argmax(body.widths != width)) + 1
        raise InputError(f"the rows differ in their number of values, from row {row:,}: {_UNREAD}")
    unit = vocabulary.stated_unit(prose, doubts)
    other = re.search("(?i)veloc|displac|spectr", header) and "acc" not in header.lower()
    if other and unit not in ACCELERATION_IN_G:
        raise InputError("its header says that it is not acceleration; give the acceleration")
    named, dt = _columns(body.values, width, list(columns) or names)
    channels = _channels(named, unit, dt or body.step or vocabulary.stated_step(prose, doubts))
    if len(channels) == 1 and not (columns and channels[0].label):
        channels[0].label = worded.stated_component(prose) or channels[0].label
    channels[0].warnings += doubts
    if count:
        _check_count(channels, count, whole_lines=data[stop - 1 : stop].isspace())
    worded.describe(channels, prose)
    return list(channels)


def _check_length(data: bytes) -> None:
    """Refuse too long a trace by the count of its lines, before any of it is parsed."""
    if len(data) < 2 * MAX_SAMPLES:
        return
    start, stop = rows.extent(data)
    head = rows.with_blanks(data[: start + rows.HEAD_BYTES], start)
    end = head.rfind(b"\n") + 1
    widths, values = rows.row_widths(head, start, end), parse_floats(head, start, end)
    if not len(widths) or len(widths) != head.count(b"\n", start, end):
        return  # Blank lines, or very long ones, leave the count open.
    tail = data[max(start, stop - 4096) : stop]
    lines = data.count(b"\n", start, stop - len(tail) + len(tail.rstrip())) + 1
    width = int(widths[0]) if _is_wrapped(values, int(widths[0])) else 1
    # One line may lead the numbers in, and the last may be short.
    led_in = any(pattern.match(head, start) for pattern in _LEAD_INS)
    check_samples((lines - 1 - 2 * led_in) * width + 1)


def _body(text: bytes, start: int, stop: int) -> _Body:
    """The numbers, less a first line of their count and step where they bear it out."""
    _check_end(text, start, stop)
    try:
        values = parse_floats(text, start, stop)
    except InputError as error:
        line = str(error).partition(";")[0]
        raise InputError(f"{line}; correct it, or if the file is meant so, {_UNREAD}") from None
    if not np.isfinite(values).all():
        raise InputError("some samples are not finite (NaN or infinity); mend or replace the file")
    widths = rows.row_widths(text, start, stop)
    if values.size < 2 or widths.sum() != values.size:
        raise InputError(f"the rows differ in their number of values: {_UNREAD}")
    suspect = None
    for lead in filter(None, (pattern.match(text, start) for pattern in _LEAD_INS)):
        taken = rows.row_widths(text, start, lead.end())
        count, step = int(lead["count"]), float(lead["step"] or 0) or None
        rest = _Body(values[taken.sum() :], widths[len(taken) :], count, step)
        if len(rest.widths) < 3 or rest.values[0] == count + 1:
            continue  # The first column numbers the rows.
        times = rest.values[:: rest.widths[0]]
        timed = step and rest.widths[0] > 1 and abs(times[1] - times[0] - step) < 1e-3 * step
        if count in (rest.values.size, len(rest.widths)) or timed:
            return rest
        if taken[0] != rest.widths[0] or count > 10 * np.abs(rest.values).max():
            suspect = suspect or rest
    if suspect:
        raise InputError(
            f"it begins with {suspect.promised:,}, which may be its number of samples, but "
            f"{suspect.values.size:,} follow; if the file is whole, put # before what is no sample"
        )
    return _Body(values, widths)


def _check_end(text: bytes, start: int, stop: int) -> None:
    # Some writers print an exact zero bare, which a cut number could not be told from.
    bare_zero = text[max(start, stop - 40) : stop].split()[-1:] == [b"0"]
    if not (bare_zero and _ends_as_it_was_written(text, start, stop)):
        check_last_number(text, start, stop)


def _ends_as_it_was_written(text: bytes, start: int, stop: int) -> bool:
    """Whether a last 0 stands at the end of its field, or the file has others like it."""
    lines = text[max(start, stop - 1024) : stop].rstrip().splitlines()
    aligned = len(lines) > 1 and len(lines[-1]) == len(lines[-2].rstrip())
    return aligned or b"0" in text[start : start + rows.HEAD_BYTES].split()[:-1]


def _check_count(channels: Sequence[Channel], count: int, whole_lines: bool) -> None:
    """Hold samples to the header's count. An excerpt that ends with a line is kept, as unfit."""
    found = channels[0].values.size
    # Some count the steps, and not the samples.
    if found in (count, count + 1):
        return
    if found > count:
        if channels[0].values[count:].any() or found > count + 10:
            raise InputError(f"{found:,} samples where the header states {count:,}: {_UNREAD}")
        for channel in channels:
            channel.values = channel.values[:count]
    elif not whole_lines:
        raise InputError(
            f"truncated: {found:,} of the header's {count:,} samples; download it again"
        )
    else:
        channels[0].warnings.append(
            f"it holds only {found:,} of the {count:,} samples that its header states, so it is "
            "marked poor_quality; fetch the whole record, or correct the header"
        )
        for channel in channels:
            channel.metadata["poor_quality"] = True


def _columns(values: Column, width: int, names: list[str]) -> tuple[list[Named], float | None]:
    """The columns other than time, and the time step if one gives it."""
    timed = width > 1 and len(names) in (0, width - 1) and _rises(values[::width])
    if timed and (names or width == 2):
        names = ["time", *(names or [""])]
    if len(names) == 1 or (not names and _is_wrapped(values, width)):
        return [(names[0] if names else "", values)], None
    if values.size % width:
        raise InputError("truncated: the last row is incomplete; mend or replace the file")
    if len(names) != width:
        raise InputError(f"it is not known what the {width} columns hold; {_SET_COLUMNS}")
    named = list(zip(names, values.reshape(-1, width).T, strict=True))
    steps = [_time_step(*column) for column in named if _is_time(*column)]
    return [column for column in named if not _is_time(*column)], steps[0] if steps else None


def _names(header: str, width: int) -> tuple[list[str], str]:
    """The names of the columns, with any units from a row below them, and the header's rest."""
    lines = [line for line in header.splitlines() if re.search(r"[^\W_]", line)]
    above = [_cells(line, width) for line in lines[-2:]]
    if len(above) == 2 and all(above) and _are_units(above[1]):
        names = [
            name if _BRACKETED.search(name) else f"{name} ({unit.strip('()[]')})"
            for name, unit in zip(*above, strict=True)
        ]
        return names, "\n".join(lines[: -2 if width > 1 else -1])
    for fact in ("columns", "component"):
        for statement in vocabulary.statements(fact, header):
            listed = _cells(statement.value, width) or _cells(statement.value, width - 1)
            if statement.sign and len(listed) > 1 and any(map(_is_series, listed)):
                return listed, header
    names = above[-1] if above else []
    # Above a single series, a line may be its name and say more besides.
    return names, "\n".join(lines[:-1]) if len(names) > 1 and all(
        map(_is_series, names)
    ) else header


def _cells(line: str, width: int) -> list[str]:
    line = line.strip("#% \t\r").replace('"', "")
    for names in (re.split(r"\s*[,;\t]\s*", line), _NAME.findall(line)):
        if len(names) == width and all(names) and not re.search("[:=]", line):
            return names
    return []


def _are_units(cells: Sequence[str]) -> bool:
    units = [spell_unit(cell.strip("()[]")) for cell in cells]
    known = [vocabulary.is_unit(unit) for unit in units]
    return (any(known) or "-" in units) and all(
        k or unit in _TIME_UNITS for k, unit in zip(known, units, strict=True)
    )


def _is_series(name: str) -> bool:
    """Whether a column's name is that of time, of acceleration or of a component."""
    label = _label_and_unit(name)[0]
    return bool(re.match(r"(?i)\W*(?:time|sec|acc)", name) or label[:1].isalpha())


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
    step = (last - first) / max(times.size - 1, 1)
    # Printed times are rounded, but one missing row puts some time off by half a step.
    if step <= 0 or np.abs(times - np.linspace(first, last, times.size)).max() > 0.3 * step:
        raise InputError("the first column is not evenly spaced time; resample the record")
    if re.search(r"[(\[_ ]ms", name.lower()):
        step /= 1000
    return float(f"{step:.6g}") if step <= _LONGEST_STEP else None


def _channels(columns: Sequence[Named], unit: str | None, dt: float | None) -> list[Channel]:
    wanted = [
        (name, column)
        for name, column in columns
        if name.lower() != "skip" and not _NOT_ACCELERATION.match(name)
    ]
    if not wanted:
        raise InputError(f"by their names, no column is acceleration; {_SET_COLUMNS}")
    channels = []
    for name, column in wanted:
        label, own_unit = _label_and_unit(name)
        if len(wanted) > 1 and not label:
            raise InputError(f"the column {name!r} names no component; {_SET_COLUMNS}")
        if column.size > 100 and _rises(column):
            raise InputError(f"a column only ever rises, so it is no acceleration; {_SET_COLUMNS}")
        channel = Channel(np.ascontiguousarray(column), own_unit or unit, dt, label)
        if in_g := vocabulary.rarer_units().get(channel.unit or ""):
            channel.values, channel.unit = column * np.float64(in_g), "g"
        channels.append(channel)
    return channels


def _label_and_unit(name: str) -> tuple[str, str | None]:
    """The component and the unit in a column's name.

    >>> [_label_and_unit(name) for name in ("acc_EW (cm/s^2)", "up_g", "Acceleration")]
    [('EW', 'cm/s2'), ('up', 'g'), ('', None)]
    """
    words = re.split(r"[\s_]+", _BRACKETED.sub("", name).strip())
    bracketed = _BRACKETED.search(name)
    unit = spell_unit(bracketed[1] if bracketed else words[-1])
    stated = unit in ACCELERATION_IN_G or (bracketed and vocabulary.is_unit(unit))
    labels = [
        word
        for word in words
        # The 12 of "Record 12" is no azimuth.
        if direction_of(word) != UNKNOWN
        and (not word.isdigit() or len(word) == 3 or len(words) == 1)
    ]
    return labels[0] if len(labels) == 1 else "", unit if stated else None
