"""A spike or a step: a jump between samples that the motion around it cannot explain."""

import numpy as np

from husid.array_types import Floats
from husid.measures.passes import largest_jump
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
        first = max(0, at - around)
        near = _jumps(samples[first : at + around + 1])
        sides = [np.sort(side) for side in _sides(near, at - first, around)]
        gross = all(jump > _OVER_MOST * side[int(0.8 * len(side))] for side in sides)
        tip = max(abs(samples[at]), abs(samples[at + 1]))
        lone = all(jump > _OVER_JUMPS * side[-1] for side in sides) or (
            jump > 0.6 * tip
            and all(tip > _OVER_SAMPLES * abs(side).max() for side in _sides(samples, at, around))
        )
        if not (gross or (lone and _comes_back(samples, at))):
            continue
        # A record of a few counts moves by jumps alone.
        jumps = _jumps(samples)
        if jump > _OVER_JUMPS * jumps[jumps > 0].min():
            time = subject.first + (at + 1) * subject.dt
            unfit = max(tip, jump if gross else 0) >= _UNFIT * peak
            return Finding("spike", bool(unfit), f"a lone jump of {jump:.2g} g at {time:.2f} s")
    return None


def _jumps(samples: Floats) -> Floats:
    return np.abs(samples[1:] - samples[:-1])


def _sides(values: Floats, at: int, around: int) -> list[Floats]:
    sides = values[max(0, at - around) : max(0, at - _OWN)], values[at + _OWN + 1 : at + around]
    return [side for side in sides if len(side)]


def _comes_back(samples: Floats, at: int) -> bool:
    steps = np.diff(samples[max(0, at - _OWN) : at + _OWN + 2])
    return bool(min(steps.max(), -steps.min()) > 0.6 * abs(samples[at + 1] - samples[at]))
