"""A sensor or digitiser that ran out of range."""

import numpy as np

from husid.array_types import Floats
from husid.measures.passes import count_shares
from husid.processing.checks.finding import Finding, Subject

_FULL_SCALE = 2**23
_FEWEST_LEVELS = 50
_TOP = 0.995
_SHARES = np.array([0.55, 0.85, 0.9, _TOP, 1.0])


def check(subject: Subject) -> Finding | None:
    """Samples that pile up at the record's extreme."""
    return piled_up(subject.samples, subject.extremes)


def check_counts(counts: Floats) -> Finding | None:
    """A seismometer's counts, whose flat tops are lost once its response is removed.

    Its feedback gives out before a 24-bit digitiser does, and often without flat tops.
    """
    peak = float(np.abs(counts).max())
    if 0.75 * _FULL_SCALE <= peak <= 1.25 * _FULL_SCALE:
        return Finding("clipped", True, f"{peak:,.0f} counts are at the limit of 24 bits")
    centred = np.subtract(counts, np.median(counts), dtype=np.float64)
    return piled_up(centred, (float(centred.min()), float(centred.max())))


def piled_up(samples: Floats, extremes: tuple[float, float]) -> Finding | None:
    """In sound motion, even in a sine wave, a thin band at the peak holds few of the samples."""
    for extreme in extremes:
        if abs(extreme) < 0.3 * max(map(abs, extremes)) or not extreme:
            continue
        counts = np.zeros(len(_SHARES), np.int64)
        count_shares(samples, extreme, _SHARES, counts)
        high, wide, near, top, equal = counts.tolist()
        flat = top > near - top and (equal >= 3 or (top >= 5 and _in_a_row(samples / extreme)))
        # A filter after the clipping leaves ripples in place of flat tops.
        rippled = wide >= 30 and wide > 2 * (high - wide)
        # A weak record of a few counts, or a rounded one, repeats its peak too.
        if (flat or rippled) and len(np.unique(samples)) >= _FEWEST_LEVELS:
            return Finding("clipped", True, f"{top if flat else wide} samples pile up at the peak")
    return None


def _in_a_row(shares: Floats) -> bool:
    """Whether neighbours are at the peak, as separate peaks can be equal by chance."""
    return bool(((shares[1:] >= _TOP) & (shares[:-1] >= _TOP)).any())
