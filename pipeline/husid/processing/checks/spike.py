"""A spike or a step: a jump between samples that the motion around it cannot explain."""

import numpy as np

from husid.processing.checks.finding import Finding, Subject

_AROUND_S, _FEWEST = 0.5, 20
_ISOLATED = 8.0
"""The jump over the usual large ones, on whichever side of it those are larger."""
_MATTERS, _UNFIT = 0.2, 0.5
"""The jump as a share of the record's peak."""
_TRIES = 3


def check(subject: Subject) -> Finding | None:
    """The largest jump of each third of the record is tried, so strong shaking hides none."""
    jumps = np.abs(subject.samples[1:] - subject.samples[:-1])
    around = max(_FEWEST, round(_AROUND_S / subject.dt))
    if len(jumps) < _TRIES * around:
        return None
    peak, size = max(map(abs, subject.extremes)), -(-len(jumps) // _TRIES)
    places = [at + int(jumps[at : at + size].argmax()) for at in range(0, len(jumps), size)]
    for at in sorted(places, key=lambda at: -jumps[at]):
        if jumps[at] <= _MATTERS * peak:
            break
        sides = jumps[max(0, at - around) : at], jumps[at + 1 : at + 1 + around]
        usual = max(np.sort(side)[int(0.8 * len(side))] for side in sides if len(side))
        # A record of a few counts moves by jumps alone.
        if jumps[at] > _ISOLATED * usual and jumps[at] > _ISOLATED * jumps[jumps > 0].min():
            time = subject.first + (at + 1) * subject.dt
            detail = f"a lone jump of {jumps[at]:.2g} g at {time:.2f} s"
            return Finding("spike", bool(jumps[at] > _UNFIT * peak), detail)
    return None
