"""The real records of ../shared, against their providers and what is known to be wrong in them."""

import numpy as np
import pandas as pd
import pytest

import husid
from tests.processing.providers import differences, row_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def raw(shared):
    sources = [shared / "raw/records", shared / "raw/events.csv"]
    return husid.measure(sources, periods=[0.1, 0.3, 1, 1.1, 3, 3.2, 10])


@pytest.mark.parametrize(
    ("record", "flag", "unfit"),
    [
        *((f"hv70907436/HV.{code}", "clipped", True) for code in ("HOVE", "HSSD", "MLOD", "MOKD")),
        ("ci38457511/CI.JRC2", "second_event", False),
        ("ci37218996/CI.TOW2", "second_event", True),
        ("ci38445975/CI.MIKB", "noisy", True),
        ("ci37218996/BK.KCC", "late_trigger", True),
        ("se60247871/US.LRAL", "low_rate", True),
        ("usp000a1b0/BO.AICH04", "late_trigger", False),
        ("ci38457511/CI.MPM", "cut_short", True),
        ("ci38457511/CI.Q0056", "gain_conflict", False),
        ("uw61251926/UW.SP2.BH", "dead_channel", True),
        ("duzce1999/TK.1401", "drift", False),
        ("fortbragg2019/NP.1795", "spike", True),
    ],
)
def test_known_faults_are_flagged(raw, record, flag, unfit):
    row = row_of(raw, record)
    assert flag in row["flags"].split(";")
    assert row["poor_quality"] == unfit


def test_known_faults_that_can_be_mended_come_out_right(raw):
    assert row_of(raw, "ci38457511/CI.JRC2")["RSD595_geomean"] == pytest.approx(24, abs=0.5)
    assert row_of(raw, "ci38457511/CI.Q0056")["PGA_h1"] == pytest.approx(0.039, abs=0.0005)
    assert row_of(raw, "uu60363602/UU.HRU")["PGA_h1"] == pytest.approx(0.043, rel=0.03)
    assert row_of(raw, "ci37390968/CI.Q0025")["lowest_usable_freq"] > 0.3


def test_sound_records_are_fit(raw, shared):
    kinds = pd.read_csv(shared / "raw/kinds.csv")
    kinds["unfit"] = [row_of(raw, record)["poor_quality"] for record in kinds["record"]]
    assert not kinds["unfit"][kinds["kind"].str.contains("provider_pair")].any()
    assert kinds["unfit"][kinds["kind"] == "ordinary"].sum() <= 1
    assert raw[["event_id", "rhypo"]].notna().all(axis=None)


def test_measures_are_near_the_providers(raw, shared):
    found = differences(raw, shared / "raw").query("usable")
    limits = {"PGA": (1, 3), "PGV": (3, 10), "SA, 0.3 to 3 s": (1.5, 5), "RSD595": (1, 8)}
    for group, limit in limits.items():
        apart = 100 * (found["ratio"][found["group"] == group] - 1).abs()
        assert len(apart) >= 10
        assert (apart.quantile([0.5, 0.9]) <= list(limit)).all(), group
    assert found["ratio"][found["period"] >= 1].between(1 / 1.5, 1.5).all()


def test_kaikouras_long_periods_differ_only_by_the_providers_filter(shared, tmp_path):
    (tmp_path / "husid.toml").write_text("[read]\nhighpass = 0.175\nlowpass = 25\n")
    path = shared / "raw/records/us1000778i/20161113_110313_THZ_20.V1A"
    row = husid.measure(path, periods=[], settings=tmp_path / "husid.toml").iloc[0]
    assert row["PGV_rotd50"] == pytest.approx(6.76631, rel=0.05)


def test_a_clipped_seismometer_is_unfit_and_the_accelerometer_beside_it_is_not(shared):
    table = husid.measure(shared / "cases/clipped-seismometer", periods=[])
    assert dict(zip(table["channel_h1"], table["poor_quality"], strict=True)) == {
        "HHE": True,
        "HNE": False,
    }


def test_few_of_peers_records_are_unfit_and_their_fourier_spectra_are_the_references(shared):
    records = husid.read(sorted((shared / "data/waveforms/peer").glob("download-*")))
    assert len(records) == 180
    assert sum(record.metadata["poor_quality"] for record in records) <= 9
    by_id = {record.record_id: record for record in records}
    for record_id, own in pd.read_csv(shared / "raw/fourier.csv").groupby("record_id"):
        record = by_id[record_id]
        own = own[own["frequency_hz"].between(0.1, 0.4 / record.traces["h1"].dt)]
        found = husid.measure(record, periods=[], frequencies=own["frequency_hz"])
        np.testing.assert_allclose(found.filter(like="EAS").iloc[0], own["EAS_gs"], rtol=0.005)


@pytest.mark.parametrize(
    ("name", "label", "pgv", "pgd"),
    [("MTWILSON.V2", "90", 4.054, 0.315), ("CHAN001.V2", "", 0.252, 0.017)],
)
def test_a_providers_velocity_and_displacement_give_the_peaks(shared, name, label, pgv, pgd):
    row = husid.measure(shared / "cases/csmip-pgd-drift" / name, periods=[]).iloc[0]
    slot = next(slot for slot in ("h1", "h2") if row[f"channel_{slot}"].startswith(label))
    assert (row[f"PGV_{slot}"], row[f"PGD_{slot}"]) == pytest.approx((pgv, pgd), abs=0.0005)
    assert pd.isna(row["flags"]) or "drift" not in row["flags"]
    if label:
        assert pgd <= row["PGD_rotd100"] <= np.hypot(row["PGD_h1"], row["PGD_h2"])
