"""Simulated shaking with simulated faults, whose truth is known."""

import numpy as np
import pytest
from scipy import signal

from husid.processing.windows import Earthquake
from tests.processing import faults
from tests.processing.faults import d595, judged, quake

DT = 0.01
VERSIONS = ("raw", "provider")


def peak_displacement(samples):
    return np.abs(np.cumsum(np.cumsum(samples, dtype=float))).max()


@pytest.mark.parametrize("seed", range(3))
def test_sound_shaking_has_no_flags_and_keeps_its_measures(seed):
    truth = quake(seed, noise=0)
    row, samples = judged({slot: values + 0.02 for slot, values in quake(seed).items()})
    assert (row["flags"], row["poor_quality"], row["corners_from"]) == (set(), False, "noise")
    assert 25 < row["signal_start"] < 30
    assert np.abs(samples["h1"]).max() == pytest.approx(0.1, rel=0.005)
    assert d595(samples["h1"]) == pytest.approx(d595(truth["h1"]), rel=0.005)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("fault", faults.UNFIT)
def test_a_fault_is_named_and_leaves_the_record_unfit(fault, version):
    row, _ = judged(fault(quake(), DT), DT, version)
    assert faults.UNFIT[fault] in row["flags"]
    assert row["poor_quality"]


@pytest.mark.parametrize("fault", [faults.clipped, faults.spiked, faults.late, faults.cut])
def test_given_corners_leave_the_checks_on(fault):
    row, _ = judged(fault(quake(), DT), highpass=0.1)
    assert faults.UNFIT[fault] in row["flags"]
    assert (row["poor_quality"], row["corners_from"]) == (True, "settings")


def test_a_processed_record_is_judged_and_left_untouched():
    motions = faults.tilted(quake(), DT)
    row, samples = judged(motions, DT, "provider")
    assert (row["flags"], row["poor_quality"]) == ({"drift"}, True)
    np.testing.assert_array_equal(samples["h1"], motions["h1"].astype(np.float32))


def test_a_bad_vertical_spares_the_horizontals():
    motions = quake()
    row, _ = judged(motions | {"v": faults.clipped(motions, DT)["v"]})
    assert (row["flags"], row["poor_quality"]) == ({"clipped"}, False)
    assert row["flag_details"].startswith("clipped (v)")


def test_a_few_counts_and_a_sine_wave_are_not_clipped():
    coarse = {slot: np.round(values / 0.02) * 0.02 for slot, values in quake().items()}
    assert not judged(coarse, DT, "provider")[0]["flags"] & {"clipped", "spike"}
    wave = 0.1 * np.sin(2.03 * np.pi * np.arange(5000) * DT)
    assert "clipped" not in judged({"h1": wave}, DT, "provider")[0]["flags"]


@pytest.mark.parametrize(("dt", "unfit"), [(0.04, False), (0.1, True)])
def test_slow_sampling(dt, unfit):
    row, _ = judged(quake(dt=dt), dt)
    assert (row["flags"], row["poor_quality"]) == ({"low_rate"}, unfit)


def test_an_aftershock_is_cut_off_a_raw_record_and_spoils_a_processed_one():
    motions = faults.aftershock(quake(), DT)
    row, samples = judged(motions)
    assert (row["flags"], row["poor_quality"]) == ({"second_event"}, False)
    assert d595(samples["h1"]) == pytest.approx(d595(quake()["h1"]), rel=0.01)
    assert d595(motions["h1"]) > 4 * d595(samples["h1"])
    row, _ = judged(motions, DT, "provider")
    assert "second_event" in row["flags"]
    assert row["poor_quality"]


def test_the_origin_time_tells_two_like_earthquakes_apart():
    motions = {slot: a + 0.85 * np.roll(a, 9000) for slot, a in quake(1, length=200).items()}
    assert judged(motions)[0]["poor_quality"]
    row, _ = judged(motions, earthquake=Earthquake(5.5, 40, 24))
    assert not row["poor_quality"]
    assert row["signal_end"] < 120
    row, _ = judged(motions, earthquake=Earthquake(5.5, 40, 114))
    assert 110 < row["signal_start"] < 120


def test_a_wrong_clock_does_not_move_the_window_into_the_noise():
    row, _ = judged(quake(onset=90, length=160), earthquake=Earthquake(4.0, 10, 5))
    assert 85 < row["signal_start"] < 90


def test_the_usable_band_ends_where_the_signal_is_three_times_the_noise():
    clean = quake(noise=0, onset=100, length=170)
    rng = np.random.default_rng(5)
    motions = {slot: a + 3e-4 * rng.standard_normal(len(a)) for slot, a in clean.items()}
    row, _ = judged(motions)
    # The expected amplitude of white noise over the signal window, and the signal's own spectrum.
    noise = 3e-4 * np.sqrt(DT * (row["signal_end"] - row["signal_start"]))
    f = np.fft.rfftfreq(len(clean["h1"]), DT)
    power = np.abs(np.fft.rfft(clean["h1"]) * DT) ** 2
    clear = f[np.sqrt(signal.convolve(power, np.ones(15) / 15, "same")) > 3 * noise]
    assert 1.25 * row["highpass"] == pytest.approx(clear[0], rel=0.4)
    assert row["lowpass"] / 1.25 == pytest.approx(np.percentile(clear, 97), rel=0.2)


def test_tilt_raises_the_corner_until_displacement_is_the_shakings():
    sound, samples = judged(quake())
    row, tilted = judged(faults.tilted(quake(), DT))
    assert row["corners_from"] == "displacement"
    assert row["highpass"] > sound["highpass"]
    assert peak_displacement(tilted["h1"]) < 2 * peak_displacement(samples["h1"])


@pytest.mark.parametrize(
    ("mag", "corner", "basis"),
    [(4.0, 0.43, "magnitude"), (7.0, 0.07, "magnitude"), (None, 0.1, "default")],
)
def test_without_noise_the_magnitude_chooses(mag, corner, basis):
    row, _ = judged(quake(onset=0), earthquake=Earthquake(mag))
    assert (row["highpass"], row["corners_from"], row["poor_quality"]) == (corner, basis, False)


def test_a_given_lowpass_alone_is_kept():
    row, _ = judged(quake(), lowpass=12)
    assert (row["lowpass"], row["corners_from"]) == (12, "noise")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", VERSIONS)
def test_no_shape_of_samples_stops_the_chain(version):
    rng = np.random.default_rng(0)
    for _ in range(40):
        motions = {}
        for slot in rng.permutation(list(faults.LABELS))[: rng.integers(1, 4)]:
            at = np.arange(rng.choice([2, 3, 17, 300]))
            edge = rng.integers(1, len(at))
            shapes = [rng.standard_normal(len(at)), at == edge, at >= edge, np.sin(at)]
            motions[str(slot)] = shapes[rng.integers(4)] * rng.choice([1e-20, 0.5])
        earthquake = Earthquake(rng.choice([2.0, 9.0]), 30.0, rng.choice([-500.0, 0.0, 900.0]))
        _, samples = judged(motions, float(rng.choice([0.02, 1.0])), version, earthquake)
        assert all(np.isfinite(values).all() for values in samples.values())
