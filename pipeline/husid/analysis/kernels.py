"""Kernels for the passes that the analysis makes over every record, for each measure or block.

Matrices lie row after row.
"""

import numpy as np

from husid.compiled import Indices, Out, Series, kernel


@kernel
def add_rows(values: Series, rows: Indices, levels: Indices, width: int, sums: Out) -> None:
    """Add each of these rows of `values` to its level's row of `sums`."""
    for index in range(len(rows)):
        own, out = values[rows[index] * width :], sums[levels[index] * width :]
        for at in range(width):
            out[np.uint64(at)] += own[np.uint64(at)]


@kernel
def add_products(
    values: Series,
    rows: Indices,
    events: Indices,
    of_events: Series,
    stations: Indices,
    of_stations: Series,
    width: int,
    column: int,
    sums: Out,
) -> None:
    """For these rows of `values`, less their events' and stations', add to each event's sums.

    What is added is each column times `column`, or times itself if that is negative. All four
    matrices have one `width`.
    """
    for index in range(len(rows)):
        own, event = values[rows[index] * width :], of_events[events[index] * width :]
        station, out = of_stations[stations[index] * width :], sums[events[index] * width :]
        if column < 0:
            for at in range(width):
                j = np.uint64(at)
                out[j] += (own[j] - event[j] - station[j]) ** 2
        else:
            factor = own[column] - event[column] - station[column]
            for at in range(width):
                j = np.uint64(at)
                out[j] += (own[j] - event[j] - station[j]) * factor


@kernel
def add_moments(values: Series, x: Series, bins: Indices, sums: Out) -> None:
    """Add to each bin's row the count, the values, their squares, and x."""
    for index in range(len(values)):
        at = np.uint64(4 * bins[index])
        sums[at] += 1
        sums[at + np.uint64(1)] += values[index]
        sums[at + np.uint64(2)] += values[index] ** 2
        sums[at + np.uint64(3)] += x[index]


@kernel
def add_by_cluster(values: Series, bins: Indices, clusters: Indices, size: int, sums: Out) -> None:
    """Add the count and the values to the row of each bin and each of `size` clusters."""
    for index in range(len(values)):
        at = np.uint64(2 * (bins[index] * size + clusters[index]))
        sums[at] += 1
        sums[at + np.uint64(1)] += values[index]


@kernel
def weigh_levels(
    values: Series,
    weights: Series,
    levels: Indices,
    prior: float,
    sums: Out,
    precision: Out,
    fitted: Out,
    left_out: Out,
    doubt: Out,
) -> None:
    """Fill in each record's level's weighted mean, shrunken by a `prior` precision.

    `left_out` is the same without the record, and `doubt` its variance. Levels' sums start at zero.
    """
    for index in range(len(values)):
        level = np.uint64(levels[index])
        sums[level] += weights[index] * values[index]
        precision[level] += weights[index]
    for index in range(len(values)):
        total, whole = sums[np.uint64(levels[index])], precision[np.uint64(levels[index])] + prior
        fitted[index], doubt[index] = total / whole, 1 / (whole - weights[index])
        left_out[index] = (total - weights[index] * values[index]) * doubt[index]


@kernel
def find_middles(grouped: Out, ends: Indices, lower: Out, upper: Out) -> None:
    """Fill in the two middle values of each run of finite values, which is reordered."""
    for run in range(len(ends)):
        first = ends[run - 1] if run else 0
        wanted, low, high = (first + ends[run]) // 2, first, ends[run]
        # Quickselect, with no branch on a comparison. The pivot's equals go in a second pass.
        while high - low > 1:
            pivot, less = grouped[wanted], low
            for at in range(low, high):
                value = grouped[np.uint64(at)]
                grouped[np.uint64(at)], grouped[np.uint64(less)] = grouped[np.uint64(less)], value
                less += value < pivot
            if wanted < less:
                high = less
            elif less > low:
                low = less
            else:
                for at in range(low, high):
                    value = grouped[at]
                    grouped[at], grouped[less] = grouped[less], value
                    less += not value > pivot
                low = less if wanted >= less else high
        lower[run] = upper[run] = grouped[wanted]
        if (ends[run] - first) % 2 == 0:
            lower[run] = grouped[first]
            for at in range(first, wanted):
                lower[run] = max(lower[run], grouped[at])
