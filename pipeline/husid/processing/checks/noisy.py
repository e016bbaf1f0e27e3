"""Noise that holds so much of the energy that it lengthens durations."""

import math

import numpy as np

from husid.measures.passes import mean_of, peak_of, span_above
from husid.processing.checks.finding import Finding, Subject
from husid.processing.windows import Envelope

_FLAGGED, _UNFIT = 5.0, 3.0
"""At a ratio of 4.5, noise holds the twentieth of the energy that D5-95 leaves out at each end."""
NARROWEST = 3.0
"""The least ratio of the ends of a band that is of any use."""
_FLAGGED_FROM_HZ, _UNFIT_FROM_HZ = 2.0, 5.0
_STEADY_S, _STEADY_SHARE, _STEADY_RANGE = 8.0, 0.2, 2.0


def check(subject: Subject) -> Finding | None:
    """The root mean square of what is measured, over that of the noise."""
    ratio = subject.signal_to_noise
    if ratio is None or ratio >= _FLAGGED:
        return None
    return Finding("noisy", ratio < _UNFIT, f"the signal is only {ratio:.1f} times the noise")


def check_band(low: float, high: float, highest: float) -> Finding | None:
    """The band, in Hz, in which a raw record's signal stands clear of its noise."""
    if high < NARROWEST * low and (high < highest or low >= highest):
        return Finding("noisy", True, "no band of any width stands clear of the noise")
    if low <= _FLAGGED_FROM_HZ:
        return None
    detail = f"the signal stands clear of the noise only above {low:.2g} Hz"
    return Finding("noisy", low > _UNFIT_FROM_HZ, detail)


def ratio_to_floor(envelope: Envelope) -> float | None:
    """The ratio of a processed record, whose noise shows only as a level that it stays at.

    A coda keeps falling, so a record that ends in one has no floor and no ratio.
    """
    alive = slice(*span_above(envelope.power, 1e-10 * peak_of(envelope.power)))
    width = envelope.blocks(2)
    power, fast = envelope.power[alive], envelope.fast[alive]
    steady = max(envelope.blocks(_STEADY_S), round(_STEADY_SHARE * len(power)))
    if len(power) < 2 * steady + width:
        return None
    levels = envelope.smooth(fast)[width:]
    # The quietest twentieth may be a taper.
    quiet = slice(len(levels) // 20, len(levels) // 20 + steady)
    floor = np.sort(levels)[quiet]
    if not 0 < floor[-1] <= _STEADY_RANGE * floor[0]:
        return None
    # A steady stretch before the peak alone may be the P wave's coda.
    if np.count_nonzero(levels.argsort()[quiet] > levels.argmax()) < steady / 2:
        return None
    return math.sqrt(mean_of(power) / floor[-1])
