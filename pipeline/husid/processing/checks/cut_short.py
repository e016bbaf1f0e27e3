"""A record that ends while the ground still shakes."""

import math

from husid.measures.passes import mean_of, span_above
from husid.processing.checks.finding import Finding, Subject

_FLAGGED, _SURE, _UNFIT, _UNFIT_IF_TAPERED = 0.35, 0.4, 0.7, 0.85
"""Amplitude at the end over that of the strong shaking."""
_CODA_S, _MOST_LOST = 30.0, 0.2
"""A record is also unfit if so long at its last level would add this share to its energy."""
_LAST_S, _LAST_SHARE = 5.0, 0.1


def check(subject: Subject) -> Finding | None:
    """The last seconds against the strong shaking. Zeros that pad the record do not count."""
    envelope, windows = subject.envelope, subject.windows
    _, stop = span_above(envelope.power, 1e-10 * subject.strong)
    if windows.end < stop:
        return None
    last = min(envelope.blocks(_LAST_S), math.ceil(_LAST_SHARE * (stop - windows.onset)))
    level = mean_of(envelope.power[stop - max(last, 1) : stop])
    share = math.sqrt(level / subject.strong)
    if share < _FLAGGED:
        return None
    lost = level * _CODA_S / (envelope.power[windows.onset : stop].sum() * envelope.step)
    unfit = bool(share >= _UNFIT or (share >= _SURE and lost >= _MOST_LOST))
    if subject.is_tapered(-1):
        unfit = share >= _UNFIT_IF_TAPERED
    return Finding("cut_short", unfit, f"ends at {share:.0%} of the strong shaking")
