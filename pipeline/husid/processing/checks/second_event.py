"""Another earthquake in the record, before or after the one that is measured."""

import numpy as np

from husid.measures.passes import extremes
from husid.processing.checks.finding import Finding, Subject

_FLAGGED, _UNFIT = 0.03, 0.1
"""The other bursts' energy over the signal's. From a twentieth, D5-95 would end in them."""
_RIVAL, _RIVAL_IF_TIMED = 0.5, 1.0
"""The other burst's power over the signal's, from which either could be the earthquake."""


def check(subject: Subject) -> Finding | None:
    """Bursts outside the signal window. They harm only where they are measured, or rival it."""
    envelope, windows = subject.envelope, subject.windows
    level = envelope.level
    sides = (
        (slice(windows.onset), 4 * level[windows.onset]),
        (slice(windows.end, None), 4 * level[windows.end - 1]),
    )
    if all(extremes(level[part])[1] - usual < 0.01 * level[windows.peak] for part, usual in sides):
        return None
    outside = np.zeros(len(level))
    for part, usual in sides:
        outside[part] = np.maximum(level[part] - usual, 0)
    share = float(outside.sum() / envelope.power[windows.onset : windows.end].sum())
    if share < _FLAGGED:
        return None
    at = int(outside.argmax())
    time = at * envelope.step
    detail = f"other shaking, strongest near {time:.0f} s, has {share:.0%} as much energy"
    if not subject.windowed:
        return Finding("second_event", share >= _UNFIT, detail)
    rival = level[at] >= (_RIVAL_IF_TIMED if windows.timed else _RIVAL) * level[windows.peak]
    outcome = "could be the earthquake" if rival else "is cut off"
    return Finding("second_event", bool(rival), f"{detail} and {outcome}")
