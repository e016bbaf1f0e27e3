"""Samples too far apart to hold the frequencies of strong motion."""

from husid.processing.checks.finding import Finding, Subject

_FLAGGED, _UNFIT = 39.5, 19.5
"""Samples a second."""


def check(subject: Subject) -> Finding | None:
    """Under 40 samples a second peaks are lost, and under 20 most of the acceleration."""
    rate = 1 / subject.dt
    if rate >= _FLAGGED:
        return None
    return Finding("low_rate", rate < _UNFIT, f"sampled at only {rate:.3g} Hz")
