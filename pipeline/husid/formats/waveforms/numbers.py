"""The numbers of a text waveform, parsed quickly and held to the count that its header promises."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from husid.errors import InputError
from husid.formats.limits import check_samples
from husid.formats.waveforms.decimals import RUN, scan, scan_peers

# What the kernel leaves: long mantissas, extreme exponents, nan and inf. Fortran drops the E from
# an exponent of three digits, as in .1234567-100.
_NUMBER = re.compile(
    rb"""(?: (?P<mantissa> [+-]? (?: \d+\.\d* | \.\d+ ) ) (?P<exponent> [+-]\d{3} )
           | [+-]? (?: (?: \d+ (?: \.\d* )? | \.\d+ ) (?: [ed][+-]?\d+ )? | nan | inf(?:inity)? )
         ) (?= [\s-] | \Z )""",
    re.VERBOSE | re.IGNORECASE,
)
_TOKEN = re.compile(rb"\S{1,40}")


def parse_floats(data: bytes, start: int = 0, stop: int | None = None) -> NDArray[np.float32]:
    """All blank-separated numbers of `data[start:stop]`, as the float32 that NumPy would give.

    Fortran's forms are read too: D exponents, and negative numbers that touch the one before.
    Anything else raises an InputError with its line, counted from the start of `data`.

    >>> parse_floats(b" -.25E+01  1.5D0-2.0 nan").tolist()
    [-2.5, 1.5, -2.0, nan]
    """
    at, stop, _ = slice(start, stop).indices(len(data))
    text = np.frombuffer(data, np.uint8, stop)
    values = np.empty(max(stop - at, 0) // 2 + 1, np.float32)
    at, count = scan_peers(text, at, values, np.empty(4 * RUN, np.uint32))
    at, count = scan(text, at, values, count)
    while at < stop:
        number = _NUMBER.match(data, at, stop)
        if not number:
            raise _not_a_number(data, at, stop)
        spelt = number.expand(rb"\1e\2") if number["exponent"] else number[0]
        with np.errstate(over="ignore"):
            values[count] = float(spelt.lower().replace(b"d", b"e"))
        at, count = scan(text, number.end(), values, count + 1)
    return values[:count].copy()


def _not_a_number(data: bytes, at: int, stop: int) -> InputError:
    line = 1 + (data.count(b"\n", 0, at) or data.count(b"\r", 0, at))
    token = next(_TOKEN.finditer(data, at, stop))[0].decode(errors="replace")
    return InputError(
        f"line {line} holds {token!r} where a number should be; mend it or fetch the file again"
    )


_AGAIN = "download it again"
_TAIL_BYTES = 640
_LONGEST_LINE = 10
_FILM_STEP = 0.005
_D_EXPONENTS = bytes.maketrans(b"Dd\0", b"EE?")


def counted_values(data: bytes, start: int, stop: int, count: int) -> NDArray[np.float32]:
    """Exactly `count` blank-separated numbers. Zeros that only fill the last line are dropped."""
    check_samples(count)
    check_last_number(data, start, stop)
    values = parse_floats(data, start, stop)
    surplus = values[count:]
    if 0 < surplus.size < _LONGEST_LINE and not surplus.any():
        values = values[:count]
    check_count(values.size, count)
    return values


def check_count(found: int, promised: int) -> None:
    """Refuse a trace of another length than its header states."""
    if found < promised:
        raise InputError(f"truncated: {found:,} of the header's {promised:,} samples; {_AGAIN}")
    if found > promised:
        raise InputError(f"{found:,} samples where the header states {promised:,}; {_AGAIN}")


def check_last_number(data: bytes, start: int, stop: int) -> None:
    """Refuse a file cut inside its last number, where `.12E-04` would be read as `.12`.

    The sign of it is a last number with less after its point than all those before it.
    """
    *before, last = data[max(start, stop - _TAIL_BYTES) : stop].split()[1:] or [b""]
    if len(before) < 3 or _decimals(last) >= _decimals(before[-1]):
        return
    if len({_decimals(token) for token in before}) > 1:
        return
    # On a complete line, a shorter number is a person's edit, unless it has lost its exponent.
    line_is_whole = data[stop - 1 : stop].isspace()
    if line_is_whole and (b"e" not in before[-1].lower() or not last.strip(b"+-.0")):
        return
    raise InputError(f"truncated inside its last number, {last.decode('latin-1')!r}; {_AGAIN}")


def _decimals(token: bytes) -> int:
    return len(token.rpartition(b".")[2]) if b"." in token else 0


def fixed_width_values(lines: Sequence[str], width: int, count: int) -> NDArray[np.float64]:
    """The first `count` numbers of lines in a Fortran format, in which numbers may touch.

    >>> fixed_width_values(["   1.5-123.4", "  -2.0", "End"], 6, 3).tolist()
    [1.5, -123.4, -2.0]
    """
    check_samples(count)
    rows, found = [], 0
    for line in filter(None, map(str.rstrip, lines)):
        if found >= count:
            break
        if width < 1 or len(line) % width:
            raise InputError(f"truncated or damaged at the line {line[:80]!r}; {_AGAIN}")
        rows.append(line)
        found += len(line) // width
    check_count(found, count)
    if not rows:
        return np.empty(0)
    text = "".join(rows).encode("ascii", "replace").translate(_D_EXPONENTS)
    try:
        return np.frombuffer(text, f"S{width}").astype(np.float64)
    except ValueError as error:
        raise InputError(f"damaged samples ({error}); {_AGAIN}") from None


def evenly_spaced(pairs: NDArray[np.floating[Any]]) -> tuple[NDArray[np.float64], float]:
    """Values and their step from alternating times and values, as digitised from film.

    The film was traced with straight lines, so that is how uneven points are joined.

    >>> values, step = evenly_spaced(np.array([0, 0, 0.004, 4, 0.012, 0]))
    >>> values.tolist(), step
    ([0.0, 3.5, 1.0], 0.005)
    """
    times, values = pairs[::2].astype(np.float64), pairs[1::2].astype(np.float64)
    if times.size < 2 or not np.isfinite(pairs).all() or times[-1] <= times[0]:
        raise InputError(f"its times or values are damaged; {_AGAIN}")
    # Digitisers step back a little now and then.
    onward = np.maximum.accumulate(times)
    if (onward - times).max() > _FILM_STEP * 10:
        raise InputError(f"its times run backwards; {_AGAIN}")
    gaps = np.diff(times)
    if np.ptp(gaps) < 1e-3 * gaps.mean():
        return values, float(f"{gaps.mean():.6g}")
    check_samples(count := int((onward[-1] - onward[0]) / _FILM_STEP + 1e-6) + 1)
    return np.interp(onward[0] + _FILM_STEP * np.arange(count), onward, values), _FILM_STEP


def film_pairs(lines: Sequence[str], count: int) -> NDArray[np.float64]:
    """The `count` times and values of Caltech's Volume 1, as 10F7.3 with or without a margin."""
    rows = (line.rstrip() for line in lines)
    cut = [row[1:] if len(row) % 7 == 1 and row[0] == " " else row for row in rows]
    return fixed_width_values(cut, 7, 2 * count)
