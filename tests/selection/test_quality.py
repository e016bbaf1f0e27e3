import numpy as np
import pandas as pd

from husid.selection.ledger import select
from husid.settings.selection import SelectionSettings


def kept(table, **rules):
    settings = SelectionSettings.model_validate({"usable": {"enabled": False}, **rules})
    table = pd.DataFrame(table)
    return table["record_id"][select(table, settings).selected].tolist()


def test_a_sound_sensor_beats_a_flagged_one_at_its_station():
    place = {"event_id": "e", "station_id": "s", "sta_lat": 1.0, "sta_lon": 2.0}
    flags = {"flags": ["clipped", "drift", None], "poor_quality": [True, False, False]}
    table = pd.DataFrame({"record_id": ["a", "b", "c"], **place, **flags})
    assert kept(table, co_located={}) == ["c"]
    assert kept(table[:2], co_located={}) == ["b"]


def test_the_noise_screen_reads_the_ratio_unless_a_record_is_overruled():
    table = {"record_id": ["a", "b", "c"], "signal_to_noise": [3.9, 4.0, np.nan]}
    assert kept(table, noise={}) == ["b", "c"]
    assert kept(table, noise={}, overrule={"a": "fit"}) == ["a", "b", "c"]
