"""Cutting work into tasks of about equal size."""

from collections.abc import Sequence
from itertools import accumulate
from typing import TypeVar

T = TypeVar("T")

_FEWEST = 8
_SMALLEST = 1 / 16


def batches(items: Sequence[T], sizes: Sequence[int], most: float) -> list[list[T]]:
    """Consecutive items, in batches that reach `most` in size.

    Little work is cut finer, so that it still spreads over a few workers.

    >>> batches("abcde", [60, 60, 200, 400, 100], most=100)
    [['a', 'b'], ['c'], ['d'], ['e']]
    """
    target = min(most, max(sum(sizes) / _FEWEST, most * _SMALLEST))
    cut: list[list[T]] = []
    filled = target
    for item, size in zip(items, sizes, strict=True):
        if filled >= target:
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
