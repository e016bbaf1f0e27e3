"""The kernel for sums of products of what event and station terms leave of residuals."""

import numpy as np

from husid.compiled import Indices, Out, Series, kernel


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
    matrices lie row after row, and have one `width`.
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
