"""Kernels for the passes that the analysis makes over every record, for each measure or block.

Matrices lie row after row.
"""

import numpy as np

from husid.compiled import Indices, Out, OutRows, Rows, Series, inline, kernel
from husid.lanes import LANES, load, spread, store


@kernel
def add_rows(
    values: Series, rows: Indices, levels: Indices, width: int, sign: float, sums: Out
) -> None:
    """Add each of these rows of `values`, times a sign, to its level's row of `sums`."""
    for index in range(len(rows)):
        _add_row(values, rows[index] * width, sign, sums, levels[index] * width, width)


@kernel
def add_rows_twice(
    values: Series,
    rows: Indices,
    events: Indices,
    stations: Indices,
    stride: int,
    width: int,
    of_events: Out,
    of_stations: Out,
) -> None:
    """The same for two groupings at once, of the first `width` in each `stride` of `values`."""
    for index in range(len(rows)):
        _add_row(values, rows[index] * stride, 1.0, of_events, events[index] * width, width)
        _add_row(values, rows[index] * stride, 1.0, of_stations, stations[index] * width, width)


@inline
def _add_row(values: Series, own: int, sign: float, sums: Out, out: int, width: int) -> None:
    whole = width // LANES * LANES
    for at in range(0, whole, LANES):
        store(sums, out + at, load(sums, out + at) + spread(sign) * load(values, own + at))
    for at in range(whole, width):
        sums[np.uint64(out + at)] += sign * values[np.uint64(own + at)]


@kernel
def shrink_rows(
    sums: Rows, counts: Series, shrink: float, mean: Series, kept: float, terms: OutRows
) -> None:
    """Fill in each level's shrunken mean about `mean`, plus the share of that which is `kept`."""
    for level in range(len(counts)):
        scale = 1 / (counts[level] + shrink)
        of_mean, row, out = kept - counts[level] * scale, sums[level], terms[level]
        for at in range(len(mean)):
            out[at] = row[at] * scale + of_mean * mean[at]


@kernel
def add_products(
    values: Series,
    rows: Indices,
    events: Indices,
    of_events: Series,
    stations: Indices,
    of_stations: Series,
    stride: int,
    width: int,
    column: int,
    products: Out,
    squares: Out,
) -> None:
    """For these rows of `values`, less their events' and stations', add to each event's sums.

    Each column times `column` goes to `products`, and times itself to `squares`. Either may be
    empty. Of `values`, only the first `width` in each `stride` are read.
    """
    whole = width // LANES * LANES
    for index in range(len(rows)):
        own, event, station = rows[index] * stride, events[index] * width, stations[index] * width
        factor = values[own + column] - of_events[event + column] - of_stations[station + column]
        for at in range(0, whole, LANES):
            out = event + at
            rest = load(values, own + at) - load(of_events, out) - load(of_stations, station + at)
            if len(products):
                store(products, out, load(products, out) + rest * spread(factor))
            if len(squares):
                store(squares, out, load(squares, out) + rest * rest)
        for at in range(whole, width):
            left = values[own + at] - of_events[event + at] - of_stations[station + at]
            if len(products):
                products[event + at] += left * factor
            if len(squares):
                squares[event + at] += left * left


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
def scatter_of_clusters(
    values: Series, bins: Indices, clusters: Indices, means: Series, cells: Out, found: OutRows
) -> None:
    """Fill in, by bin: the squared sums of its clusters about its mean, and their number.

    `cells` are zeros, two for each bin and cluster.
    """
    size = len(cells) // 2 // len(means)
    for index in range(len(values)):
        at = np.uint64(2 * (bins[index] * size + clusters[index]))
        cells[at] += 1
        cells[at + np.uint64(1)] += values[index]
    for row in range(len(means)):
        scatter, groups, own = 0.0, 0, cells[2 * row * size :]
        for cluster in range(size * (means[row] == means[row])):
            scatter += (own[2 * cluster + 1] - own[2 * cluster] * means[row]) ** 2
            groups += own[2 * cluster] > 0
        found[0, row], found[1, row] = scatter, groups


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
        level = np.uint64(levels[index])
        left_out[index], doubt[index] = sums[level], precision[level] + prior
    for index in range(len(values)):  # Apart from the look-ups, the divisions are vectorised.
        total, whole = left_out[index], doubt[index]
        fitted[index], doubt[index] = total / whole, 1 / (whole - weights[index])
        left_out[index] = (total - weights[index] * values[index]) * doubt[index]


@kernel
def score_records(
    values: Series,
    of_events: Series,
    of_stations: Series,
    rest: float,
    event_doubt: Series,
    station_doubt: Series,
    z: Out,
) -> None:
    """Fill in what two terms leave of each value, over its deviation."""
    for index in range(len(values)):
        left = values[index] - of_events[index] - of_stations[index]
        z[index] = left / np.sqrt(rest + event_doubt[index] + station_doubt[index])


@kernel
def weigh_records(z: Series, half_weight_z: float, rest: float, weights: Out) -> None:
    """Fill in each record's precision, which falls as the eighth power of a large z."""
    for index in range(len(z)):
        weights[index] = 1 / (1 + (((z[index] / half_weight_z) ** 2) ** 2) ** 2) / rest


@kernel
def keep_between(values: Series, low: float, high: float, kept: Out) -> tuple[int, int]:
    """Fill in the values from `low` to `high`, and count those and the ones below them."""
    count = below = 0
    for index in range(len(values)):
        kept[np.uint64(count)] = value = values[index]
        below += value < low
        count += (value >= low) & (value <= high)
    return count, below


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
