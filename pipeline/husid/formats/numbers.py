"""The numbers of a text waveform, parsed quickly."""

import re

import numpy as np
from numpy.typing import NDArray

from husid.errors import InputError
from husid.measures.decimals import scan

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
    at, count = scan(text, at, values, 0)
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
