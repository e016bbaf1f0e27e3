"""Which files make which record, through the catalogue."""

import hashlib
import random

import numpy as np
import pandas as pd
import pytest

from husid.formats.reading import SourceFile
from husid.ingest import assembly
from husid.ingest.catalogue import build_catalogue
from husid.ingest.named_traces import make_part
from husid.records import Span
from husid.settings.root import Settings
from tests.formats.waveforms.samples import (
    at2,
    at2_body,
    dyna,
    inventory,
    motion,
    obspy_trace,
    read_all,
    written,
    zipped,
)

A, B, C, D, E = (motion(seed) for seed in range(5))
ESM = "XX-2020-0001.XX.TOP.00"
START = "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS"
PEER = {
    "RSN7_TEST_HIL090.AT2": at2(A, "90"),
    "RSN7_TEST_HIL180.AT2": at2(B, "180"),
    "RSN7_TEST_HIL-UP.AT2": at2(C, "UP"),
}
OTHER = {"station": "Valley Floor", "event": "Elsewhere, 5/6/1994"}


class Grouped:
    """The catalogue of some files, checked not to depend on their order."""

    def __init__(self, files, inventories=(), **options):
        sources = [
            SourceFile(
                f"/data/{name}",
                hashlib.sha256(data).hexdigest(),
                len(data),
                read_all(data, inventories, **options),
            )
            for name, data in files.items()
        ]
        catalogue = build_catalogue(sources, Settings())
        random.Random(0).shuffle(sources)
        again = build_catalogue(sources[::-1], Settings())
        assert (again.layouts, again.notes) == (catalogue.layouts, catalogue.notes)
        pd.testing.assert_frame_equal(again.inputs, catalogue.inputs)
        self.layouts = {layout.record_id: layout for layout in catalogue.layouts}
        self.table = catalogue.table.set_index("record_id")
        self.inputs = catalogue.inputs.set_index(catalogue.inputs["path"].str[6:])
        self.status = self.inputs["status"].to_dict()
        self.notes = " ".join(catalogue.notes)
        self.channels = {
            key: {slot: trace.channel for slot, trace in layout.traces.items()}
            for key, layout in self.layouts.items()
        }


def listing(*rows):
    header = "record_id,event_name,station_name,mag,file_h1,file_h2,file_v"
    return "\n".join([header, *rows, ""]).encode()


def in_folder(folder, files):
    return {f"{folder}/{name}": data for name, data in files.items()}


@pytest.mark.parametrize(
    ("h1", "h2", "v"),
    [
        ("90", "360", "DWN"),
        ("3", "93", "VRT"),
        ("E", "N", "V"),
        ("EW", "NS", "UD"),
        ("L", "T", "VER"),
        ("LN", "TR", "UP"),
        ("L1", "T3", "V2"),
        ("EW2", "NS2", "UD2"),
        ("N17E", "N73W", "DOWN"),
        ("HNE", "HNN", "HNZ"),
        ("BH100", "BH200", "BHZ00"),
        ("40", "130", "NA"),
    ],
)
def test_headers_group_renamed_files(h1, h2, v):
    grouped = Grouped({"a": at2(C, v), "b_UP.AT2": at2(B, h2), "c/d.txt": at2(A, h1)})
    (record_id,) = grouped.layouts
    assert record_id.startswith("Testville.1971-02-09.Hill-Top")
    assert grouped.channels[record_id] == {"h1": h1, "h2": h2, "v": v}
    assert grouped.layouts[record_id].span == Span(0, 0, 400)


def test_a_table_says_which_is_h1_and_names_renamed_files():
    table = listing(
        "RSN7,Testville,Hill Top,6.5,RSN7_TEST_HIL180.AT2,RSN7_TEST_HIL090.AT2,",
        r"RSN8,Elsewhere,Valley Floor,7.0,ELSE\VAL090.AT2,ELSE\VAL000.AT2,",
    )
    old = {"ELSE/val000.at2": at2(D, "0", **OTHER), "ELSE/VAL090.AT2": at2(E, "90", **OTHER)}
    grouped = Grouped(PEER | old | {"table.csv": table})
    assert grouped.channels == {
        "RSN7": {"h1": "180", "h2": "90", "v": "UP"},
        "RSN8": {"h1": "90", "h2": "0"},
    }
    assert grouped.table["mag"].tolist() == [6.5, 7.0]


def test_copies_count_once_wherever_they_are():
    copies = {name: data.replace(b"\n", b"\r\n") for name, data in PEER.items()}
    bare = {"bare.txt": at2_body(B).encode(), "renamed": at2(A, "90")}
    grouped = Grouped(
        PEER | in_folder("x", copies) | bare | {"z.zip": zipped(PEER)}, unit="g", dt=0.01
    )
    assert grouped.layouts == Grouped(PEER).layouts
    assert grouped.inputs["status"].value_counts().to_dict() == {"duplicate": 8, "used": 3}
    assert set(grouped.inputs["record_id"]) == {"RSN7"}
    assert grouped.status["z.zip::RSN7_TEST_HIL090.AT2"] == "duplicate"


def test_moving_files_changes_nothing():
    files = PEER | {"e": dyna(D), "n": dyna(E, STREAM="HNN")}
    here, there = Grouped(files), Grouped({"all.zip": zipped(in_folder("deep/er", files))})
    pd.testing.assert_frame_equal(here.table, there.table)


def test_a_bad_vertical_spares_the_horizontals():
    cut = Grouped(PEER | {"RSN7_TEST_HIL-UP.AT2": at2(C, "UP")[:-99]})
    twice = Grouped(PEER | {"RSN7_TEST_HILDWN.AT2": at2(D, "DWN")})
    for grouped in cut, twice:
        assert grouped.channels == {"RSN7": {"h1": "90", "h2": "180"}}
        assert grouped.status["RSN7_TEST_HIL-UP.AT2"] == "rejected"
        assert grouped.layouts["RSN7"].span


def test_a_vertical_never_stands_in_for_a_missing_horizontal():
    grouped = Grouped({name: data for name, data in PEER.items() if "180" not in name})
    assert grouped.channels == {"RSN7": {"h1": "90", "v": "UP"}}
    assert grouped.table.loc["RSN7", "no_rotd_reason"] == "only one horizontal"
    assert grouped.table.loc["RSN7", "n_horizontals"] == 1
    unknown = Grouped({"a": at2(A, "90"), "b": at2(C, "NA")})
    assert unknown.status == {"a": "used", "b": "rejected"}


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (at2(B, "150"), "not at right angles (90 and 150"),
        (at2(B, "180", dt=0.02), "differ in time step"),
        (at2(B, "T"), "not known"),
    ],
    ids=["angle", "rate", "unknown"],
)
def test_no_rotd_has_a_reason(second, reason):
    grouped = Grouped(PEER | {"RSN7_TEST_HIL180.AT2": second})
    assert grouped.layouts["RSN7"].span is None
    assert grouped.table.loc["RSN7", "n_horizontals"] == 2
    assert reason in grouped.table.loc["RSN7", "no_rotd_reason"]
    assert reason in grouped.notes


@pytest.mark.parametrize(
    ("start", "span"),
    [
        ("050600.000", Span(0, 0, 350)),
        ("050600.001", Span(0, 0, 350)),
        ("050601.000", Span(100, 0, 300)),
        ("050559.500", Span(0, 50, 300)),
        ("050700.000", None),
    ],
)
def test_the_common_span_follows_starts_and_lengths(start, span):
    north = dyna(B[:350], STREAM="HNN", **{START: f"20200304_{start}"})
    assert Grouped({"e": dyna(A), "n": north}).layouts[ESM].span == span


def test_another_record_under_one_number_is_kept_apart():
    other = {"RSN7_A000.AT2": at2(D, "0", **OTHER), "RSN7_A090.AT2": at2(E, "90", **OTHER)}
    table = listing("RSN7,Testville,Hill Top,6.5,,,")
    grouped = Grouped(PEER | other | {"table.csv": table})
    first, second = grouped.layouts
    assert (first, second[:5]) == ("RSN7", "RSN7~")
    assert grouped.layouts["RSN7"] == Grouped(PEER).layouts["RSN7"]
    assert grouped.table["mag"].isna().tolist() == [False, True]
    assert "2 different records claim the id RSN7" in grouped.notes
    alone = Grouped(other | {"table.csv": table})
    assert list(alone.layouts) == [second]


def test_a_foreign_file_does_not_complete_a_record():
    grouped = Grouped(PEER | {"RSN7_TEST_HIL180.AT2": at2(D, "180", **OTHER)})
    assert sorted(map(list, grouped.channels.values())) == [["h1"], ["h1", "v"]]


def test_a_scaled_copy_is_not_mixed_with_its_original():
    scaled = {"RSN7_TEST_HIL090.AT2": at2(2 * A, "90"), "RSN7_TEST_HIL180.AT2": at2(2 * B, "180")}
    grouped = Grouped(in_folder("a", PEER) | in_folder("b", scaled))
    assert [key[:5] for key in grouped.layouts] == ["RSN7~", "RSN7~"]
    assert grouped.inputs.groupby("record_id")["path"].agg(lambda p: p.str[6].nunique()).eq(1).all()
    beside = Grouped(PEER | {"RSN7_TEST_HIL090_x2.AT2": at2(2 * A, "90")})
    assert beside.layouts["RSN7"] == Grouped(PEER).layouts["RSN7"]


def test_two_numbers_at_one_station_are_two_records():
    twin = {"RSN9_TEST_HI2090.AT2": at2(D, "90"), "RSN9_TEST_HI2180.AT2": at2(E, "180")}
    assert list(Grouped(PEER | twin).layouts) == ["RSN7", "RSN9"]


def test_nga_east_has_its_own_numbers():
    east = {"RSN7_x.AT2": at2(D, "HNE", station="CCM", event="ComalTX11-10-20, 10/20/2011")}
    assert list(Grouped(PEER | east).layouts) == ["NGAEast-RSN7", "RSN7"]


def test_a_file_without_its_header_rejoins_its_record():
    files = PEER | {"RSN7_TEST_HIL-UP.AT2": at2_body(C).encode()}
    files["RSN7_TEST_HIL090.VT2"] = at2_body(D).encode()
    grouped = Grouped(files, unit="g", dt=0.01)
    assert grouped.layouts["RSN7"].traces["v"].digest == read_all(at2(C))[0].traces[0].digest
    assert grouped.status["RSN7_TEST_HIL090.VT2"] == "companion"
    wrong = Grouped(files, unit="g", dt=0.02)
    assert "state 0.01 s" in wrong.inputs.loc["RSN7_TEST_HIL-UP.AT2", "reason"]


def test_bare_files_are_grouped_only_by_clear_names():
    names = ("kobe_EW.txt", "kobe_NS.txt", "kobe_UD.txt", "gm_001.txt", "gm_002.txt", "plain.txt")
    files = {name: at2_body(motion(seed)).encode() for seed, name in enumerate(names)}
    grouped = Grouped(files, unit="g", dt=0.01)
    assert {key: len(found) for key, found in grouped.channels.items()} == {
        "gm_001": 1,
        "gm_002": 1,
        "kobe": 3,
        "plain": 1,
    }


def test_the_best_complete_version_of_an_esm_record_is_used():
    automatic = {
        "ap-e": dyna(C, PROCESSING="automatic"),
        "ap-n": dyna(D, PROCESSING="automatic", STREAM="HNN", LOW_CUT_FREQUENCY_HZ="0.2"),
    }
    manual = {"mp-e": dyna(A, LOCATION="00"), "mp-n": dyna(B, STREAM="HNN")}
    grouped = Grouped(automatic | manual)
    assert grouped.status == {"ap-e": "duplicate", "ap-n": "duplicate"} | dict.fromkeys(
        manual, "used"
    )
    half = Grouped(automatic | {"mp-e": manual["mp-e"]})
    assert half.table.loc[ESM, ["processing", "highpass"]].tolist() == ["automatic", 0.2]
    later = Grouped(manual | {"new": dyna(E, DATA_TIMESTAMP_YYYYMMDD_HHMMSS="20240101_000000")})
    assert later.status == {"mp-e": "duplicate", "mp-n": "used", "new": "used"}


def test_sensors_of_one_station_are_records_of_their_own():
    files = {"a": dyna(A), "b": dyna(B, STREAM="HGN"), "c": dyna(C, STREAM="HNN", LOCATION="10")}
    assert Grouped(files).channels == {
        ESM: {"h1": "HNE"},
        f"{ESM}.HG": {"h1": "HGN"},
        "XX-2020-0001.XX.TOP.10": {"h1": "HNN"},
    }


def test_stationxml_finds_the_vertical_and_time_parts_earthquakes():
    axes = {"HN1": (0, -90), "HN2": (336, 0), "HN3": (246, 0)}

    def files(dtype, scale):
        return {
            f"{code}-{start}": written(
                obspy_trace((motion(seed + start) * scale).astype(dtype), code, start), "MSEED"
            )
            for seed, code in enumerate(axes)
            for start in (0, 20)
        }

    grouped = Grouped(files(np.int32, 1e6), [written(inventory(axes), "STATIONXML")])
    assert grouped.channels == {
        f"20200304_0000{second}.XX.TOP.00": {"h1": "HN2", "h2": "HN3", "v": "HN1"}
        for second in ("00", "20")
    }
    assert set(Grouped(files(np.float32, 1), unit="g").status.values()) == {"rejected"}


def test_litter_is_accounted_for():
    litter = {
        "README.md": b"# Records\nEach has NPTS= 400 samples.\n",
        "husid.toml": b'sources = ["."]\n',
        "truth.json": b'{\n  "generator": "husid synth"\n}\n',
        ".DS_Store": b"\0\0\0\x01Bud1" + bytes(99),
        "._RSN7_TEST_HIL090.AT2": b"\0\x05\x16\x07" + bytes(99),
        "Thumbs.db": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(999),
    }
    grouped = Grouped(PEER | litter | {"caf\udce9.txt": b"Some prose.\n"})
    assert {grouped.status[name] for name in litter} == {"companion"}
    assert grouped.status["caf\\udce9.txt"] == "rejected"


def test_an_earlier_edition_of_a_numbered_record_is_pointed_out():
    def old(event="TESTVILLE 02/09/71 14:00", station="HT"):
        return {"TEST/HIL090.AT2": at2(D, "090", event=event, station=station)}

    assert "may be an earlier edition of RSN7" in Grouped(PEER | old()).notes
    renamed = {"x": old(station="HILL TOP")["TEST/HIL090.AT2"]}
    assert "may be an earlier edition of RSN7" in Grouped(PEER | renamed).notes
    assert "edition" not in Grouped(PEER | old("LATER 03/09/71 14:00")).notes


def test_rotated_records_take_their_new_azimuths():
    def rotated(values, name, azimuth):
        return (
            "PEER NGA Rotated Accelerogram (v1.1)\n"
            "H1 for rotation: TESTVILLE 02/09/71 1400, HILL TOP, 092 (CDMG STATION 1)\n"
            "H2 for rotation: TESTVILLE 02/09/71 1400, HILL TOP, 002 (CDMG STATION 1)\n"
            f"rotation angle - clockwise  51.000000\n{name} component, azimuth =  {azimuth:f}\n"
            f"Accelerations in g\n400 0.010000 NPTS, DT\n{at2_body(values)}"
        ).encode()

    grouped = Grouped({"a": rotated(A, "SN", 53), "b": rotated(B, "SP", 143)})
    assert grouped.channels == {"TESTVILLE.1971-02-09-1400.HILL-TOP": {"h1": "53", "h2": "143"}}


def test_the_short_cut_for_plain_records_changes_nothing(monkeypatch):
    chance = random.Random(0)
    labels = ("90", "180", "270", "E", "N", "L", "T", "UP", "UP", "UP", "NA")
    slots = ("", "", "h1", "h2", "v")
    traces = [
        read_all(at2(values, label, dt=dt))[0].traces[0]
        for values, dt in ((A, 0.01), (B, 0.01), (C, 0.01), (D, 0.01), (E, 0.02))
        for label in labels
    ]
    cases = [
        [
            make_part(name, trace, {name: {"": ("RSN7", chance.choice(slots))}})
            for name, trace in zip("abc", chance.sample(traces, 3), strict=True)
        ]
        for _ in range(3000)
    ]
    short = [(parts, found) for parts in cases if (found := assembly._assemble_plain(parts))]
    assert len(short) > 100
    monkeypatch.setattr(assembly, "_assemble_plain", lambda parts: None)
    for parts, found in short:
        whole = assembly.assemble(parts)
        assert (list(found.chosen.items()), {}) == (list(whole.chosen.items()), whole.left_out)
