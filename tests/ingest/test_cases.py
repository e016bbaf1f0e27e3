"""Real files that were once put in the wrong records."""

import numpy as np
import pytest
from pytest import approx

from husid.ingest.named_traces import split_name
from tests.formats.waveforms.samples import at2, at2_body, table
from tests.ingest.test_grouping import PEER, A, D, Grouped, listing

pytestmark = pytest.mark.slow


@pytest.fixture
def case(shared):
    def grouped(name, **options):
        root = shared / "cases"
        paths = [path for folder in root.glob(name) for path in (folder, *folder.rglob("*"))]
        files = {str(path.relative_to(root)): path.read_bytes() for path in paths if path.is_file()}
        return Grouped(files, **options)

    return grouped


def test_an_owner_after_the_component(case):
    grouped = case("at2-chichi*")
    assert list(grouped.channels.values()) == [{"h1": "E", "h2": "N"}] * 2
    assert grouped.table["station_name"].tolist() == ["CHY026", "CHY039"]
    assert all(layout.span for layout in grouped.layouts.values())


def test_derived_files_stay_apart_from_peers_record(case):
    grouped = case("direction-from-name-ending", unit="g")
    assert grouped.channels == {
        "RSN1000_NORTHR_PIC090_conv": {"h1": ""},
        "RSN175": {"h1": "230"},
        "RSN175_IMPVALL.H_H-E12140_ASCE7_Matched_2col": {"h1": ""},
    }


@pytest.mark.parametrize(
    "name",
    ["RSN7_TEST_HIL180.txt", "RSN7_TEST_HIL180.AT2", "RSN7_H2.txt", "RSN7_TEST_HIL180_fit.AT2"],
)
def test_a_name_alone_pairs_nothing(name):
    files = {"RSN7_TEST_HIL090.AT2": PEER["RSN7_TEST_HIL090.AT2"], name: at2_body(D).encode()}
    if name == "RSN7_TEST_HIL180.AT2":
        files[name] = at2_body(D[:350]).encode()
    grouped = Grouped(files, unit="g", dt=0.01)
    assert (grouped.channels["RSN7"], len(grouped.channels)) == ({"h1": "90"}, 2)


def test_peers_own_files_stripped_of_their_headers_still_pair(shared):
    paths = (shared / "data/waveforms/peer/header-removed").glob("RSN12806*")
    grouped = Grouped({path.name: path.read_bytes() for path in paths}, unit="g", dt=0.005)
    assert grouped.layouts["RSN12806"].span
    assert "paired by name and length" in grouped.notes


def test_a_table_may_pair_what_a_name_may_not():
    files = {"a.AT2": at2(A, "90"), "b_180.txt": at2_body(D).encode()}
    files["table.csv"] = listing("RSN7,Testville,Hill Top,6.5,a.AT2,b_180.txt,")
    assert Grouped(files, unit="g", dt=0.01).layouts["RSN7"].span


def test_a_converted_copy_never_ousts_the_original(case):
    grouped = case("converted-copy*", unit="m/s2")
    assert grouped.channels == {"RSN88": {"h1": "172"}}
    assert list(grouped.status.values()) == ["used", "duplicate"]
    assert "by its name a copy" in grouped.notes
    copies = {name.replace("AT2", "txt"): table(np.roll(D, len(name))) for name in PEER}
    assert Grouped(PEER | copies, unit="g", dt=0.01).layouts == Grouped(PEER).layouts


def test_a_derived_pair_under_peers_header_does_not_take_the_id():
    scaled = {f"RSN7_TEST_HIL{a}_x2.AT2": at2(np.roll(D, a), str(a)) for a in (270, 180)}
    assert Grouped(PEER | scaled).layouts["RSN7"] == Grouped(PEER).layouts["RSN7"]


def test_opposed_horizontals_are_one_record_without_rotd(case):
    grouped = case("horizontals-180-and-360")
    assert grouped.channels == {"RSN209": {"h1": "180", "h2": "360", "v": "UP"}}
    assert "not at right angles" in grouped.table.loc["RSN209", "no_rotd_reason"]


def test_radial_and_transverse(case):
    (layout,) = case("label-radl").layouts.values()
    assert [trace.channel for trace in layout.traces.values()] == ["Radl", "Tran", "Up"]
    assert layout.span


def test_a_worded_header_groups_its_files(case):
    grouped = case("stated*/ua*", process=False)
    assert grouped.channels == {"20120103_073944.65JZC.00": {"h1": "EW", "v": "UD"}}


@pytest.mark.parametrize(("unit", "processing"), [("cm/s2", "automatic"), (None, "raw")])
def test_a_workspace_is_one_record(case, unit, processing):
    grouped = case("gmprocess-workspace/nc*", unit=unit, process=False)
    assert list(grouped.channels.values()) == [{"h1": "HNE", "h2": "HNN", "v": "HNZ"}]
    row = grouped.table.iloc[0]
    assert (row["event_id"], row["processing"]) == ("nc71126864", processing)
    assert row["sta_lat"] == approx(39.9233)


def test_nga_sub_has_its_own_numbers():
    assert list(Grouped({"NGAsubRSN7_HILEW.AT2": at2(A, "EW")}).layouts) == ["NGAsubRSN7"]


@pytest.mark.parametrize(
    "name",
    ["RSN7_2col", "RSN7_TEST_conv", "rsn7_test_final", "RSN7_TEST_CONV", "RSN175", "COVER", "dev"],
)
def test_the_end_of_a_word_is_no_direction(name):
    assert split_name(name) == (name, "")


def test_every_name_of_peers_gives_its_component(shared):
    paths = list((shared / "data/waveforms/peer").glob("download-*/RSN*.AT2"))
    assert len(paths) > 500
    assert [path.name for path in paths if not split_name(path.stem)[1]] == []
