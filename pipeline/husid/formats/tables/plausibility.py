"""Whether a table's values, taken as a whole, can be what its headers say.

A slipped or mislabelled column is often possible cell by cell, so these look across rows and
columns. Their bounds are far outside real data, and a few odd rows never trip them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from husid.array_types import Floats, Mask
from husid.errors import InputError
from husid.formats.tables.cells import Grid
from husid.names import COMPONENTS, UNSTATED, column_name

_LEAST_ROWS = 5
_NEARLY_ALL = 0.9
_KM_A_DEGREE = 111.2
_REMEDY = (
    "check that each name stands over its own column and gives the right unit, and put quotes "
    "around names that hold the delimiter"
)
_ORDERED = (("rjb", "rrup"), ("repi", "rhypo"), ("rrup", "rhypo"))


def check_header(grid: Grid) -> None:
    """Refuse a header whose names were cut at a delimiter, so that later ones have moved."""
    opened, cuts, example = None, 0, ""
    for index, header in enumerate(grid.headers):
        depth = sum(map(header.count, "([")) - sum(map(header.count, ")]"))
        if depth > 0:
            opened = index
        elif depth < 0 and opened is not None:
            example = example or " and ".join(map(repr, grid.headers[opened : opened + 2]))
            cuts += index - opened
            opened = None
    named = [cells for name, cells in zip(grid.headers, grid.columns, strict=True) if name.strip()]
    if cuts and len(grid.rows) and all(c.null_count == len(c) for c in named[-cuts:]):
        raise InputError(
            f"the delimiter splits names in its header, as into {example}, so the later names "
            "stand over the wrong columns; put quotes around such names"
        )


def check_values(columns: Mapping[str, Any], grid: Grid) -> None:
    """Refuse columns, in Husid's names and units, that contradict their names or each other."""
    numbers = {n: np.asarray(c) for n, c in columns.items() if np.asarray(c).dtype.kind == "f"}
    with np.errstate(all="ignore"):
        reasons = [*_misfits(numbers, grid), *_contradictions(numbers)]
    if reasons:
        raise InputError(
            f"its values cannot be what its headers say: {'; '.join(reasons[:3])}; {_REMEDY}"
        )


def doubts(columns: Mapping[str, Any]) -> Iterator[str]:
    """A warning where the depths do not fit the distances; either may be the wrong one."""
    if {"repi", "rhypo", "hypo_depth"} <= columns.keys():
        repi, rhypo, depth = (np.asarray(columns[n]) for n in ("repi", "rhypo", "hypo_depth"))
        # Farther off, rounding and the Earth's curvature hide the depth.
        gaps = np.where(repi < 30, np.abs(np.hypot(repi, depth) - rhypo), np.nan)
        if _nearly_all(gaps > 3, gaps):
            yield "its hypo_depth does not fit its repi and rhypo; check their units"


def _nearly_all(failing: Mask, *compared: Floats) -> bool:
    rows = np.count_nonzero(~np.isnan(compared).any(axis=0))
    return bool(rows >= _LEAST_ROWS and np.count_nonzero(failing) >= _NEARLY_ALL * rows)


def _misfits(numbers: Mapping[str, Floats], grid: Grid) -> Iterator[str]:
    """Several columns that are mostly unreadable or impossible. One value repeated is a code."""
    found = [part for part in grid.problems.parts if part["column"].iloc[0] in numbers]
    if len(found) < 2:
        return
    wrong = [
        f"{name} holds {values.iloc[0]!r}"
        for name, values in pd.concat(found).groupby("column", sort=False)["value"]
        if values.nunique() > 1 and len(values) > np.count_nonzero(~np.isnan(numbers[str(name)]))
    ]
    if len(wrong) >= 2:
        yield f"most cells of {len(wrong)} columns are not possible, as where {wrong[0]}"


def _contradictions(numbers: Mapping[str, Floats]) -> Iterator[str]:
    parts = (*COMPONENTS, UNSTATED)
    durations = [(column_name("RSD575", part), column_name("RSD595", part)) for part in parts]
    for less, more in (*_ORDERED, *durations):
        if less in numbers and more in numbers:
            low, high = numbers[less], numbers[more]
            # Sources often place the rupture and the hypocentre independently.
            slack = 2 * high + 20 if (less, more) == ("rrup", "rhypo") else 1.01 * high + 0.1
            apart = np.where(np.isclose(low, high, rtol=0.01, atol=0.1), np.nan, low)
            if _nearly_all(low > slack, apart, high) and np.mean(low > slack) > 0.25:
                yield f"{less} exceeds {more} throughout"
    for part in parts:
        if (pga := numbers.get(column_name("PGA", part))) is not None:
            yield from _against_pga(numbers, pga, part)
    yield from _swapped_coordinates(numbers)


def _against_pga(numbers: Mapping[str, Floats], pga: Floats, part: str) -> Iterator[str]:
    # A stiff oscillator follows the ground.
    stiff = column_name("SA(0.01)", part)
    if stiff in numbers:
        ratio = numbers[stiff] / pga
        if _nearly_all(ratio > 8, ratio) or _nearly_all(ratio < 1 / 8, ratio):
            yield f"{stiff} is {np.nanmedian(ratio):.3g} times PGA, which it should nearly equal"
    distance = next((numbers[n] for n in ("rrup", "rhypo", "rjb", "repi") if n in numbers), None)
    if "mag" in numbers and distance is not None:
        # Under magnitude 2, motion 5 km away is tens of times weaker than this.
        mag = numbers["mag"]
        far = np.where(distance > 5, pga, np.nan)
        if _nearly_all(mag < 2, mag) and _nearly_all(far > 1e-5, far) and np.nanmedian(far) > 0.01:
            yield (
                f"magnitudes of about {np.nanmedian(mag):.2g} cannot give a PGA of "
                f"{np.nanmedian(far):.2g} g"
            )


def _swapped_coordinates(numbers: Mapping[str, Floats]) -> Iterator[str]:
    if not {"repi", "hypo_lat", "hypo_lon", "sta_lat", "sta_lon"} <= numbers.keys():
        return
    repi = numbers["repi"]

    def misses(*names: str) -> Floats:
        lat1, lon1, lat2, lon2 = (np.radians(numbers[name]) for name in names)
        cosine = np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * np.cos(lat2) * np.cos(lon2 - lon1)
        gaps: Floats = np.abs(_KM_A_DEGREE * np.degrees(np.arccos(np.clip(cosine, -1, 1))) - repi)
        return gaps / (2 + 0.02 * repi)

    given = misses("hypo_lat", "hypo_lon", "sta_lat", "sta_lon")
    swapped = misses("hypo_lat", "hypo_lon", "sta_lon", "sta_lat")
    other = misses("hypo_lon", "hypo_lat", "sta_lat", "sta_lon")
    if _nearly_all((given > 20) & (np.minimum(swapped, other) < 1), given):
        yield "repi fits the coordinates only if a latitude and a longitude change places"
