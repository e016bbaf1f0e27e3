"""Kernels for the passes over samples and envelopes that peaks and the checks make.

In NumPy each would be several calls, which on a whole database cost as much as its spectra.
"""

import numpy as np

from husid.compiled import Out, OutIndices, Series, inline, kernel
from husid.lanes import LANES, bits_above, lane_of, larger, load, lowest_bit, spread, sum_of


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
def peak_of(samples: Series) -> float:
    """The greatest size of some finite samples."""
    return greatest_size(samples)


@inline
def greatest_size(samples: Series) -> float:
    """The same, for kernels."""
    whole, peaks, peak = len(samples) // LANES * LANES, spread(0.0), 0.0
    for at in range(0, whole, LANES):
        peaks = larger(abs(load(samples, at)), peaks)
    for lane in range(LANES):
        peak = max(peak, lane_of(peaks, lane))
    for at in range(whole, len(samples)):
        peak = max(peak, abs(samples[at]))
    return peak


@kernel
def mean_of(values: Series) -> float:
    """The mean. NumPy's costs more to call than a whole record costs to add up."""
    return _moments(values, 0, len(values))[0] / len(values)


@kernel
def centre(samples: Series, centred: Out) -> None:
    """Fill in the samples less their mean."""
    mean = _moments(samples, 0, len(samples))[0] / len(samples)
    for at in range(len(samples)):
        centred[at] = samples[at] - mean


@inline
def _moments(samples: Series, first: int, stop: int) -> tuple[float, float]:
    """The sum of a range of samples, and that of their squares."""
    whole, totals, squares = stop - (stop - first) % LANES, spread(0.0), spread(0.0)
    for at in range(first, whole, LANES):
        some = load(samples, at)
        totals, squares = totals + some, squares + some * some
    total, square = sum_of(totals), sum_of(squares)
    for at in range(whole, stop):
        total, square = total + samples[np.uint64(at)], square + samples[np.uint64(at)] ** 2
    return total, square


@kernel
def block_moments(samples: Series, size: int, power: Out, variance: Out) -> None:
    """Fill in the mean square and the variance of each block of `size` samples."""
    for block in range(len(power)):
        total, squares = _moments(samples, block * size, (block + 1) * size)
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
        beyond = (1 << min(len(samples) - first, LANES)) - 1
        if first + LANES <= len(samples):
            beyond = bits_above(spread(sign) * load(samples, first), spread(floor))
        while beyond:
            sample, beyond = samples[first + lowest_bit(beyond)], beyond & beyond - 1
            if sign * sample > floor:
                counts[0] += 1
                share = sample / extreme
                for index in range(1, len(shares)):
                    counts[index] += share >= shares[index]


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


@kernel
def count_smaller_jumps(samples: Series, factor: float, jump: float) -> int:
    """How many of the steps between samples `jump` exceeds by more than a factor."""
    count = 0
    for at in range(len(samples) - 1):
        count += jump > factor * abs(samples[np.uint64(at + 1)] - samples[np.uint64(at)])
    return count


@kernel
def count_returns(samples: Series, size: int) -> int:
    """How many whole blocks of `size` samples end at the value that they begin with."""
    count = 0
    for first in range(0, len(samples) - size + 1, size):
        count += samples[first] == samples[first + size - 1]
    return count


@kernel
def span_above(values: Series, level: float) -> tuple[int, int]:
    """The shortest range that holds every value above a level; (0, 0) if there is none."""
    first, stop = 0, len(values)
    while stop and not values[stop - 1] > level:
        stop -= 1
    while first < stop and not values[first] > level:
        first += 1
    return first, stop


@kernel
def sum_reaches(values: Series, low: float, high: float) -> tuple[float, int, int]:
    """The sum of values that are not negative, and the places where it reaches two shares."""
    total = 0.0
    for at in range(len(values)):
        total += values[at]
    running, first, last = 0.0, 0, 0
    for at in range(len(values)):
        running += values[at]
        first += running < low * total
        last += running < high * total
    return total, first, last


@kernel
def last_lull(level: Series, fast: Series, deep: Series, burst: float, loud: float) -> int:
    """The last block near the least of `fast` before a burst, or 0 if there is no burst.

    That is a rise of `fast` to over `loud`, and to over `burst` times its least so far, once
    `level` has fallen to the share `deep` of its first. `deep` is one share, or one a block.
    """
    least, lowest = np.inf, np.inf
    for at in range(len(fast)):
        least, lowest = min(least, fast[at]), min(lowest, level[at])
        if (
            fast[at] > max(burst * least, loud)
            and lowest <= deep[min(at, len(deep) - 1)] * level[0]
        ):
            lull = at
            while lull and fast[lull] > 2 * least:
                lull -= 1
            return lull
    return 0
