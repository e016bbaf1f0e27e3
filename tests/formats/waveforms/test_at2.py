import codecs
import tracemalloc

import numpy as np
import pytest

from tests.formats.waveforms.samples import at2, at2_body, motion, read_one, refusal, samples_of

VALUES = motion(npts=403)
CLEAN = at2(VALUES)
COUNT_LINE = b"NPTS=    403, DT=  0.0100 SEC"
HEADER, BODY = CLEAN[: CLEAN.index(b"SEC\n") + 4], at2_body(VALUES).encode()


def test_samples_time_step_and_names():
    reading = read_one(CLEAN)
    (trace,) = reading.traces
    np.testing.assert_allclose(reading.samples[0], VALUES, rtol=2e-7)
    assert (trace.npts, trace.dt, trace.channel) == (403, 0.01, "90")
    assert trace.metadata["event_name"] == "Testville"
    assert trace.metadata["event_time"] == "1971-02-09"
    assert trace.metadata["station_name"] == "Hill Top"
    assert reading.depends == []


@pytest.mark.parametrize(
    "variant",
    [
        CLEAN.replace(b"\n", b"\r\n"),
        CLEAN.replace(b"\n", b"\r\r\n"),
        CLEAN.replace(b"\n", b"\r"),
        CLEAN.replace(b"\n", b"\n\n"),
        CLEAN.rstrip(),
        CLEAN + b"*** End Data ***\n\n",
        CLEAN + b"\x1a",
        CLEAN.rstrip() + b"  0.0000000E+00  0.0000000E+00\n",
        CLEAN.lower(),
        codecs.BOM_UTF8 + CLEAN,
        CLEAN.decode().encode("utf-16"),
        CLEAN.decode().encode("utf-16-le"),
        b"For the bridge\n\n" + CLEAN,
        b"".join(b"# " + line for line in HEADER.splitlines(True)) + BODY,
        BODY + HEADER,
        CLEAN.replace(COUNT_LINE, b"NPTS=  403, DT=   .01000SEC,   4 POLE @ 25.0 HZ"),
        CLEAN.replace(COUNT_LINE, b"NPTS=   403, dt=  .01000"),
        CLEAN.replace(COUNT_LINE, b"NPTS=403,DT=1.0E-02 SEC"),
        CLEAN.replace(COUNT_LINE, b"DT= 0.01 SEC, NPTS= 403"),
        CLEAN.replace(COUNT_LINE, b"403    0.0100    NPTS, DT"),
    ],
    ids=lambda _: "",
)
def test_layouts_give_the_same_trace(variant):
    (trace,), (clean,) = read_one(variant).traces, read_one(CLEAN).traces
    assert (trace.digest, trace.channel) == (clean.digest, clean.channel)


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("BIG HILL 07/21/86 14:42, TOWN, 360 (CDMG STATION 1)", ("BIG HILL", "1986-07-21", "TOWN")),
        ("PEAK EQ, 10/28/83, 14:06, LAB (CELLAR), 360", ("PEAK EQ", "1983-10-28", "LAB (CELLAR)")),
        ("OLD MINE OCT 16, 1999  02:47, MIN, 360", ("OLD MINE", "1999-10-16", "MIN")),
        ("LAKE 11/12/99, 1060, 360 (A STATION)", ("LAKE", "1999-11-12", "1060")),
        ("Düzce, Turkey, 1/2/2003, Dam, Crest, 360", ("Düzce, Turkey", "2003-01-02", "Dam, Crest")),
    ],
)
def test_title_lines(title, expected):
    data = CLEAN.replace(b"Testville, 2/9/1971, Hill Top, 90", title.encode("cp1252"))
    (trace,) = read_one(data).traces
    names = ("event_name", "event_time", "station_name")
    assert (*map(trace.metadata.get, names), trace.channel) == (*expected, "360")


def test_a_stated_unit_and_step_go_before_the_options():
    in_gal = CLEAN.replace(b"UNITS OF G", b"UNITS OF CM/S/S")
    reading = read_one(in_gal, unit="g", dt=0.5)
    np.testing.assert_allclose(reading.samples[0], VALUES / 980.665, rtol=3e-7)
    assert reading.traces[0].dt == 0.01


def test_a_missing_unit_is_asked_for():
    bare = COUNT_LINE + b"\n" + BODY
    assert "--unit" in refusal(bare)
    assert read_one(bare).depends == ["read"]
    np.testing.assert_array_equal(samples_of(bare, unit="g"), samples_of(CLEAN))


@pytest.mark.parametrize("quantity", [b"VELOCITY", b"DISPLACEMENT"])
def test_other_quantities_are_companions(quantity):
    assert read_one(CLEAN.replace(b"ACCELERATION", quantity), unit="g").kind == "companion"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (CLEAN[:60], "cut short"),
        (HEADER, "truncated"),
        (CLEAN[:-16], "402 of the header's 403"),
        (CLEAN + BODY[:15], "404 samples"),
        (CLEAN + CLEAN, "line 86"),
        (HEADER + BODY.replace(BODY[15:30], b"            NaN", 1), "sample 2 is not finite"),
        (HEADER + BODY.replace(b".", b","), "line 5"),
        (at2(VALUES * 0), "dead channel"),
        (at2(VALUES * 981), "beyond any ground motion"),
        (at2(VALUES, dt=0), "time step"),
        (CLEAN.replace(b"0.0100 SEC", b"10 MS"), "not in seconds"),
        (CLEAN.replace(b"UNITS OF G", b"UNITS OF CM/S"), "not a unit of acceleration"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(data, cause):
    assert cause in refusal(data)


def test_no_cut_goes_unnoticed():
    whole = len(CLEAN.rstrip())
    for length in (*range(1, whole, 97), *range(whole - 20, whole)):
        assert read_one(CLEAN[:length]).kind == "rejected", length
    assert "last number" in refusal(CLEAN[: whole - 4] + b"\n")


def test_a_claim_of_endless_samples_allocates_nothing():
    tracemalloc.start()
    reason = refusal(CLEAN.replace(b"   403", b"1000000000000"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "limit" in reason
    assert peak < 1_000_000


def test_static_displacement_is_a_companion():
    data = at2(motion()).replace(b"ACCELERATION TIME", b"STATIC DISPLACEMENT TIME")
    assert read_one(data.replace(b"UNITS OF G", b"UNITS OF CM")).kind == "companion"
