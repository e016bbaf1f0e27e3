"""Kernels for the passes over samples and envelopes that peaks and the checks make.

In NumPy each would be several calls, which on a whole database cost as much as its spectra.
"""

import numpy as np

from husid.compiled import Out, OutIndices, Series, kernel
from husid.measures.lanes import LANES, bits_above, lane_of, larger, load, lowest_bit, spread


@kernel
def extremes(samples: Series) -> tuple[float, float]:
    """The least and the greatest of some finite samples."""
    whole = len(samples) // LANES * LANES
    zero, down, up = spread(0.0), spread(-np.inf), spread(-np.inf)
    for at in range(0, whole, LANES):
        down, up = larger(zero - load(samples, at), down), larger(load(samples, at), up)
    least, greatest = np.inf, -np.inf
    for lane in range(LANES):
        least, greatest = min(least, -lane_of(down, lane)), max(greatest, lane_of(up, lane))
    for at in range(whole, len(samples)):
        least, greatest = min(least, samples[at]), max(greatest, samples[at])
    return least, greatest


@kernel
def block_moments(samples: Series, size: int, power: Out, variance: Out) -> None:
    """Fill in the mean square and the variance of each block of `size` samples."""
    for block in range(len(power)):
        total, squares = 0.0, 0.0
        for at in range(block * size, (block + 1) * size):
            total += samples[np.uint64(at)]
            squares += samples[np.uint64(at)] ** 2
        power[block] = squares / size
        variance[block] = max(power[block] - (total / size) ** 2, 0.0)


@kernel
def trailing_means(values: Series, width: int, means: Out) -> None:
    """Fill in the mean of each value and those before it, `width` in all."""
    for last in range(len(values)):
        # Summed anew each time: a running sum would leave the peak's rounding in the quiet.
        first, total = max(last - width + 1, 0), 0.0
        for at in range(first, last + 1):
            total += values[np.uint64(at)]
        means[last] = total / (last + 1 - first)


@kernel
def count_shares(samples: Series, extreme: float, shares: Series, counts: OutIndices) -> None:
    """Count the samples that pass the first share of an extreme, and that reach each other."""
    sign = 1.0 if extreme > 0 else -1.0
    floor = shares[0] * abs(extreme)
    for first in range(0, len(samples), LANES):
        last = min(first + LANES, len(samples))
        if last - first == LANES and not bits_above(
            spread(sign) * load(samples, first), spread(floor)
        ):
            continue
        for at in range(first, last):
            if sign * samples[at] > floor:
                counts[0] += 1
                for index in range(1, len(shares)):
                    counts[index] += samples[at] / extreme >= shares[index]


@kernel
def largest_jump(samples: Series, first: int, stop: int) -> tuple[int, float]:
    """The first place in a range where the step to the next sample is largest, and that step."""
    place, jump, at = first, -1.0, first
    while at < stop:
        if at + LANES <= stop:
            higher = bits_above(abs(load(samples, at + 1) - load(samples, at)), spread(jump))
            at += lowest_bit(higher) if higher else LANES
            if not higher:
                continue
        if abs(samples[at + 1] - samples[at]) > jump:
            place, jump = at, abs(samples[at + 1] - samples[at])
        at += 1
    return place, jump
