import gzip

import numpy as np
import pandas as pd
import pytest

from husid.errors import UsageError
from husid.ingest.join import join_metadata
from husid.selection.ledger import select
from husid.settings.load import load_settings
from husid.settings.selection import SelectionSettings
from tests.formats.tables.samples import read


def run(columns, **rules):
    table = pd.DataFrame(columns)
    table.insert(0, "record_id", [f"r{index:02}" for index in range(len(table))])
    return select(table, SelectionSettings(**{"usable": {"enabled": False}, **rules}))


def kept(columns, **rules):
    return np.flatnonzero(run(columns, **rules).selected).tolist()


def test_the_default_excludes_only_what_cannot_be_used():
    columns = {"event_id": ["e", "e", None], "mag": [6, 6, np.nan], "repi": 5.0}
    found = run(columns | {"PGA": [0.1, np.nan, 0.1]}, usable={})
    assert found.exclusions["detail"].tolist() == ["no measure", "no event, no magnitude"]


def test_every_failed_rule_of_a_record_is_listed():
    found = run(
        {"mag": [4.0, 3.5, 5.0], "rrup": [200.0, 300.0, np.nan]},
        where={"mag": {"min": 4}, "rrup": {"below": 200}},
    )
    assert found.exclusions.to_numpy().tolist() == [
        ["r00", "rrup", "rrup is 200"],
        ["r01", "mag", "mag is 3.5"],
        ["r01", "rrup", "rrup is 300"],
        ["r02", "rrup", "the value is not known"],
    ]
    assert [(rule.failed, rule.blank) for rule in found.rules] == [(1, 0), (3, 1)]
    assert "No record is selected" in found.notes[-1]


def test_lists_meet_numbers_flags_and_text():
    flags = pd.array([True, False, None], "boolean")
    assert kept({"In CB14": [1.0, 0.0, 1.0]}, where={"in_cb14": {"values": [True]}}) == [0, 2]
    assert kept({"x": flags}, where={"x": {"values": [1], "blank": "keep"}}) == [0, 2]
    assert kept({"event_id": ["30", "a", "B"]}, where={"event_id": {"exclude": [30, "b"]}}) == [1]


def test_a_measure_is_found_by_any_spelling():
    columns = {"SA(1.0)_geomean": [0.1, 0.3]}
    assert kept(columns, where={"sa(1)_geomean": {"min": 0.2}}) == [1]
    assert kept(columns, where={"sa(1)": {"min": 0.2}}) == [1]


def test_a_marked_proxy_is_known_unless_refused():
    columns = {"vs30": [300, 400, np.nan], "vs30_estimated": [False, True, False]}
    assert kept(columns, where={"vs30": {}}) == [0, 1]
    assert kept(columns, where={"vs30": {"estimated": "exclude"}}) == [0]


def test_a_rule_without_its_column_is_reported_as_not_applied():
    found = run({"in_cb14": [0]}, where={"in_cb41": {"values": [1]}}, noise={}, co_located={})
    assert found.selected.all()
    assert [rule.applied for rule in found.rules] == [False] * 3
    assert "Did you mean 'in_cb14'?" in found.notes[0]


def test_a_range_on_text_is_a_usage_error():
    with pytest.raises(UsageError, match="holds text"):
        run({"country": ["IT"]}, where={"country": {"min": 1}})


def test_aftershocks_near_their_mainshock():
    aftershock = pd.array([True, True, True, False, None], "boolean")
    columns = {"aftershock": aftershock, "crjb": [9.9, 10, np.nan, 0, np.nan]}
    assert kept(columns, near_aftershock={}) == [1, 3, 4]


def test_the_noise_screen_uses_both_intervals_and_spares_blanks():
    columns = {"RSD575_geomean": [5, 21, 5, 5], "RSD595_geomean": [20, 20, 29, 20]}
    columns |= {"RSDV575_geomean": [10, 10, 10, np.nan], "RSDV595_geomean": [20, 20, 20, np.nan]}
    assert kept(columns, noise={}) == [0, 3]


def test_small_events_need_more_near_records():
    columns = {"event_id": list("aaabbbc"), "mag": [5.4] * 3 + [5.5] * 3 + [6.5], "rrup": 80.0}
    assert kept(columns, well_recorded={}) == [3, 4, 5, 6]


def test_one_of_co_located_stations_is_kept_in_each_event():
    columns = {
        "event_id": list("aaaabb"),
        "station_id": ["deep", "rare", "busy", "far", "busy", "far"],
        "sta_lat": [40, 40.0001, 40, 40.01, 40, 40.01],
        "sta_lon": [-10.0, 350, -10, -10, -10, -10],
        "sensor_depth": [100, 0, np.nan, 0, np.nan, 0],
    }
    found = run(columns, co_located={})
    assert found.exclusions["record_id"].tolist() == ["r00", "r01"]
    assert set(found.exclusions["detail"]) == {"at the place of r02"}


@pytest.mark.parametrize("seed", range(3))
def test_counts_repeat_until_nothing_changes(seed):
    rng = np.random.default_rng(seed)
    events, stations = rng.integers(0, 22, 90), rng.integers(0, 22, 90)
    rrup = rng.uniform(0, 130, 90)
    left, rounds = set(range(90)), 0

    def passes(index):
        own = [rrup[other] for other in left if events[other] == events[index]]
        shared = sum(stations[other] == stations[index] for other in left)
        return len(own) >= 3 and shared >= 3 and max(own) - min(own) > 50

    while failing := {index for index in left if not passes(index)}:
        left, rounds = left - failing, rounds + 1
    columns = {"event_id": events.astype(str), "station_id": stations.astype(str), "rrup": rrup}
    assert rounds > 1
    assert kept(columns, event_records={}, station_records={}, distance_span={}) == sorted(left)


def test_du_wang_on_the_whole_of_nga_west2(shared):
    data = gzip.decompress((shared / "data/flatfiles/ngaw2-21540.csv.gz").read_bytes())
    settings = load_settings(None, {"study": "du-wang-2017"})
    table, *_ = join_metadata(
        pd.DataFrame({"record_id": []}), [("t", read(data))], settings.flatfiles, settings.measures
    )
    selected = select(table, settings.selection).selected
    assert (selected & table["RSD575_larger"].notna()).sum() == 19_010
