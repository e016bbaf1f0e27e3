import numpy as np
import pandas as pd
import pytest
from pytest import approx

from husid.ingest.join import join_metadata
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.measures import MeasureSettings
from tests.formats.tables.samples import ESM, OWN, PEER, REPORT, read


def join(*texts, headers=(), measures=None, **settings):
    table, notes, findings = join_metadata(
        pd.DataFrame(list(headers) or {"record_id": []}),
        [(f"/data/{index}.csv", read(text)) for index, text in enumerate(texts)],
        FlatfileSettings(**settings),
        MeasureSettings(**measures or {}),
    )
    return table.set_index("record_id"), " ".join(notes), findings


def test_a_flatfile_that_covers_some_records_does_not_split_their_event():
    header = {"record_id": "RSN90009", "event_name": "INVENTED 01", "station_name": "Hill North"}
    table, _, findings = join(REPORT, PEER, headers=[header])
    assert table["event_id"].tolist() == ["7", "8", "7", "7"]
    assert table["station_id"].tolist() == ["11", "12", "dale", "11"]
    assert table.loc[["RSN90001", "RSN90003", "RSN90009"], ["mag", "ztor"]].nunique().max() == 1
    assert findings.empty


def test_your_own_event_ids_are_followed_by_the_providers_other_records():
    mine = "record_id,event_id\nA1,mine\n"
    assert join(OWN, mine)[0]["event_id"].tolist() == ["mine", "mine", "E2"]


def test_moving_one_record_does_not_move_its_event():
    assert join(OWN, "record_id,event_id\nA1,E2\n")[0]["event_id"].tolist() == ["E2", "E1", "E2"]


def test_one_id_or_name_for_two_earthquakes_stays_two():
    header = {"record_id": "x", "event_id": "7", "event_time": "2020-01-01", "mag": 4.0}
    assert join(PEER, headers=[header])[0]["event_id"].nunique() == 3
    times = ["1990-01-01", "1990-01-02", "2005-06-01"]
    named = [{"record_id": t, "event_name": "Izmir", "event_time": t} for t in times]
    assert join(headers=named)[0]["event_id"].tolist() == ["izmir-1990", "izmir-1990", "izmir-2005"]


def test_precedence_and_the_warning_where_sources_disagree():
    mine = "record_id,vs30\nrsn 90001,555\n"
    table, notes, findings = join(REPORT, mine, PEER)
    assert table.loc["RSN90001", "vs30"] == 555
    assert findings[["path", "row", "record_id", "column", "value"]].to_numpy().tolist() == [
        ["/data/0.csv", 9, "RSN90001", "vs30", "400.5"],
        ["/data/2.csv", 2, "RSN90001", "vs30", "400.5"],
    ]
    assert "disagrees" in notes
    assert join(REPORT, mine, prefer=["0.*"])[0].loc["RSN90001", "vs30"] == 400.5


def test_a_given_value_beats_a_better_sources_proxy():
    table, _, findings = join(ESM, headers=[{"record_id": "XX-1.NA.AAA.00", "vs30": 333.0}])
    assert table["vs30"].tolist() == [333, 700]
    assert "vs30_estimated" not in table
    assert findings.empty


def test_the_order_and_names_of_files_change_nothing():
    texts = [REPORT, OWN, OWN.replace("1250", "900")]
    pd.testing.assert_frame_equal(join(*texts)[0], join(*texts[::-1])[0])


def test_an_event_takes_its_commonest_magnitude():
    table, _, findings = join("record_id,event_id,mag\na,e,4.18\nb,e,4.21\nc,e,4.21\nd,e,\n")
    assert set(table["mag"]) == {4.21}
    assert findings[["row", "value"]].to_numpy().tolist() == [[2, "4.18"]]


def test_different_records_under_one_id_are_never_merged_silently():
    table, _, findings = join(OWN + "A3,E9,Far,S7,7,NM,5,,,0.5,,\n" + OWN.splitlines()[1] + "\n")
    assert (len(table), table.loc["A3", "mag"]) == (3, 5.5)
    assert findings["row"].tolist() == [5]
    header = {"record_id": "RSN90001", "event_name": "Elsewhere", "event_time": "2011-10-20"}
    table, notes, _ = join(PEER, headers=[header])
    assert table["mag"].dropna().index.tolist() == ["RSN90001~2", "RSN90002"]
    assert "kept apart" in notes


def test_a_namesake_is_told_by_what_several_sources_say_together():
    header = {"record_id": "a", "event_name": "Here"}
    dated = "record_id,event_time,mag,rrup,vs30\na,2001-02-03,6,10,400\nb,2001-02-03,6,20,500\n"
    other = "record_id,event_name,event_time,mag\na,There,2011-10-20,5\nc,,,4\nd,,,4\n"
    table, *_ = join(dated, other, headers=[header])
    assert table["mag"].to_dict() == {"a": 6, "a~2": 5, "b": 6, "c": 4, "d": 4}


def test_tables_of_events_and_stations_serve_all_their_records():
    table, *_ = join(
        "record_id,event_id,station_id\na,e,s\nb,e,t\n",
        "event_id,mag,hypo_lat,hypo_lon,hypo_depth\ne,6,0,0,10\n",
        "station_id,sta_lat,sta_lon\ns,0,1\nt,2,0\nunused,5,5\n",
    )
    assert table["repi"].tolist() == approx([111.195, 222.39], abs=0.001)
    assert table["rhypo"].tolist() == approx(np.hypot(table["repi"], 10).tolist())


def test_proxies_are_marked_and_can_be_refused():
    header = {"record_id": "x", "event_id": "e", "mag": 6.0, "repi": 30.0, "rake": 90.0}
    header |= {"site_class": "B", "highpass": 0.2}
    row = join(headers=[header])[0].loc["x"]
    names = ["rjb", "vs30", "mechanism", "lowest_usable_freq"]
    assert row[names].tolist() == [30, 540, "RV", 0.25]
    assert row[[f"{name}_estimated" for name in (*names, "rrup", "ztor")]].all()
    assert not {"rjb", "vs30", "ztor"} & set(join(headers=[header], estimate=False)[0])


def test_a_class_letter_of_no_stated_code_gives_no_vs30():
    assert "vs30" not in join("record_id,site_class\na,C\n")[0]


@pytest.mark.parametrize(
    "text", [PEER.replace(",5,50,", ",2,50,"), REPORT.replace("Ratio:, 0.05", "Ratio:, 0.02")]
)
def test_spectra_of_another_damping_are_refused(text):
    table, notes, _ = join(text)
    assert table.filter(like="SA(").columns.empty
    assert "damping is 2 %, not 5 %" in notes
    assert "SA(1.0)_rotd50" in join(text, measures={"damping": 0.02})[0]


def test_absolute_and_pseudo_spectra_share_a_column_only_on_request():
    column = "SA(0.01)_rotd50"
    assert join(ESM)[0][column].count() == 2
    assert join(ESM, PEER)[0][column].dropna().index.str.startswith("RSN").all()
    assert join(ESM, PEER, other_spectra="keep")[0][column].count() == 4


def test_ids_that_match_no_waveform_are_pointed_out():
    _, notes, _ = join("record_id,mag\n68,6\n", headers=[{"record_id": "RSN68"}])
    assert "record_prefix" in notes


def test_the_real_balkans_flatfile(shared):
    table, notes, findings = join(
        (shared / "data/flatfiles/esm-webservice-balkans.csv").read_bytes()
    )
    assert len(table) == 1569
    assert [(~table[f"{name}_estimated"]).sum() for name in ("rjb", "vs30")] == [28, 406]
    assert findings[["column", "value"]].to_numpy().tolist() == [["mag", "4.21"]]
    # The file's RotD00 of PGD is a copy of that of PGV.
    assert "PGD_rotd00" not in table
    assert "PGD_rotd00 is not used" in notes
