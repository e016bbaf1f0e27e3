"""Catalogues, and which of their earthquakes each record gets."""

import gzip
import random
import shutil

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core import event as quakeml
from obspy.geodetics import gps2dist_azimuth
from pytest import approx

from husid.build.pipeline import build
from husid.ingest.catalogue import build_catalogue
from husid.ingest.in_process import read_files
from husid.settings.load import load_settings
from tests.formats.waveforms.samples import (
    dyna,
    inventory,
    motion,
    obspy_trace,
    read_one,
    refusal,
    written,
)
from tests.formats.waveforms.test_fuzz import damaged
from tests.ingest.test_grouping import ESM, Grouped

pytestmark = pytest.mark.slow

# The station is at 45 N, 10 E, and records for 60 s from midnight.
MIDNIGHT = UTCDateTime(2020, 3, 4)
RECORD = "20200304_000000.XX.TOP.00"
XML = written(inventory({"HNE": (90, 0)}), "STATIONXML")
WAVES = written(obspy_trace(np.rint(motion(npts=6000) * 1e6).astype(np.int32)), "MSEED")


def event(name, seconds=10.0, lat=45.2, mag=5.5):
    return name, MIDNIGHT + seconds, lat, 10.1, 8.0, mag


def own(*events):
    rows = [",".join(map(str, row)) for row in events]
    return "\n".join(["event_id,event_time,hypo_lat,hypo_lon,hypo_depth,mag", *rows, ""]).encode()


def usgs(*events, scale="mww"):
    header = "time,latitude,longitude,depth,mag,magType,nst,net,id,place,type,status\n"
    row = '{1},{2},{3},{4},{5},{scale},12,us,{0},"3 km N of Nan, Italy",earthquake,reviewed\n'
    return (header + "".join(row.format(*entry, scale=scale) for entry in events)).encode()


def fdsn(*events, scale="Mw"):
    header = (
        "#EventID | Time | Latitude | Longitude | Depth/km | Author | Catalog | Contributor | "
        "ContributorID | MagType | Magnitude | MagAuthor | EventLocationName\n"
    )
    row = "{0}|{1}|{2}|{3}|{4}|a|b|c|d|{scale}|{5}|e|3 km N of Nan, Italy\n"
    return (header + "".join(row.format(*entry, scale=scale) for entry in events)).encode()


def xml(*events, scale="Mw"):
    catalogue = quakeml.Catalog()
    for name, time, lat, lon, depth, mag in events:
        first = quakeml.Origin(time=time - 500, latitude=0, longitude=0)
        origin = quakeml.Origin(time=time, latitude=lat, longitude=lon, depth=depth * 1000)
        catalogue.append(
            quakeml.Event(
                resource_id=f"smi:example.org/query?eventId={name}",
                origins=[first, origin],
                preferred_origin_id=origin.resource_id,
                magnitudes=[quakeml.Magnitude(mag=mag, magnitude_type=scale)],
            )
        )
    return written(catalogue, "QUAKEML")


def tied(**catalogues):
    return Grouped({"waves": WAVES, **catalogues}, [XML], process=False)


def event_of(grouped, record=RECORD):
    found = grouped.table.reindex(columns=["event_id"]).loc[record, "event_id"]
    return None if pd.isna(found) else found


@pytest.mark.parametrize("write", [own, usgs, fdsn, xml])
def test_each_kind_of_catalogue_gives_the_event_and_distances(write):
    grouped = tied(catalogue=write(event("before", -900), event("007"), event("after", 70)))
    row = grouped.table.loc[RECORD]
    assert (row["event_id"], row["mag"], row["hypo_depth"]) == ("007", 5.5, 8.0)
    repi = gps2dist_azimuth(45, 10, 45.2, 10.1)[0] / 1000
    assert (row["repi"], row["rhypo"]) == approx((repi, np.hypot(repi, 8)), rel=3e-3)
    assert "mag_estimated" not in row
    assert RECORD not in grouped.notes
    assert list(grouped.table.index) == list(tied().table.index)


@pytest.mark.parametrize("write", [usgs, fdsn, xml])
def test_a_local_magnitude_is_marked(write):
    assert tied(catalogue=write(event("q"), scale="ml")).table.loc[RECORD, "mag_estimated"]


@pytest.mark.parametrize(
    ("events", "expected", "note"),
    [
        ([event("far", -40, lat=48)], "far", None),
        ([event("passed", -120)], None, "no event of the catalogue reaches it"),
        ([event("not-yet", 40, lat=48)], None, "no event of the catalogue reaches it"),
        ([event("tiny", mag=0.5)], None, "far too weak"),
        ([event("main"), event("small", 30, mag=3.8)], "main", "waves of small reach it too"),
        ([event("near", mag=4.5), event("far", -30, lat=49, mag=5.5)], "near", ""),
        ([event("one"), event("two", 30)], None, "one and two fit it alike"),
    ],
)
def test_time_and_distance_decide(events, expected, note):
    grouped = tied(catalogue=own(*events))
    assert event_of(grouped) == expected
    assert RECORD not in grouped.notes if note is None else note in grouped.notes


def test_without_a_catalogue_the_user_is_told_of_them():
    assert "Add a catalogue" in tied().notes


def test_a_table_of_records_settles_a_doubt():
    choice = f"record_id,event_id\n{RECORD},two\n".encode()
    grouped = tied(catalogue=own(event("one"), event("two", 30, mag=5.6)), choice=choice)
    assert grouped.table.loc[RECORD, ["event_id", "mag"]].tolist() == ["two", 5.6]
    assert "alike" not in grouped.notes


def test_two_catalogues_of_one_earthquake_are_no_doubt():
    assert event_of(tied(a=usgs(event("theirs", 11.5)), b=own(event("ours")))) == "ours"


def test_a_time_zone_counts():
    local = own(event("q")).replace(b"T00:00:10.000000Z", b"T09:00:10+09:00")
    assert event_of(tied(catalogue=local)) == "q"


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event("q", 18369), event("later", 18380)], "q"),
        ([event("XX-2020-0001", 0), event("q", 18367)], "XX-2020-0001"),
        ([event("elsewhere", 18367, lat=10)], "XX-2020-0001"),
    ],
)
def test_a_headers_origin_finds_its_event_and_the_record_keeps_its_id(events, expected):
    # The header's origin is at 05:06:07.
    waves = dyna(motion(), EVENT_LATITUDE_DEGREE="45.1", EVENT_LONGITUDE_DEGREE="10")
    assert event_of(Grouped({"waves": waves, "catalogue": own(*events)}), ESM) == expected


def test_catalogues_as_people_save_them():
    clean = read_one(fdsn(event("q"), event("r", 500))).table
    text = usgs(event("q"), event("r", 500)).decode()
    semicolons = (
        text.replace(", ", "@").replace(",", ";").replace("45.2", "45,2").replace("@", ", ")
    )
    for data in text.encode("utf-16"), gzip.compress(text.encode()), semicolons.encode():
        pd.testing.assert_frame_equal(read_one(data).table, clean)


def test_bad_catalogues_name_the_cause():
    assert "row 2 has 5 cells" in refusal(usgs(event("q")).partition(b"5,mww")[0])
    assert "damaged XML" in refusal(xml(event("q"))[:-30])
    assert "DOCTYPE" in refusal(xml(event("q")).replace(b"?>", b"?><!DOCTYPE q>", 1))
    assert "no event" in refusal(usgs())
    notes = tied(catalogue=usgs(event("q", lat=95), ("r", "soon", 45, 10, 8, "big"))).notes
    for problem in ("from -90 to 90", "not a number", "not a date"):
        assert problem in notes


@pytest.mark.parametrize("write", [usgs, fdsn, xml])
def test_fuzzed_catalogues(write):
    chance, data = random.Random(0), write(event("q"), event("r", 30, mag=3), event("s", 900))
    readings = [read_one(damaged(data, chance)) for _ in range(40)]
    assert {"table", "rejected"} <= {reading.kind for reading in readings}
    assert not [reading.reason for reading in readings if "not foreseen" in reading.reason]


def test_real_records_get_the_events_of_their_folders(shared):
    settings = load_settings(None, {"read": {"process": False}})
    sources = [str(shared / "raw/records"), str(shared / "raw/events.csv")]
    catalogue = build_catalogue(read_files(sources, settings, samples=False), settings)
    table = catalogue.table.set_index("record_id")
    used = catalogue.inputs.dropna(subset="record_id")
    assert len(table) == 54
    assert table.loc[used["record_id"], "event_id"].tolist() == [
        path.split("/")[-2] for path in used["path"]
    ]
    assert table[["mag", "repi", "rhypo", "rrup"]].notna().all(axis=None)


def test_a_changed_catalogue_reads_no_waveform_again_and_equals_a_cold_build(shared, tmp_path):
    data = tmp_path / "data"
    for name in ("nc73300395", "nc71734741"):
        shutil.copytree(shared / "raw/records" / name, data / name)
    events = (shared / "raw/events.csv").read_text()

    def run(out):
        result = build(load_settings(None, {"sources": [str(data)], "out": str(tmp_path / out)}))
        return result, result.release.flatfile

    (data / "events.csv").write_text(events)
    run("warm")
    (data / "events.csv").write_text(events.replace("3.12,4.15", "3.12,4.6"))
    (result, warm), (_, cold) = run("warm"), run("cold")
    assert result.files_parsed == 1
    assert result.records_measured <= 1
    assert sorted(warm["mag"]) == [4.6, 5.6]
    pd.testing.assert_frame_equal(warm, cold)
