"""Rules that judge a record by the other selected records of its event or station."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from husid.array_types import Mask
from husid.fitting.spatial import EARTH_RADIUS_KM
from husid.selection.outcome import Verdict, required, shown
from husid.settings.selection import CoLocatedRule, CountRule, SpanRule, WellRecordedRule


def _counts(groups: pd.Series, counted: Mask) -> pd.Series:
    """For each record, how many of its group are counted."""
    return pd.Series(counted, groups.index).groupby(groups).transform("sum").astype(float)


def judge_count(column: str, rule: CountRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """An event or a station needs a least number of records."""
    groups = required(table, column)
    counts = _counts(groups, selected)
    failed = (counts < rule.min).to_numpy()
    details = f"selected records of its {column.removesuffix('_id')}: " + shown(counts[failed])
    return Verdict(failed, groups.isna().to_numpy(), details)


def judge_well_recorded(rule: WellRecordedRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """The smaller an event, the more near records it needs."""
    events, mag, rrup = (required(table, name) for name in ("event_id", "mag", "rrup"))
    counts = _counts(events, selected & (rrup <= rule.within).to_numpy())
    needed = np.array(rule.records)[np.searchsorted(rule.magnitudes, mag, side="right")]
    blank = (events.isna() | mag.isna()).to_numpy()
    failed = (counts < needed).to_numpy() & ~blank
    details = f"selected records of its event within {rule.within:g} km: " + shown(counts[failed])
    return Verdict(failed, blank, details)


def judge_span(rule: SpanRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """An event's records must cover enough distance to show its own attenuation."""
    events = required(table, "event_id")
    distances = required(table, "rrup").where(selected).groupby(events)
    # Rounded, so that 50.1 - 0.1 is 50.
    span = (distances.transform("max") - distances.transform("min")).round(6)
    failed = (span <= rule.above).to_numpy()
    details = "its event's distances span " + shown(span[failed]) + " km"
    return Verdict(failed, (events.isna() | table["rrup"].isna()).to_numpy(), details)


def judge_co_located(rule: CoLocatedRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """Of an event's records at one place, keep the soundest, then the shallowest.

    Between equals, the busier station's stays.
    """
    lat, lon = (np.radians(required(table, name).to_numpy()) for name in ("sta_lat", "sta_lon"))
    events = pd.factorize(required(table, "event_id"))[0]
    blank = np.isnan(lat + lon) | (events < 0)
    known = table.reindex(
        columns=["record_id", "station_id", "sensor_depth", "poor_quality", "flags"]
    )
    known["poor_quality"] = known["poor_quality"].to_numpy(float, na_value=np.nan) == 1
    known["flags"] = known["flags"].notna()
    known["sensor_depth"] = known["sensor_depth"].fillna(0)
    known["idleness"] = -_counts(known["station_id"], selected)
    ranked = known.reset_index(drop=True)[selected & ~blank]
    order = ranked.sort_values(
        ["poor_quality", "flags", "sensor_depth", "idleness", "record_id"]
    ).index.to_numpy()
    lat, lon = lat[order], lon[order]
    # A fourth coordinate sets the events further apart than any two stations.
    points = EARTH_RADIUS_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat), 4.0 * events[order]]
    )
    tree, radius = KDTree(points), rule.distance + 1e-9
    kept_for = np.full(len(table), -1)
    for rank in np.flatnonzero(tree.query(points, k=2)[0][:, 1] <= radius):
        if kept_for[order[rank]] < 0:
            near = np.array(tree.query_ball_point(points[rank], radius))
            later = order[near[near > rank]]
            kept_for[later[kept_for[later] < 0]] = order[rank]
    failed = kept_for >= 0
    return Verdict(failed, blank, "at the place of " + table["record_id"].iloc[kept_for[failed]])
