"""A component that records far less than the others, or stops during the shaking."""

from collections.abc import Iterator, Mapping

import numpy as np

from husid.measures.passes import count_returns
from husid.processing.checks.finding import Finding, Subject

_HORIZONTALS_APART, _VERTICAL_APART = 6.0, 25.0
"""Ratios of root energy. Among real records they reach about 3 and 8."""
_SILENT = 1e-9


def check(subject: Subject) -> Finding | None:
    """A second without any motion between stretches of shaking, as a filled gap leaves."""
    size = max(10, round(0.5 / subject.dt))
    count = len(subject.samples) // size
    if count < 4 or not count_returns(subject.samples, size):
        return None
    power = subject.samples[: count * size].reshape(-1, size).var(axis=1)
    silent = power <= _SILENT * power.max()
    strong = power > 0.05 * power.max()
    stops = np.flatnonzero(strong[:-3] & silent[2:-1] & silent[3:])
    # Zeros at the end of a processed record are padding, which `cut_short` judges.
    if not stops.size or not (subject.windowed or strong[stops[0] + 3 :].any()):
        return None
    time = subject.first + (stops[0] + 2) * size * subject.dt
    return Finding("dead_channel", True, f"stops moving at {time:.0f} s, during the shaking")


def compare(strengths: Mapping[str, float]) -> Iterator[tuple[str, Finding]]:
    """The components that are too weak beside the others, from the root of each one's energy."""
    for slot, own in strengths.items():
        for other, theirs in strengths.items():
            apart = _VERTICAL_APART if "v" in (slot, other) else _HORIZONTALS_APART
            if theirs > apart * own:
                detail = f"records {own / theirs:.2g} of what {other} does"
                yield slot, Finding("dead_channel", True, detail)
                break
