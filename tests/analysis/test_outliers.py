"""Outlying records, events and stations, planted in simulated and real tables."""

import numpy as np
import pytest

from husid.analysis.outliers import _median, _Term, worst
from husid.build.analyse import analyse
from husid.build.pipeline import build
from husid.notes import Alert
from husid.settings.analysis import AnalysisSettings
from husid.settings.load import load_settings
from tests.analysis.real import analysed, selected
from tests.analysis.simulate import TAU, layout, with_measures

BALKANS = ("esm-webservice-balkans.csv", "default", ("PGA", "PGV", "SA(1.0)"))
PGA_ONLY = {"ims": ["PGA"], "models": ["campbell-bozorgnia-2014"]}


@pytest.fixture(scope="module")
def sound():
    return with_measures(layout(80, 120, 1500, seed=0), ["PGA"], *[np.eye(1)] * 3, seed=0)


def spoilt(table):
    factor = np.where(table.station_id == "S7", 100, 1) * np.where(table.event_id == "E9", 0.01, 1)
    factor[700] *= 100
    return table.assign(PGA_rotd50=table.PGA_rotd50 * factor)


def test_normal_residuals_have_no_outliers_and_planted_ones_are_found_at_their_level(sound):
    clean = analyse(sound, [], AnalysisSettings(**PGA_ONLY))
    assert clean.tables["outliers"].empty
    found = analyse(spoilt(sound), [], AnalysisSettings(**PGA_ONLY))
    listed = worst(found.tables["outliers"]).set_index("id")
    assert listed["level"].to_dict() == {"S7": "station", "E9": "event", "R000700": "record"}
    assert np.sign(listed.z[["S7", "E9"]]).tolist() == [1, -1]
    row = found.tables["residual_summary"].iloc[0]
    assert row.tau > 1.5 * TAU
    assert row.tau_without_outliers == pytest.approx(
        clean.tables["residual_summary"].tau[0], abs=0.01
    )
    (note,) = (note for note in found.notes if note.startswith("Outliers"))
    assert isinstance(note, Alert)
    assert all(name in note for name in (*listed.index, f"{row.tau_without_outliers:.3f}"))


def test_a_badly_biased_reference_is_told(sound):
    found = analyse(sound.assign(PGA_rotd50=sound.PGA_rotd50 / 3), [], AnalysisSettings(**PGA_ONLY))
    (note,) = (note for note in found.notes if isinstance(note, Alert) and "PGA" in note)
    assert "campbell-bozorgnia-2014 is badly biased, too high by a factor of" in note


@pytest.mark.slow
def test_the_rule_excludes_them_only_when_asked(sound, tmp_path):
    table = spoilt(sound)
    table["PGA_rotd50"] /= 10  # The reader refuses a PGA above 20 g.
    table.to_csv(tmp_path / "table.csv", index=False)
    settings = {"sources": [str(tmp_path / "table.csv")], "out": str(tmp_path / "out")}
    settings |= {"analysis": PGA_ONLY, "fit": {"models": []}}
    kept = build(load_settings(None, settings)).release
    assert kept.flatfile.selected.all()
    assert any("station S7" in alert for alert in kept.manifest["alerts"])
    assert "<td>S7</td>" in kept.read_bytes("report.html").decode()

    screened = build(load_settings(None, settings | {"selection": {"outliers": {}}})).release
    planted = (table.station_id == "S7") | (table.event_id == "E9") | (table.index == 700)
    ledger = screened.table("exclusions").set_index("record_id")
    assert ledger.index.tolist() == table.record_id[planted].tolist()
    assert (ledger.rule == "outliers").all() and ledger.detail["R000700"].startswith("the record")
    assert screened.table("outliers").empty
    assert list(screened.flatfile) == list(kept.flatfile)


@pytest.mark.slow
def test_a_real_station_and_planted_faults_are_found_in_the_balkans(shared):
    table, _ = selected(shared, *BALKANS[:2])
    station = table.station_id.value_counts().index[20]
    record = table.record_id[table.station_id != station].iloc[500]

    def change(table):
        scaled = (table.station_id == station) | (table.record_id == record)
        table.loc[scaled, table.columns.str.match(r"PG[AV]_|SA\(")] *= 100
        return table

    listed = worst(analysed(shared, *BALKANS, change).tables["outliers"])
    assert {station, "HI.CHR1"} <= set(listed.id[listed.level == "station"])
    assert record in set(listed.id)
    assert table.record_id.isin(listed.id).mean() < 0.02


@pytest.mark.parametrize("size", [1, 2, 21, 5000, 60_001])
def test_the_quick_median_is_numpys(size):
    values = np.random.default_rng(size).standard_t(2, size)
    periodic = np.where(np.arange(size) % max(1, size // 1000) == 0, 99.0, values)
    for each in (values, values.round(), np.sort(values), periodic, np.ones(size)):
        assert _median(each) == np.median(each)


@pytest.mark.parametrize("digits", [0, 9], ids=["ties", "distinct"])
def test_each_levels_middles_are_those_of_its_sorted_values(digits):
    rng = np.random.default_rng(digits)
    labels = rng.zipf(1.3, 5000) % 400
    values = rng.normal(size=5000).round(digits)
    ordered = [np.sort(values[labels == label]) for label in np.unique(labels)]
    expected = [(each[(len(each) - 1) // 2], each[len(each) // 2]) for each in ordered]
    np.testing.assert_array_equal(_Term(labels, 1.0).middles(values).T, expected)
