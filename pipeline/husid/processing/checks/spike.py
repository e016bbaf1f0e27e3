"""A spike or a step: a jump between samples that the motion around it cannot explain."""

import numpy as np

from husid.array_types import Floats
from husid.measures.passes import count_smaller_jumps, largest_jump, peak_of
from husid.processing.checks.finding import Finding, Subject

_AROUND_S, _FEWEST, _OWN = 0.5, 20, 3
"""What is around a jump, in s and in samples, and the samples on each side that belong to it."""
_OVER_MOST = 16.0
"""A jump over four in five of those around it. This allows for other spikes, and for the ripples
of a digitiser's filter."""
_OVER_JUMPS, _OVER_SAMPLES = 4.0, 2.5
"""A jump that comes straight back, over every jump around it; or its tip over every sample."""
_MATTERS, _UNFIT = 0.2, 0.9
"""As shares of the record's peak. Soft soil makes real spikes in the coda, so those stay fit."""
_TRIES = 3


def check(subject: Subject) -> Finding | None:
    """The largest jump of each third of the record is tried, so strong shaking hides none."""
    samples, count = subject.samples, len(subject.samples) - 1
    around = max(_FEWEST, round(_AROUND_S / subject.dt))
    if count < _TRIES * around:
        return None
    peak, size = max(map(abs, subject.extremes)), -(-count // _TRIES)
    largest = [largest_jump(samples, at, min(at + size, count)) for at in range(0, count, size)]
    for at, jump in sorted(largest, key=lambda pair: -pair[1]):
        if jump <= _MATTERS * peak:
            break
        sides = _sides(samples, at, around, 1)
        gross = all(
            count_smaller_jumps(side, _OVER_MOST, jump) > int(0.8 * (len(side) - 1))
            for side in sides
        )
        tip = max(abs(samples[at]), abs(samples[at + 1]))
        lone = all(
            count_smaller_jumps(side, _OVER_JUMPS, jump) == len(side) - 1 for side in sides
        ) or (
            jump > 0.6 * tip
            and all(tip > _OVER_SAMPLES * peak_of(side) for side in _sides(samples, at, around, 0))
        )
        if not (gross or (lone and _comes_back(samples, at))):
            continue
        # A record of a few counts moves by jumps alone.
        jumps = np.abs(np.diff(samples))
        if jump > _OVER_JUMPS * jumps[jumps > 0].min():
            time = subject.first + (at + 1) * subject.dt
            unfit = max(tip, jump if gross else 0) >= _UNFIT * peak
            return Finding("spike", bool(unfit), f"a lone jump of {jump:.2g} g at {time:.2f} s")
    return None


def _sides(samples: Floats, at: int, around: int, more: int) -> list[Floats]:
    """What is before a jump and after it, each with `more` samples that end its last jumps."""
    before = samples[max(0, at - around) : max(0, at - _OWN) + more]
    after = samples[at + _OWN + 1 : at + around + more]
    return [side for side in (before, after) if len(side) > more]


def _comes_back(samples: Floats, at: int) -> bool:
    steps = np.diff(samples[max(0, at - _OWN) : at + _OWN + 2])
    return bool(min(steps.max(), -steps.min()) > 0.6 * abs(samples[at + 1] - samples[at]))
