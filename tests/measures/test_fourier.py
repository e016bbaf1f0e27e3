import numpy as np
import pytest

import husid
from husid.formats.waveforms.channel import Channel
from husid.measures.motion import Motion
from husid.processing.provided import contradictions, provided_motion
from husid.records import Record, Span, Trace

DT = 0.01
TIME = np.arange(2000) * DT


def spectra(frequencies, h1, h2):
    traces = dict.fromkeys(("h1", "h2"), Trace("", len(h1), DT))
    record = Record("r", traces, Span(0, 0, len(h1)), {"h1": h1, "h2": h2})
    return husid.measure(record, periods=[], frequencies=frequencies).iloc[0]


def test_a_gaussian_pulse_has_its_closed_form():
    width, pulse = 0.05, np.exp(-0.5 * ((TIME - 10) / 0.05) ** 2)
    row = spectra([0.05, 1, 4, 60], 0.3 * pulse, 0.4 * pulse)
    for f in (0.05, 1.0, 4.0):
        exact = width * np.sqrt(2 * np.pi) * np.exp(-2 * (np.pi * f * width) ** 2)
        assert row[f"FAS({f})_h1"] == pytest.approx(0.3 * exact, rel=1e-3)
        assert row[f"EAS({f})_rotd50"] == pytest.approx(0.5 / np.sqrt(2) * exact, rel=1e-3)
    assert np.isnan(row["EAS(60.0)_rotd50"])


def test_eas_depends_on_neither_the_sensors_angle_nor_the_other_frequencies():
    x, y = np.random.default_rng(0).standard_normal((2, len(TIME))) * 0.1
    turned = spectra([0.3, 2], 0.6 * x + 0.8 * y, 0.6 * y - 0.8 * x)
    assert turned["EAS(2.0)_rotd50"] == pytest.approx(spectra([2], x, y)["EAS(2.0)_rotd50"])


def test_initial_values_start_the_integrals_and_a_wrong_peak_is_told():
    # Displacement of 2 cos(πt + 1) cm, which neither starts at zero nor at rest.
    acceleration = -2 * np.pi**2 * np.cos(np.pi * TIME + 1) / 980.665
    channel = Channel(acceleration, "g", DT, peak_velocity=-6.283, peak_displacement=2.0)
    assert len(list(contradictions(channel, Motion(acceleration, DT), {}))) == 2
    channel.initial_velocity, channel.initial_displacement = -2 * np.pi * np.sin(1), 2 * np.cos(1)
    provided = provided_motion(channel, acceleration, DT)
    motion = Motion(acceleration, DT, provided)
    np.testing.assert_allclose(motion.displacement, 2 * np.cos(np.pi * TIME + 1), atol=0.01)
    np.testing.assert_array_equal(motion.cut(5, 50).velocity, motion.velocity[5:55])
    assert not list(contradictions(channel, motion, provided))
