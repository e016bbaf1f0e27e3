import random
from contextlib import suppress
from itertools import product

import numpy as np
import pytest

from husid.errors import InputError
from husid.formats.waveforms.decimals import RUN, scan_peers
from husid.formats.waveforms.numbers import parse_floats


def assert_as_numpy(tokens, separator=" "):
    with np.errstate(over="ignore"):
        expected = np.array(tokens, np.float32)
    assert parse_floats(separator.join(tokens).encode()).tobytes() == expected.tobytes()


@pytest.mark.parametrize("separator", [" ", "\t", "\r\r\n", "  \n\n"])
def test_any_spelling_gives_numpys_value(separator):
    rng = random.Random(separator)

    def digits(least, most):
        return "".join(rng.choices("0123456789", k=rng.randint(least, most)))

    def token():
        mantissa = rng.choice(
            [digits(1, 22), f"{digits(1, 9)}.", f"{digits(0, 9)}.{digits(1, 22)}"]
        )
        exponent = rng.choice(["", f"e{digits(1, 2)}", f"E-{digits(1, 4)}", f"E+{digits(1, 2)}"])
        return rng.choice(["", "+", "-"]) + mantissa + exponent

    assert_as_numpy([token() for _ in range(5000)], separator)


@pytest.mark.parametrize("form", ["%.7E", "%.6f", "%g", "%.17g", "%.18e"])
def test_the_whole_range_of_float32(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-48, 41, 20_000)
    assert_as_numpy([form % value for value in values])


@pytest.mark.parametrize("form", ["%.15e", "%.16e", "%.17e"])
def test_numbers_halfway_between_two_float32(form):
    rng = np.random.default_rng(1)
    low = np.float32(rng.random(5000) * 10.0 ** rng.integers(-40, 30, 5000))
    halfway = (low.astype(float) + np.nextafter(low, np.float32(np.inf))) / 2
    assert_as_numpy([form % value for value in halfway])


def test_special_values():
    assert_as_numpy(["nan", "-Inf", "+infinity", "NaN", "-0.0", "1e39", "1e-999", "16777217"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (b"  -.13E-03   .25E+01", [-0.00013, 2.5]),
        (b"1.5D+02 2d-1", [150, 0.2]),
        (b"-.1234567E-03-.7654321E+00", [-0.0001234567, -0.7654321]),
        (b"-100.250-200.500-12", [-100.25, -200.5, -12]),
        (b"-123456-654321", [-123456, -654321]),
        (b" .1234567-100 .5-002-.5", [0, 0.005, -0.5]),
        (b"1 2 3", [1, 2, 3]),
        (b" \r\n", []),
        (b"", []),
    ],
)
def test_fortran_forms(text, expected):
    values = parse_floats(text)
    assert values.dtype == np.float32
    np.testing.assert_array_equal(values, np.float32(expected))


def test_only_the_slice_is_read():
    data = b"NPTS=3\n1 2 345 end"
    assert parse_floats(data, 7, 13).tolist() == [1, 2, 34]
    assert parse_floats(data, 7, -4).tolist() == [1, 2, 345]
    assert parse_floats(data, 99).size == parse_floats(data, 9, 7).size == 0


@pytest.mark.parametrize(
    "token", ["-", ".", "1e", ".13E-", "1.02.0", "1,5", "1_0", "1+2", "0x10", "****", "nano", "\0"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_errors_name_the_line_and_token(token, end):
    with pytest.raises(InputError) as error:
        parse_floats(f"header{end}1 2{end}3 {token} 4".encode(), 6)
    assert f"line 3 holds {token!r}" in str(error.value)


def test_real_files(shared):
    waveforms = shared / "data/waveforms"
    for pattern, header in (("peer/download-e/*.AT2", 4), ("esm/turkey-2023/*HNE*ACC.ASC", 64)):
        paths = sorted(waveforms.glob(pattern))
        assert paths
        for path in paths:
            body = path.read_bytes().split(b"\n", header)[-1]
            assert (
                parse_floats(body).tobytes() == np.fromstring(body, np.float32, sep=" ").tobytes()
            )


@pytest.mark.parametrize(
    "form", ["  -.1234567E-02", "   .7654321E+01", " -1.234567e-03", "\n0.012345"]
)
def test_a_usual_number_with_any_one_byte_changed_is_read_as_at_the_end_of_a_file(form):
    """Numbers are read a word at a time, but a byte at a time near the end of the text."""

    def outcome(text):
        try:
            return parse_floats(text).tobytes()
        except InputError:
            return None

    for at in range(len(form) + 1):
        for byte in range(256):
            field = bytearray(f"{form} ".encode())
            field[at] = byte
            alone, among = outcome(b" 1" + field), outcome(b" 1" + field + b" " * 40)
            assert alone == among, bytes(field)
            with suppress(ValueError), np.errstate(over="ignore"):
                plain = np.array([float(token) for token in (b" 1" + field).split()], np.float32)
                assert b"_" in field or among == plain.tobytes(), bytes(field)


@pytest.mark.parametrize("form", [b"  -.1234567E-02 ", b"   .7654321E+01\n"])
def test_a_field_of_peers_with_any_one_byte_changed_is_its_value_or_is_left(form):
    out, room, taken = np.empty(9, np.float32), np.empty(4 * RUN, np.uint32), 0
    for at, byte in product(range(len(form)), range(256)):
        field = bytearray(form)
        field[at] = byte
        text = np.frombuffer(bytes(field) + b"\n" * 8, np.uint8)
        if scan_peers(text, 0, out, room)[1]:
            assert [out[0]] == [np.float32(token) for token in bytes(field).split()], field
            taken += 1
    assert taken > 7 * 10


@pytest.mark.parametrize("count", [1, 2, RUN, RUN + 1, RUN + 2, 3 * RUN])
@pytest.mark.parametrize("odd", ["  -.0000000E+00", "   .1234567E-16", "   .1234567E+08", " 1.5"])
def test_runs_of_peers_fields_are_read_around_any_other_number(count, odd):
    rng = np.random.default_rng(count)
    parts = (
        rng.choice([" ", "-"], count),
        rng.integers(0, 10**7, count),
        rng.integers(-15, 8, count),
    )
    usual = [
        f"  {sign}.{digits:07}E{power:+03}" for sign, digits, power in zip(*parts, strict=True)
    ]
    for at in (0, count // 2, count):
        fields = [*usual[:at], odd, *usual[at:]]
        text = "\r\n".join("".join(fields[n : n + 5]) for n in range(0, len(fields), 5))
        expected = np.array([float(field) for field in fields], np.float32)
        assert parse_floats(text.encode()).tobytes() == expected.tobytes()
