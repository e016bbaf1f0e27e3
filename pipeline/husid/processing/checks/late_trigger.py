"""A recorder that started after the waves arrived."""

import math

from husid.measures.passes import mean_of
from husid.processing.checks.finding import Finding, Subject

_UNFIT = 0.6
_FLAGGED_RAW, _FLAGGED_PROCESSED = 0.02, 0.3
"""Amplitude at the start over that of the strong shaking. Analogue recorders were started by the
P wave, and providers cut off what is quiet, so a processed record is allowed more."""


def check(subject: Subject) -> Finding | None:
    """Shaking in the first second, and no quiet after it that would show it to be noise."""
    envelope, windows = subject.envelope, subject.windows
    if windows.onset:
        return None
    first = min(envelope.blocks(1), math.ceil(0.05 * windows.end))
    share = math.sqrt(mean_of(envelope.power[:first]) / subject.strong)
    if share < (_FLAGGED_RAW if subject.windowed else _FLAGGED_PROCESSED):
        return None
    unfit = share >= _UNFIT and not subject.is_tapered(0)
    return Finding("late_trigger", unfit, f"starts at {share:.0%} of the strong shaking")
