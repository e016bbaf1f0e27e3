"""The kernels that read decimal numbers from text."""

import sys

import numpy as np

from husid.compiled import OutHalves, OutSingles, Text, inline, kernel
from husid.lanes import lowest_bit, word_at

_SPACE, _PLUS, _MINUS, _POINT, _ZERO = b" +-.0"
_TAB, _RETURN = b"\t\r"
_LOWER_CASE, _D, _E = b" de"

_MOST_DIGITS = 18  # what a signed 64-bit integer always holds
_EXACT_POWER = 22  # 1e22 is the last power of ten that a double holds exactly
_EXACT_MANTISSA = 2**53
_POWERS = np.array([float(f"1e{power}") for power in range(100)])

# Words of eight bytes, the first in the lowest bits. Products that overflow lose only spare bits.
_IN_WORDS = sys.byteorder == "little"
_EACH = 0x0101010101010101
_EACH_OF_HALF = 0x01010101
_WORD_ROOM = 24
_PEER_WIDTH = 15
RUN = 512
"""The fields that `scan_peers` takes at a time."""
_POSITIVE, _NEGATIVE = (int.from_bytes(head, "little") for head in (b"   .", b"  -."))


@inline
def _byte(text: Text, at: int) -> int:
    """The byte at a position, and a blank past the end."""
    # An unsigned index spares Numba's test for a negative one.
    return np.int64(text[np.uint64(at)]) if at < len(text) else _SPACE  # type: ignore[return-value]


@inline
def _is_blank(byte: int) -> bool:
    return (byte == _SPACE) | ((byte >= _TAB) & (byte <= _RETURN))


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


@inline
def _digits_of(word: int, count: int) -> int:
    """The value of the first `count` digits of a word, from one to eight (Lemire 2021)."""
    word = (word << 8 * (8 - count)) & 0x0F * _EACH
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word * 10_000 + (word >> 32)) & 0xFFFFFFFF


@inline
def _non_digits(word: int) -> int:
    """A word whose lowest set bit is in the first byte that is no digit."""
    values = word ^ _ZERO * _EACH
    return (values | (values + 0x76 * _EACH)) & _EACH << 7


@inline
def _exponent(word: int) -> int:
    """The power of ten in a word that begins as `-02` does, or else a vast one."""
    sign = word & 0xFF
    plain = ((sign == _MINUS) | (sign == _PLUS)) & (_non_digits(word >> 8) & 0xFFFF == 0)
    size = 10 * (word >> 8 & 0x0F) + (word >> 16 & 0x0F)
    return size * (_PLUS + 1 - sign) if plain else 1000


@inline
def _half(value: int) -> int:
    """The low half of a word. Numba widens every result, and AVX2 multiplies only halves."""
    return np.uint32(value)  # type: ignore[return-value]


@inline
def _four_digits(half: int) -> tuple[int, bool]:
    """The value of four digits, and whether they all are."""
    values = _half(half ^ _ZERO * _EACH_OF_HALF)
    plain = _half(values | _half(values + 0x76 * _EACH_OF_HALF)) & _EACH_OF_HALF << 7 == 0
    pairs = _half(_half(values * 10) + (values >> 8)) & 0x00FF00FF
    return _half(_half(pairs * 100) + (pairs >> 16)) & 0xFFFF, plain


@inline
def _peers(lead: int, high: int, low: int, rest: int) -> tuple[int, int]:
    """The digits of a field such as `  -.1234567E-02`, and the power of ten that divides them.

    It comes in quarters, with the byte after it. The power is a vast one if it is no such field.
    """
    first, first_plain = _four_digits(high)
    last, last_plain = _four_digits(_half(low << 8) | _ZERO)
    size, size_plain = _four_digits(_half(rest << 8) & 0xFFFF0000 | _ZERO * 0x0101)
    sign = rest & 0xFF
    fits = ((lead == _POSITIVE) | (lead == _NEGATIVE)) & (low >> 24 == _E - _LOWER_CASE)
    fits &= first_plain & last_plain & size_plain & ((sign == _MINUS) | (sign == _PLUS))
    power = _half(7 + size if sign == _MINUS else 7 - size)
    return first * 1000 + last, power if fits & _is_blank(rest >> 24) else 1000


@kernel
def scan_peers(text: Text, at: int, out: OutSingles, room: OutHalves) -> tuple[int, int]:
    """Like `scan` from a count of 0, for whole runs of the fields that fill PEER's files.

    A run is first copied to `room`, a row a quarter, so that the compiler vectorises its parsing.
    """
    count = 0
    while _IN_WORDS:
        end, found = at, 0
        while found < RUN and end + _WORD_ROOM <= len(text):
            if _TAB <= text[np.uint64(end)] <= _RETURN:
                end += 1
                continue
            for quarter in range(4):
                room[np.uint64(quarter * RUN + found)] = word_at(text, end + 4 * quarter)
            end, found = end + _PEER_WIDTH, found + 1
        others = False
        for field in range(found):
            digits, power = _peers(
                room[field], room[RUN + field], room[2 * RUN + field], room[3 * RUN + field]
            )
            room[RUN + field], room[2 * RUN + field] = digits, power
            others |= _half(power) > _EXACT_POWER
        if others or not found:
            break
        run = out[count:]
        for field in range(found):
            value = np.float32(np.int32(room[RUN + field]) / _POWERS[room[2 * RUN + field]])
            run[field] = -value if room[field] == _NEGATIVE else value
        at, count = end, count + found
    return at, count


@inline
def _usual(text: Text, at: int) -> tuple[int, float]:
    """The end and value of a number such as `-1.234567E-02` or `0.012345`, or else NaN.

    Read a word at a time, it needs no branch on its blanks and sign, which cannot be predicted.
    """
    head = word_at(text, at)
    others = head ^ _POINT * _EACH
    lead = lowest_bit((others - _EACH) & ~others & _EACH << 7) >> 3
    if lead > 7:
        return at, np.nan
    # What precedes the point is moved to the top of the word, and peeled off from there.
    head = ((head ^ _SPACE * _EACH) << 8) << 8 * (7 - lead)
    unit = ((head >> 56) & 0xFF) ^ _SPACE ^ _ZERO
    has_unit = unit <= 9
    head <<= 8 * has_unit
    negative = head >> 56 == _MINUS ^ _SPACE
    head <<= 8 * negative

    tail = word_at(text, at + lead + 1)
    count = lowest_bit(_non_digits(tail)) >> 3
    if (head != 0) | (count == 0) | (count > 7):
        return at, np.nan
    mantissa = unit * has_unit * _POWERS[np.uint64(count)] + _digits_of(tail, count)
    end, power = at + lead + 1 + count, -count

    rest = word_at(text, end)
    if rest & 0xFF | _LOWER_CASE == _E:
        end, power, rest = end + 4, power + _exponent(rest >> 8), rest >> 32
    if not _is_blank(rest & 0xFF) or not -_EXACT_POWER <= power <= 0:
        return at, np.nan
    return end, (1 - 2 * negative) * (mantissa / _POWERS[np.uint64(-power)])


@kernel
def scan(text: Text, at: int, out: OutSingles, count: int) -> tuple[int, int]:
    """Append the numbers from position `at` on to `out[:count]`, as far as they are plain.

    Returns the position of the first token left to the caller, or the length of the text, and the
    new count. Each number takes two bytes or more, but for the last; `out` must have that room.
    """
    while True:
        while _IN_WORDS and at + _WORD_ROOM <= len(text):
            if _TAB <= text[np.uint64(at)] <= _RETURN:
                at += 1
                continue
            end, value = _usual(text, at)
            if value != value:
                break
            out[np.uint64(count)] = value
            at, count = end, count + 1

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
