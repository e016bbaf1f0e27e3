"""Text waveforms whose headers state things in words, and the shapes that people give tables."""

import numpy as np
import pytest
from pytest import approx

from husid.formats.waveforms import plain
from tests.formats.waveforms.samples import G_IN_GAL, at2_body, motion, read_one, refusal, table

EAST, NORTH, UP = (motion(seed) for seed in range(3))
TIME = np.arange(400) * 0.02


def peaks(reading, per_g=1.0):
    assert reading.kind == "waveform", reading.reason
    pairs = zip(reading.traces, reading.samples, strict=True)
    return {trace.channel: float(np.abs(samples).max()) * per_g for trace, samples in pairs}


@pytest.mark.parametrize(
    ("name", "options", "dt", "in_gal"),
    [
        # The peaks are those of each file's own header, or of cases/README.md.
        ("stated*/2-EDH.dat", {}, 0.02, {"U": 1.615, "N": 3.888, "E": 4.486}),
        ("stated*/2017*", {}, 0.01, {"N-S": 158.762353, "E-W": 102.007881, "U-D": 88.038613}),
        ("stated*/ua0001.dat", {"process": False}, 0.005, {"EW": 16.986}),
        ("stated*/ua0003.dat", {"process": False}, 0.005, {"UD": 14.955}),
        ("sound*/16840*", {}, 0.005, {"NS": 1.0022}),
        ("sound*/3497857*", {"unit": "g"}, 0.005, {"": 0.605485 * G_IN_GAL}),
        ("whole*/elCentro.dat", {"unit": "g", "dt": 0.02}, 0.02, {"": 0.31882 * G_IN_GAL}),
    ],
)
def test_real_files_peak_as_their_headers_say(shared, name, options, dt, in_gal):
    (path,) = (shared / "cases").glob(name)
    reading = read_one(path.read_bytes(), **options)
    assert peaks(reading, G_IN_GAL) == approx(in_gal, rel=1e-4)
    assert ({trace.dt for trace in reading.traces}, reading.warnings) == ({dt}, [])


@pytest.mark.parametrize(
    ("name", "unit", "header_lines", "column", "dt"),
    [
        ("whole*/Hollister.dat", "m/s2", 0, 1, 0.02),
        ("sound*/short_motion*", "m/s2", 2, 0, 0.01),
        ("sound*/ChiChi.txt", "m/s2", 1, 1, 0.005),
    ],
)
def test_real_files_equal_numpys_reading(shared, name, unit, header_lines, column, dt):
    (path,) = (shared / "cases").glob(name)
    reading = read_one(path.read_bytes(), unit=unit)
    expected = np.loadtxt(path, skiprows=header_lines, usecols=column)
    assert reading.samples[0] * 9.80665 == approx(expected, rel=1e-6)
    assert reading.traces[0].dt == dt
    assert "no unit" in refusal(path.read_bytes())


@pytest.mark.parametrize("name", ["units-row.csv", "extra-column.csv", "minus-sign.csv"])
def test_real_tables_of_three_components(shared, name):
    folder = shared / "cases/plain-refused"
    expected = np.loadtxt(folder / "units-row.csv", skiprows=2, delimiter=",")[:, 1:].T
    reading = read_one((folder / name).read_bytes())
    assert [(t.channel, t.dt) for t in reading.traces] == [("EW", 0.01), ("NS", 0.01), ("UD", 0.01)]
    assert np.array(reading.samples) * G_IN_GAL == approx(expected, rel=1e-6)


def test_at2_files_with_their_unit_in_other_words(shared):
    folder = shared / "cases/stated-unit-or-step-not-read"
    for path, header_lines in ((folder / "station.peer_e.acc", 6), (*folder.glob("RSN*"), 4)):
        numbers = " ".join(path.read_text().splitlines()[header_lines:]).split()
        assert read_one(path.read_bytes()).samples[0] == approx(np.array(numbers, float), rel=1e-6)


def test_a_header_gives_the_recording(shared):
    data = (shared / "cases/stated-unit-or-step-not-read/2-EDH.dat").read_bytes()
    metadata = read_one(data).traces[0].metadata
    assert metadata["event_time"] == "2018-02-06T15:50:42"  # 23:50:42 at GMT+08
    assert [metadata[name] for name in ("station_id", "sta_lat", "hypo_lon")] == [
        "EDH",
        22.972,
        121.69,
    ]
    assert (metadata["mag"], metadata["mag_estimated"]) == (6.0, True)


@pytest.mark.parametrize(
    ("header", "per_g"),
    [
        ("Time step: 20 ms\nUnits: cm/sec/sec", G_IN_GAL),
        ("SAMPLE_RATE=50\nACCELERATION UNIT = GAL", G_IN_GAL),
        ("dt,0.02\nunit,m/s^2", 9.80665),
        ("400 points at 50 samples/sec\nAcceleration values are in in/s^2", 386.08858),
        ("2012 01 03\nDelta t = 1/50 s\nUnits are sec and g/10", 10),
        ("Sampling period (s): 2.0e-2\nPGA (g): 0.2\nAcceleration (mg)", 1000),
        ("Frecuencia de muestreo: 50 Hz\nUnidades: gal\nShear-wave velocity: 300 m/s", G_IN_GAL),
        ("Time Increment (s) : 0.02\nPGA (m/s/s) : 1.961", 9.80665),
        ("El Centro, Delta 262\nEpicentral delta = 0.5 deg\nTime step 0.02\nAcceleration in g", 1),
    ],
)
def test_wordings(header, per_g):
    reading = read_one(table(EAST * per_g, names=header + "\n"))
    assert reading.kind == "waveform", reading.reason
    assert (reading.traces[0].dt, reading.warnings) == (approx(0.02), [])
    assert reading.samples[0] == approx(EAST, abs=2e-7)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("dt = 0.02\nUnits: g\nUnits: gal", "different units"),
        ("dt = 0.02\nSampling rate: 200 Hz\nUnits: g", "different time steps"),
        ("dt = 0.02\nPGA (g): 0.6", "no unit"),
        ("dt = 0.02\nUnits: gal x 1000", "not a unit of acceleration"),
        ("dt = 0.02\nUnits: cm/s", "not a unit of acceleration"),
        ("dt = 0.02 min\nUnits: g", "no time step"),
        ("dt = 0.02\nUnits: g\nNumber of points: 300", "where the header states 300"),
    ],
)
def test_nothing_is_guessed(header, cause):
    assert cause in refusal(table(EAST, names=header + "\n"))


def test_the_user_settles_what_the_header_leaves_in_doubt():
    reading = read_one(table(EAST, names="dt = 0.01\nSample rate: 50\nUnits: g\n"), dt=0.02)
    assert reading.traces[0].dt == 0.02
    assert "different time steps" in reading.warnings[0]


def test_a_contradicted_peak_or_a_factor_gives_a_warning():
    for line, warning in (("PGA: 98 gal", "header states 0.09993"), ("Scale factor: 2", "factor")):
        reading = read_one(table(EAST, names=f"dt: 0.02\nUnits: g\n{line}\n"))
        assert warning in reading.warnings[0]


def test_fewer_samples_than_stated_never_pass_in_silence(shared):
    data = table(EAST, names="dt: 0.02\nUnits: g\nNumber of samples: 500\n")
    assert "truncated" in refusal(data[:-1])
    (path,) = (shared / "cases").glob("sound*/*VSK1*")
    for reading in read_one(data), read_one(path.read_bytes()):
        assert "holds only" in reading.warnings[0]
        assert all(trace.metadata["poor_quality"] for trace in reading.traces)


@pytest.mark.parametrize(
    "data",
    [
        b"400\n0.02\n" + table(EAST),
        b"0.02 400\n" + at2_body(EAST).encode(),
        b"400, 0.02\n" + table(TIME, EAST, separator=","),
        table(TIME, EAST, names="NPTS= 400, DT= 0.02 SEC\n"),
        table(TIME, EAST, separator=",", names="time,E (g)\ns,-\n"),
        table(TIME, EAST) + b"END OF RECORD\n-----\n",
    ],
    ids=lambda _: "",
)
def test_lines_before_and_after_the_samples(data):
    reading = read_one(data, unit="g")
    assert reading.traces[0].dt == 0.02
    assert reading.samples[0] == approx(EAST, abs=1e-7)


def test_a_numbered_first_row_is_no_count():
    rows = "".join(f"{399 + index} {value + 0.01:.7f}\n" for index, value in enumerate(EAST))
    assert read_one(rows.encode(), unit="g", dt=0.02).traces[0].npts == 400


@pytest.mark.parametrize("last", [b"NaN\n", b"#N/A\n", b"0"])
def test_a_bad_or_cut_last_value_is_no_closing_line(last):
    assert read_one(table(EAST) + last, unit="g", dt=0.02).kind == "rejected"


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_sparse_remarks(separator):
    lines = table(TIME, EAST, NORTH, separator=separator).decode().splitlines()
    notes = [separator + ("P arrives" if index == 30 else "") for index in range(400)]
    text = separator.join(["time", "E", "N", "Note\n"]) + "\n".join(map(str.__add__, lines, notes))
    assert np.array(read_one(text.encode(), unit="g").samples) == approx(
        np.array([EAST, NORTH]), abs=1e-7
    )


def test_an_unknown_layout_is_not_called_damaged():
    blocks = table(EAST, names="East\n") + table(NORTH, names="North\n")
    ragged = table(EAST, NORTH) + table(UP)
    for data in (blocks, ragged, b"MS\x03" + bytes(99), b"MATLAB 5.0 MAT-file" + bytes(99)):
        reason = refusal(data, unit="g", dt=0.02)
        assert "Husid does not read" in reason
        assert not {"mend", "damaged", "truncated", "again"} & set(reason.split())


@pytest.mark.parametrize("row", [b"0.1\n", b"0.1 0.2 0.3 0.4 0.5\n0.6 0.5 0.4 0.3 0.2\n"])
def test_too_many_samples_are_refused_before_they_are_parsed(monkeypatch, row):
    monkeypatch.setattr("husid.formats.limits.MAX_SAMPLES", 20_000)
    monkeypatch.setattr(plain, "MAX_SAMPLES", 20_000)
    repeats = 20_000 // len(row.split())
    assert read_one(row * repeats, unit="g", dt=0.01).traces[0].npts == 20_000
    # Parsing would stop at the bad line.
    assert "over the limit" in refusal(row * repeats + b"?\n" + row, unit="g", dt=0.01)
