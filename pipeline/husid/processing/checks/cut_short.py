"""A record that ends while the ground still shakes."""

import math

import numpy as np

from husid.processing.checks.finding import Finding, Subject

_FLAGGED, _UNFIT = 0.4, 0.6
"""Amplitude at the end over that of the strong shaking."""
_LAST_S, _LAST_SHARE = 5.0, 0.1


def check(subject: Subject) -> Finding | None:
    """The last seconds against the strong shaking. Zeros that pad the record do not count."""
    envelope, windows = subject.envelope, subject.windows
    stop = int(np.flatnonzero(envelope.power > 1e-10 * subject.strong)[-1]) + 1
    if windows.end < stop:
        return None
    last = min(envelope.blocks(_LAST_S), math.ceil(_LAST_SHARE * (stop - windows.onset)))
    share = math.sqrt(envelope.power[stop - max(last, 1) : stop].mean() / subject.strong)
    if share < _FLAGGED:
        return None
    return Finding("cut_short", share >= _UNFIT, f"ends at {share:.0%} of the strong shaking")
