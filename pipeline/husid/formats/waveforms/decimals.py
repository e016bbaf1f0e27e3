"""The kernel that reads decimal numbers from text."""

import numpy as np

from husid.compiled import OutSingles, Text, inline, kernel

_SPACE, _PLUS, _MINUS, _POINT, _ZERO = b" +-.0"
_TAB, _RETURN = b"\t\r"
_LOWER_CASE, _D, _E = b" de"

_MOST_DIGITS = 18  # what a signed 64-bit integer always holds
_EXACT_POWER = 22  # 1e22 is the last power of ten that a double holds exactly
_EXACT_MANTISSA = 2**53
_POWERS = np.array([float(f"1e{power}") for power in range(100)])


@inline
def _byte(text: Text, at: int) -> int:
    """The byte at a position, and a blank past the end."""
    # An unsigned index spares Numba's test for a negative one.
    return np.int64(text[np.uint64(at)]) if at < len(text) else _SPACE  # type: ignore[return-value]


@inline
def _is_blank(byte: int) -> bool:
    return byte == _SPACE or _TAB <= byte <= _RETURN


@inline
def _digits(text: Text, at: int, value: int) -> tuple[int, int]:
    """Append a run of digits to `value`. Returns where it ends, and the new value."""
    while True:
        digit = _byte(text, at) - _ZERO
        if (digit < 0) | (digit > 9):
            return at, value
        at, value = at + 1, 10 * value + digit


@inline
def _sign(text: Text, at: int) -> tuple[int, int]:
    """Pass an optional sign, without a branch: a waveform's signs cannot be predicted."""
    byte = _byte(text, at)
    return at + ((byte == _MINUS) | (byte == _PLUS)), 1 - 2 * (byte == _MINUS)


@inline
def _is_bare_exponent(text: Text, at: int) -> bool:
    """Whether a minus may begin an exponent without its E, rather than a number that touches."""
    return _byte(text, at) == _MINUS and _byte(text, _digits(text, at + 1, 0)[0]) != _POINT


@inline
def _scaled(mantissa: int, power: int) -> float:
    """mantissa * 10**power, or NaN unless it surely rounds to the float32 that `float` leads to."""
    if abs(power) >= len(_POWERS):
        return np.nan
    scale = _POWERS[abs(power)]
    value: float = mantissa / scale if power < 0 else mantissa * scale
    if mantissa <= _EXACT_MANTISSA and abs(power) <= _EXACT_POWER:
        return value  # one rounding of exact operands
    return value if np.float32(value * (1 - 1e-15)) == np.float32(value * (1 + 1e-15)) else np.nan


@kernel
def scan(text: Text, at: int, out: OutSingles, count: int) -> tuple[int, int]:
    """Append the numbers from position `at` on to `out[:count]`, as far as they are plain.

    Returns the position of the first token left to the caller, or the length of the text, and the
    new count. Each number takes two bytes or more, but for the last; `out` must have that room.
    """
    while True:
        while at < len(text) and _is_blank(_byte(text, at)):
            at += 1
        first, sign = _sign(text, at)
        end, mantissa = _digits(text, first, 0)
        digits, power = end - first, 0
        has_point = _byte(text, end) == _POINT
        if has_point:
            first = end + 1
            end, mantissa = _digits(text, first, mantissa)
            digits, power = digits + end - first, first - end
        if not 0 < digits <= _MOST_DIGITS:
            return at, count

        if _D <= _byte(text, end) | _LOWER_CASE <= _E:
            first, exponent_sign = _sign(text, end + 1)
            end, exponent = _digits(text, first, 0)
            if not 0 < end - first <= 3:
                return at, count
            power += exponent_sign * exponent
        elif has_point and _is_bare_exponent(text, end):
            return at, count

        value = _scaled(mantissa, power)
        following = _byte(text, end)
        if value != value or not (_is_blank(following) or following == _MINUS):
            return at, count
        out[np.uint64(count)] = sign * value
        at, count = end, count + 1
