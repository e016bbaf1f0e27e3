"""Husid's numbers against PEER's, ESM's and an independent table, on real records."""

import numpy as np
import pandas as pd
import pytest

from husid.names import PEER_PERIODS
from husid.settings.measures import MeasureSettings
from tests.measures import oracle
from tests.measures.providers import common_span, measured, peer_records, read_dyna

# Three of PEER's 39,960 horizontal values are at odds with the plain oracle too.
PEER_OUTLIERS = {("RSN139", "h1", 6.5), ("RSN188", "h2", 4.4), ("RSN1633", "h1", 7.5)}


@pytest.fixture(scope="module")
def peer(shared):
    """Each downloaded record with Husid's measures of it."""
    return [
        (record, measured(record.traces, record.dts, common_span(record.traces), MeasureSettings()))
        for record in peer_records(shared)
    ]


def spectrum(values, component, periods=PEER_PERIODS):
    return np.array([values[f"SA({period})_{component}"] for period in periods])


def test_horizontal_spectra_are_peers(peer):
    assert len({record.name for record, _ in peer}) == 180
    beyond = {
        (record.name, component, period)
        for record, values in peer
        for component in ("h1", "h2")
        for period, ratio in zip(
            PEER_PERIODS, spectrum(values, component) / record.spectra[component], strict=True
        )
        if not abs(ratio - 1) <= 0.004
    }
    assert beyond == PEER_OUTLIERS


def test_where_peer_differs_the_oracle_agrees(peer):
    by_name = {record.name: (record, values) for record, values in peer}
    for name, component, period in PEER_OUTLIERS:
        record, values = by_name[name]
        a, dt = record.traces[component].astype(float), record.dts[component]
        (history,) = oracle.response(a, dt, [period], 0.05)
        assert values[f"SA({period})_{component}"] == pytest.approx(abs(history).max(), rel=1e-9)


def test_rotd50_spectra_are_peers(peer):
    rotated = [(record, values) for record, values in peer if "rotd50" in record.spectra]
    assert len(rotated) == sum(record.folder[-1] in "de" for record, _ in peer)
    assert len({record.name for record, _ in rotated}) == 25
    for record, values in rotated:
        np.testing.assert_allclose(spectrum(values, "rotd50"), record.spectra["rotd50"], rtol=0.004)


def test_larger_durations_are_peers(peer):
    """PEER rounds its durations to 0.1 s."""
    for record, values in peer:
        for im, label in (("RSD575", "5-75% Duration (sec)"), ("RSD595", "5-95% Duration (sec)")):
            error = abs(values[f"{im}_larger"] - float(record.published[label]))
            assert error <= 0.11, (record.name, im)


def test_other_measures_match_the_reference_table(peer, shared):
    reference = pd.read_csv(shared / "reference/measures.csv", index_col="record_id")
    ours = pd.DataFrame({record.name: values for record, values in peer}).T
    assert set(ours.index) == set(reference.index)
    for column in reference:
        expected = reference[column]
        np.testing.assert_allclose(ours[column][expected.index], expected, 1e-3, err_msg=column)


def test_real_records_match_the_oracle(peer):
    """Verticals too, for which PEER's spectra are unreliable."""
    settings = MeasureSettings(periods=(0.01, 0.029, 0.1, 0.667, 3.0, 20.0))
    short = [(record, values) for record, values in peer if len(record.traces["h1"]) < 4000]
    assert len(short) > 20
    for record, values in short[::6]:
        expected = oracle.measures(record.traces, record.dts, common_span(record.traces), settings)
        assert {column: values[column] for column in expected} == pytest.approx(expected, rel=1e-9)


def test_absolute_spectra_are_esms(shared):
    paths = sorted((shared / "data/waveforms/esm/turkey-2023").glob("*.ACC.ASC"))
    assert len(paths) == 15
    for path in paths:
        header, acceleration = read_dyna(path)
        _, (periods, published) = read_dyna(path.with_name(path.name.replace(".ACC.", ".SA.")))
        settings = MeasureSettings(periods=periods.tolist(), absolute_acceleration=True)
        traces = {"h1": np.float32(acceleration / 980.665)}
        values = measured(traces, {"h1": float(header["SAMPLING_INTERVAL_S"])}, None, settings)
        np.testing.assert_allclose(980.665 * spectrum(values, "h1", periods), published, rtol=0.005)
