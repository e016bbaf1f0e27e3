"""Cutting work into tasks of about equal size."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import TypeVar

T = TypeVar("T")

_FEWEST = 8
_SMALLEST, _LARGEST = 1 / 16, 1.5


def batches(
    items: Sequence[T],
    sizes: Sequence[int],
    most: float,
    together: Callable[[T, T], bool] = lambda one, other: False,
) -> list[list[T]]:
    """Consecutive items, in batches that reach `most` in size.

    Little work is cut finer, so that it still spreads over a few workers. A batch runs on a little
    to keep neighbours that belong `together`.

    >>> batches("abcde", [60, 60, 200, 400, 100], most=100)
    [['a', 'b'], ['c'], ['d'], ['e']]
    >>> batches("abbbbc", [60, 60, 10, 30, 10, 800], most=100, together=str.__eq__)
    [['a', 'b', 'b', 'b'], ['b', 'c']]
    """
    target = min(most, max(sum(sizes) / _FEWEST, most * _SMALLEST))
    cut: list[list[T]] = []
    filled = _LARGEST * target
    for item, size in zip(items, sizes, strict=True):
        if filled >= target and (filled >= _LARGEST * target or not together(cut[-1][-1], item)):
            cut.append([])
            filled = 0
        cut[-1].append(item)
        filled += size
    return cut


def evenly(items: Sequence[T], sizes: Sequence[int], size: float) -> list[list[T]]:
    """Consecutive items, in batches of about `size` whose errors do not add up.

    >>> evenly("abcde", [60, 60, 60, 60, 60], size=100)
    [['a', 'b'], ['c', 'd'], ['e']]
    """
    cut: dict[float, list[T]] = {}
    for item, before in zip(items, accumulate(sizes, initial=0), strict=False):
        cut.setdefault(before // size, []).append(item)
    return list(cut.values())
