from datetime import UTC, datetime

import numpy as np
import pytest

from tests.formats.waveforms.samples import dyna, motion, read_one, refusal, samples_of

VALUES = motion()
CLEAN = dyna(VALUES)


def trace_of(**changes):
    return read_one(dyna(VALUES, **changes)).traces[0]


def test_samples_and_metadata():
    np.testing.assert_allclose(samples_of(CLEAN), VALUES, atol=3e-8)
    assert trace_of().metadata == {
        "event_id": "XX-2020-0001",
        "event_name": "TESTVILLE",
        "event_time": "2020-03-04T05:06:07",
        "station_id": "XX.TOP",
        "mag": 6.1,
        "mechanism": "NM",
        "vs30": 420,
        "repi": 12.5,
        "highpass": 0.08,
        "processing": "manual",
    }
    assert read_one(CLEAN).depends == []


def test_a_local_magnitude_is_marked_and_placeholders_are_missing():
    metadata = trace_of(MAGNITUDE_W="", EVENT_NAME="None", **{"VS30_M/S": "-999"}).metadata
    assert (metadata["mag"], metadata["mag_estimated"]) == (5.9, True)
    assert not {"event_name", "vs30"} & set(metadata)


def test_a_bare_event_number_cannot_be_taken_for_peers():
    assert trace_of(EVENT_ID="997").metadata["event_id"] == "XX-997"


@pytest.mark.parametrize(
    "text", ["20101103_230919.300", "2010/11/03 23:09:19.300000", "03/11/2010 23:09:19.300"]
)
def test_first_sample_times(text):
    expected = datetime(2010, 11, 3, 23, 9, 19, 300000, UTC).timestamp()
    assert trace_of(DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS=text).start == pytest.approx(
        expected, abs=1e-6
    )


def test_two_keys_on_a_line_and_colons_in_values():
    data = CLEAN.replace(b"LOCATION: \nVS30", b"LOCATION: VS30").replace(b"TESTVILLE", b"A: B")
    metadata = read_one(data).traces[0].metadata
    assert (metadata["vs30"], metadata["event_name"]) == (420, "A: B")


@pytest.mark.parametrize("kind", ["VELOCITY", "DISPLACEMENT", "ACCELERATION RESPONSE SPECTRUM"])
def test_other_quantities_are_companions(kind):
    assert read_one(dyna(VALUES, DATA_TYPE=kind)).kind == "companion"


@pytest.mark.parametrize(
    ("changes", "processing"),
    [
        ({"PROCESSING": "Automatic Paolucci et al., 2011"}, "automatic"),
        ({"PROCESSING": "none"}, "husid"),
        ({"PROCESSING": "converted"}, "husid"),
        ({"PROCESSING": "", "DATA_TYPE": "UNPROCESSED ACCELERATION"}, "husid"),
        ({"PROCESSING": "", "DATA_TYPE": "PROCESSED ACCELERATION"}, "provider"),
    ],
)
def test_the_header_says_whether_to_filter(changes, processing):
    (trace,) = read_one(dyna(VALUES, **changes), highpass=0.1).traces
    assert trace.metadata["processing"] == processing
    assert (trace.npts == len(VALUES)) == (processing != "husid")


def test_another_download_reads_the_same():
    again = read_one(dyna(VALUES, DATA_TIMESTAMP_YYYYMMDD_HHMMSS="20261102_231021.953"))
    assert again.traces == read_one(CLEAN).traces
    assert again.revised > read_one(CLEAN).revised


def test_terms_of_use_and_the_low_pass_of_esm_3(shared):
    (path,) = (shared / "databases/esm-3-header").iterdir()
    samples = "".join(f"{value:.6f}\n" for value in np.resize(VALUES, 40000) * 26.972546 / 0.2)
    (trace,) = read_one((path.read_text().rstrip("\n") + "\n" + samples).encode()).traces
    assert trace.metadata["licence"] == "CC-BY4_0 (http://creativecommons.org/licenses/by/4.0/)"
    assert "10.13127/esm.3 | INGV Seismological Data Centre" in trace.metadata["citation"]
    assert (trace.metadata["highpass"], trace.metadata["lowpass"]) == (0.03, 40)


@pytest.mark.parametrize("text", ["Nan", "NULL", "NA", "Nº 5 Mile ½", "S²"])
def test_names_and_codes_stay_as_typed(text):
    metadata = trace_of(
        STATION_NAME=text, EVENT_NAME=text, STATION_CODE=text, NETWORK="NA"
    ).metadata
    assert (metadata["station_name"], metadata["event_name"]) == (text, text)
    assert metadata["station_id"] == f"NA.{text}"


def test_a_processed_file_is_never_filtered():
    np.testing.assert_array_equal(samples_of(CLEAN, process=True), samples_of(CLEAN))


def test_scaled_samples_contradict_the_headers_peak():
    scaled = dyna(VALUES * 2, **{"PGA_CM/S^2": "196.133"})
    assert "scaled" in refusal(scaled)
    reading = read_one(scaled, check_peak=False)
    assert (reading.kind, len(reading.warnings), reading.depends) == ("waveform", 1, ["read"])


def test_no_cut_goes_unnoticed():
    whole = len(CLEAN.rstrip())
    for length in (*range(1, whole, 53), *range(whole - 12, whole)):
        assert read_one(CLEAN[:length]).kind == "rejected", length


@pytest.mark.parametrize(("flag", "poor"), [("LT", True), ("NT", False), ("", None)])
def test_a_late_trigger_is_poor_quality(flag, poor):
    (trace,) = read_one(dyna(motion(), **{"LATE/NORMAL_TRIGGERED": flag})).traces
    assert trace.metadata.get("poor_quality") is poor
