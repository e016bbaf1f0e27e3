"""RotD00, RotD50 and RotD100 of values by angle, by counting rather than by sorting."""

import numpy as np

from husid.array_types import Floats
from husid.compiled import Out, Rows, Series, inline, kernel
from husid.lanes import LANES, if_above, lane_of, larger, load, spread


def percentiles(turned: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, median and greatest of each row's numbers. A row is a vector or longer.

    >>> [float(each[0]) for each in percentiles(np.array([[7, 1, np.nan, 2, 6, 3, 5, 4, 8]]))]
    [1.0, 4.5, 8.0]
    """
    least, median, greatest = np.empty(len(turned)), np.empty(len(turned)), np.empty(len(turned))
    _read_percentiles(np.ascontiguousarray(turned), least, median, greatest)
    return least, median, greatest


@kernel
def _read_percentiles(turned: Rows, least: Out, median: Out, greatest: Out) -> None:
    for row in range(len(turned)):
        values = turned[row]
        count = _count_up_to(values, np.inf)
        if not count:
            least[row] = median[row] = greatest[row] = np.nan
            continue
        least[row], greatest[row] = (
            _either_side(values, -np.inf)[1],
            _either_side(values, np.inf)[0],
        )
        # Halve a range until `rank` numbers are up to its top, or equal ones straddle that rank.
        low, high = least[row] - (greatest[row] - least[row]), greatest[row]
        rank, found = (count + 1) // 2, count
        while found > rank:
            middle = (low + high) / 2
            if not (middle > low and middle < high):
                break
            under = _count_up_to(values, middle)
            low, high, found = (middle, high, found) if under < rank else (low, middle, under)
        lower, upper = _either_side(values, high)
        median[row] = lower if count % 2 or found > rank else (lower + upper) / 2


@inline
def _count_up_to(values: Series, bound: float) -> int:
    count = 0
    for at in range(len(values)):  # With no branch, the compiler vectorises this.
        count += values[at] <= bound
    return count


@inline
def _either_side(values: Series, bound: float) -> tuple[float, float]:
    """The greatest number up to a bound, and the least above it."""
    none = lower = negated = spread(-np.inf)
    for at in range(0, len(values), LANES):
        some = load(values, min(at, len(values) - LANES))
        numbers = if_above(some, none, some, none)
        lower = larger(if_above(some, spread(bound), none, numbers), lower)
        negated = larger(if_above(some, spread(bound), spread(-1.0) * some, none), negated)
    greatest, least = -np.inf, np.inf
    for lane in range(LANES):
        greatest, least = max(greatest, lane_of(lower, lane)), min(least, -lane_of(negated, lane))
    return greatest, least
