import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from tests.formats.waveforms.samples import dyna, motion, read_one

DT = 0.01


def filtered(values, **options):
    reading = read_one(dyna(values, PROCESSING="none"), **options)
    return reading.traces[0], reading.samples[0].astype(float)


@pytest.mark.parametrize("frequency", [0.25, 0.5, 2.0, 10.0, 14.0])
def test_gain_and_phase_are_those_of_two_butterworth_passes(frequency):
    time = np.arange(8000) * DT
    wave = 0.1 * np.sin(2 * np.pi * frequency * time)
    trace, samples = filtered(wave + 0.05, highpass=0.5, lowpass=10, order=3)
    warped, high, low = np.tan(np.pi * np.array([frequency, 0.5, 10]) * DT)
    gain = 1 / (1 + (high / warped) ** 6) / (1 + (warped / low) ** 6)
    pad = (trace.npts - len(wave)) // 2
    assert pad * DT == 0.75 * 3 / 0.5
    middle = slice(3000, 5000)
    np.testing.assert_allclose(samples[pad:][middle], gain * wave[middle], atol=1e-6)


def test_pads_move_the_start_and_end_the_drift():
    trace, samples = filtered(motion(npts=3000) + 0.01, highpass=0.1)
    assert trace.header["window"][0] - trace.start == pytest.approx(30)
    assert trace.metadata["highpass"] == 0.1
    displacement = cumulative_trapezoid(cumulative_trapezoid(samples, dx=DT), dx=DT)
    assert abs(displacement[-1]) < 0.02 * np.abs(displacement).max()
