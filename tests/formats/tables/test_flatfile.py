import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.formats.tables.samples import ESM, OWN, PEER, REPORT, findings, read, rows_of, written


def test_peer_columns_take_our_names_units_and_codes():
    reading = read(PEER)
    first, second = reading.table.to_dict("records")
    assert reading.format == "peer-flatfile"
    assert (first["record_id"], first["event_id"], first["mechanism"]) == ("RSN90001", "7", "NM")
    assert (first["event_time"], second["event_time"]) == ("1990-02-03T04:05", "1991-11-03")
    assert (first["rake"], first["z2pt5"], first["SA(1.0)_rotd50"]) == (-90, 1.5, 0.1)
    assert (first["crjb"], second["crjb"]) == (25.5, 2.5)
    assert (first["free_field"], second["free_field"], second["poor_quality"]) == (1, 0, 1)
    assert np.isnan([second["vs30"], second["PGA_rotd50"]]).all()


def test_peer_measures_are_labelled_by_the_table_or_not_at_all():
    assert "PGA_rotd100" in read(PEER.replace(",5,50,", ",5,100,")).table
    silent = read(PEER.replace("RotD percentile", "Other"))
    assert "PGA" in silent.table
    assert "flatfiles.component" in silent.warnings[0]


def test_esm_units_signs_and_marked_substitutes():
    table = read(ESM).table
    first = table.iloc[0]
    assert table["record_id"].tolist() == ["XX-1.NA.AAA.00", "XX-2.IT.BBB.00"]
    assert first[["PGA_h1", "IA_h1", "CAV_h1"]].tolist() == approx([0.1, 0.025, 1])
    assert first[["SA(0.01)_rotd50", "SA(10.0)_rotd50"]].tolist() == approx([0.05, 0.001])
    assert first[["RSD595_geomean", "RSD595_larger", "highpass"]].tolist() == [6, 9, 0.2]
    assert "SA(90.0)_h1" not in table
    assert table[["mag", "vs30"]].to_numpy().tolist() == [[4.1, 512.5], [5.1, 700]]
    assert table["mag_estimated"].tolist() == table["vs30_estimated"].tolist() == [True, False]


def test_report_spectra_are_unscaled_and_rounded_arias_is_no_measure():
    table = read(REPORT).table
    assert table["SA(1.0)_rotd50"].tolist() == [0.1, 0.04]
    assert table.loc[1, ["SA(0.01)_geomean", "RSD575_larger"]].tolist() == approx([0.06, 7.5])
    assert table.loc[0, ["station_name", "mechanism"]].tolist() == ["Hill, North", "NM"]
    assert table["file_v"].isna().tolist() == [True, False]
    assert not [name for name in table if name.startswith("IA") or name.endswith(")_v")]


def test_nga_east_keeps_its_own_numbers():
    ids = read(REPORT.replace("NGA-West2", "NGA-East")).table["record_id"]
    assert ids[0] == "NGAEast-RSN90001"


def test_own_layout_through_the_settings():
    reading = read(
        "No,Quake,Size,Style,R,Peak,T0p5,T2\n68,q,6,2,1500,98.0665,9.80665,-1\n",
        columns={"record_id": "no", "event_id": "Quake", "mag": "Size", "mechanism": "Style"}
        | {"rrup": "R", "PGA": "Peak", "SA({period})_rotd50": "T{period}", "vs30": "Soil"},
        units={"rrup": "m", "PGA": "gal", "SA": "cm/s^2"},
        codes={"mechanism": {"2": "RV"}},
        missing=[-1],
        record_prefix="RSN",
        component="geomean",
    )
    row = reading.table.iloc[0]
    assert row[["record_id", "mechanism"]].tolist() == ["RSN68", "RV"]
    assert row[["rrup", "PGA_geomean", "SA(0.5)_rotd50"]].tolist() == approx([1.5, 0.1, 0.01])
    assert np.isnan(row["SA(2.0)_rotd50"])
    assert "'Soil'" in reading.warnings[0]


def test_a_mapping_for_one_table_leaves_the_others_alone():
    settings = {"columns": {"event_id": "Quake", "mag": "ML"}, "units": {"PGA": "cm/s2"}}
    for text in (OWN, ESM):
        pd.testing.assert_frame_equal(read(text, **settings).table, read(text).table)


@pytest.mark.parametrize(
    "head", ["event_id,rrup (m),PGA (RotD50) [cm/s2]\n", "event_id,rrup,PGA_rotd50\n,m,cm/s2\n"]
)
def test_stated_units_are_converted(head):
    row = read(head + "a,2500,980.665\n").table.iloc[0]
    assert row[["rrup", "PGA_rotd50"]].tolist() == approx([2.5, 1])


def test_bad_cells_are_null_and_reported_by_row():
    text = OWN.replace("101.25", "-4").replace("310.5", "0").replace("5.5,RV", "about 5,XX")
    reading = read("A title\n" + text)
    assert findings(reading) == [(4, "rrup"), (4, "vs30"), (5, "mag"), (5, "mechanism")]
    assert reading.table[["rrup", "vs30", "mag", "mechanism"]].count().tolist() == [2, 2, 2, 2]


@pytest.mark.parametrize("text", [OWN.replace("A3,E2,", "A3,"), OWN[:-12]])
def test_a_row_whose_cells_may_have_slipped_is_left_out(text):
    reading = read(text)
    assert reading.table["record_id"].tolist() == ["A1", "A2"]
    assert findings(reading) == [(4, "")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('event_id,rrup\na,"1,234"\n', "decimals or thousands"),
        ("event_id,mag\na,6,5\n", "more cells"),
        ("event_id,mag,MAG\na,6,7\n", "both mag"),
        ("event_id,PGA\na,120\nb,5\nc,300\nd,45\n", "unit"),
        ("event_id,rrup (kg)\na,5\n", "does not convert"),
        ("mag,rrup\n6,5\n", "no record_id or event_id"),
        ("event_id,mag,rrup\n", "no usable rows"),
        ('event_id,mag,note\na,6,"open\nb,7,x\nc,5,y\n', "never closed"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    reading = read(text)
    assert reading.kind == "rejected"
    assert cause in reading.reason


def test_the_decimal_mark_comes_from_the_other_numbers_or_the_settings():
    assert read("event_id;mag;vs30;rrup\na;6,5;1.250;1,250\n").table.loc[
        0, ["vs30", "rrup"]
    ].tolist() == [1250, 1.25]
    assert read('event_id,mag,rrup\na,6.5,"1,250"\n').table.loc[0, "rrup"] == 1250
    assert read("event_id;rrup\na;1,250\n", decimal=",").table.loc[0, "rrup"] == 1.25


def test_made_ids_do_not_depend_on_the_order_of_rows():
    rows = ["e,s,5\n", "e,s,6\n", "e,t,7\n"]
    one, other = (
        read("event_id,station_id,rrup\n" + "".join(order)).table for order in (rows, rows[::-1])
    )
    assert one["record_id"].tolist() == other["record_id"].tolist()[::-1]
    assert one["record_id"].is_unique


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_allocated():
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["event_id", "mag"])
    book.active["XFD1048576"] = 1
    book.save(data)
    assert "1,048,576 rows" in read(data.getvalue()).reason


def test_other_files_are_not_tables(shared):
    folder = shared / "data/waveforms"
    kinds = {(path.parent, path.suffix): path for path in folder.rglob("*.*") if path.is_file()}
    for path in kinds.values():
        assert (read(path.read_bytes()) is None) == (path.suffix != ".csv"), path


def test_real_tables_agree_with_each_other(shared):
    folder = shared / "data/flatfiles"
    ours = read(gzip.decompress((folder / "ngaw2-21540.csv.gz").read_bytes())).table
    report = shared / "data/waveforms/peer/download-a/_SearchResults.csv"
    for path, names in [
        (folder / "peer-selected-columns.csv", ["mag", "rrup", "rjb", "vs30", "PGA_rotd50"]),
        (folder / "peer-rotd50-excerpt.csv", ["rake", "dip", "hypo_depth", "sta_lat"]),
        (report, ["mag", "rrup", "vs30", "RSD575_larger", "RSD595_larger"]),
    ]:
        reading = read(path.read_bytes())
        both = reading.table.merge(ours, on="record_id", suffixes=("", "_ours"))
        assert len(both) == len(reading.table)
        assert not reading.payload and not reading.warnings
        assert both["mechanism"].equals(both["mechanism_ours"])
        for name in names:
            pair = both[[name, f"{name}_ours"]].dropna().to_numpy()
            assert pair[:, 0] == approx(pair[:, 1], rel=1e-3), (path, name)


def test_real_report_rotd_is_the_same_under_two_scalings(shared):
    d, e = (
        read((shared / f"data/waveforms/peer/download-{x}/_SearchResults.csv").read_bytes())
        .table.set_index("record_id")
        .filter(like="_rotd50")
        .loc["RSN164"]
        for x in "de"
    )
    # The scale factors have four decimals.
    assert len(d) == 111
    assert d.to_numpy() == approx(e.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(("name", "rows"), [("2018-excerpt", 98), ("webservice-2023-excerpt", 9)])
def test_real_esm_layouts(shared, name, rows):
    table = read((shared / f"data/flatfiles/esm-{name}.csv").read_bytes()).table
    assert table["record_id"].nunique() == rows
    assert len(table.filter(regex=r"^SA.*_rotd50").columns) == 36
    assert (table["SA(0.01)_h1"] / table["PGA_h1"]).median() == approx(1, abs=0.02)


@pytest.mark.parametrize("order", [slice(None, None, -1), [*range(17), 17, 19, 18, 20]])
def test_crjb_is_not_paired_with_another_limit(order):
    reading = read(written(np.array(rows_of(PEER))[:, order].tolist()))
    assert "crjb" not in reading.table
    assert reading.table["aftershock"].all()
    assert "CRjb columns are not used" in reading.warnings[0]


def test_an_nga_east_flatfile_keeps_its_own_numbers():
    table = read(PEER.replace("PGA (g)", "PGA-H RotDnn (g)")).table
    ids = table.loc[0, ["record_id", "event_id", "station_id"]].tolist()
    assert ids == ["NGAEast-RSN90001", "NGAEast-7", "NGAEast-11"]
    assert table.loc[0, "PGA_rotd50"] == 0.25


def test_rakes_past_a_half_turn_and_padded_cells():
    table = read("record_id,rake\n" + "".join(f"r{i},1\n" for i in range(3)) + "a\0,-200\n").table
    assert table.iloc[-1][["record_id", "rake"]].tolist() == ["a", 160]


def test_a_providers_table_is_known_without_its_usual_ids():
    short = read(PEER.replace("Record Sequence Number", "RSN"))
    pd.testing.assert_frame_equal(short.table, read(PEER).table)
    table = read(ESM.replace("station_code", "site").replace("ev_nation_code", "JB_dist")).table
    assert table["PGA_h1"][0] == approx(0.1)
    assert table["record_id"].str[:5].tolist() == ["XX-1.", "XX-2."]
