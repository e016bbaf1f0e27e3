"""Predictors that no source gave: derived where they follow exactly, else estimated and marked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.columns import MECHANISMS, METADATA, estimated_flag
from husid.fitting.spatial import EARTH_RADIUS_KM
from husid.models.inputs import is_estimated, mechanism_codes, numbers
from husid.models.papers.kaklamanos_2011 import fill_missing
from husid.settings.flatfiles import FlatfileSettings

BOREHOLE_DEPTH_M = 10.0

EC8_VS30 = {"A": 1100.0, "B": 540.0, "C": 255.0, "D": 135.0}
"""Rounded geometric means of the bounds 1500, 800, 360, 180 and 100 m/s. E has no range."""


def complete(table: pd.DataFrame, settings: FlatfileSettings) -> tuple[pd.DataFrame, list[str]]:
    """The metadata with its gaps filled, and a note of what is marked as estimated."""
    table = _filled(table, "repi", _epicentral_distance(table))
    rhypo = np.hypot(numbers(table, "repi"), numbers(table, "hypo_depth"))
    inexact = is_estimated(table, "repi") | is_estimated(table, "hypo_depth")
    table = _filled(table, "rhypo", rhypo, inexact)
    borehole = numbers(table, "sensor_depth") > BOREHOLE_DEPTH_M
    table = _filled(table, "free_field", pd.Series(False, table.index, "boolean").where(borehole))
    table = _with_usable_frequency(table, settings.usable_factor)
    if settings.estimate:
        table = _with_mechanism(table)
        if "ec8_class" in table:
            letters = table["ec8_class"].str.extract(r"^([A-D])\b", expand=False)
            table = _filled(table, "vs30", letters.map(EC8_VS30).astype(float), True)
        table = table.assign(**fill_missing(table))
    counts = {name: int(is_estimated(table, name).sum()) for name in METADATA}
    return table, _summary(counts)


def _filled(table: pd.DataFrame, name: str, values: Any, estimated: Any = False) -> pd.DataFrame:
    """The table with `values` in the gaps of a column, marked where they are `estimated`."""
    values = pd.Series(values, table.index)
    gaps = values.notna() & (table[name].isna() if name in table else True)
    if not gaps.any():
        return table
    columns = {name: table[name].fillna(values) if name in table else values}
    if (marked := (gaps & estimated) | is_estimated(table, name)).any():
        columns[estimated_flag(name)] = marked.astype("boolean")
    return table.assign(**columns)


def _epicentral_distance(table: pd.DataFrame) -> Floats:
    lat1, lon1, lat2, lon2 = (
        np.radians(numbers(table, name)) for name in ("hypo_lat", "hypo_lon", "sta_lat", "sta_lon")
    )
    haversine = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return distance


def _with_usable_frequency(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    corner, name = numbers(table, "highpass"), "lowest_usable_freq"
    # A frequency below the corner belongs to some other processing of the record.
    if (outdated := numbers(table, name) < 0.95 * corner).any():
        table = table.assign(**{name: table[name].mask(outdated)})
    return _filled(table, name, factor * corner, True)


def _with_mechanism(table: pd.DataFrame) -> pd.DataFrame:
    derived = pd.Series(np.array(MECHANISMS)[mechanism_codes(table)], table.index, "str")
    known = derived != "U"
    if "mechanism" in table:
        table = table.assign(mechanism=table["mechanism"].mask(known & (table["mechanism"] == "U")))
    return _filled(table, "mechanism", derived.where(known), True)


def _summary(counts: Mapping[str, int]) -> list[str]:
    listed = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    return [f"Records with a value marked as estimated or substituted: {listed}."] if listed else []
