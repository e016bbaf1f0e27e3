"""Tie each record to the earthquake of a catalogue whose waves it holds.

This comes after reading and touches only metadata, so a changed catalogue has no file read and no
record measured again.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.array_types import Floats, Mask
from husid.records import Trace

_EARTH_RADIUS_KM = 6371.0
_COLUMNS = ("event_id", "event_time", "hypo_lat", "hypo_lon", "hypo_depth", "mag")
_FASTEST, _SLOWEST = 8.0, 2.5
"""km/s, of the first P wave and of the last surface waves that matter."""
_LONGEST_TRAVEL_S = 2000.0
_CLOCK_S = 5.0
_SAME_TIME_S, _SAME_PLACE_KM = 16.0, 100.0
"""By how much two agencies may differ on one earthquake."""
_USUAL_DEPTH_KM = 10.0
_FAINTEST_G = 1e-7
_MOST_EXCESS = 1000.0
"""A record's peak over the expected one, past which the waves are another earthquake's."""
_DOMINANCE = 3.0
"""Ratio of expected peaks by which one of two earthquakes is the record's."""


class Tie(NamedTuple):
    """A record's earthquake, as its row among the events, and what the user should know of it."""

    event: int | None
    doubt: str = ""


class _Candidates(NamedTuple):
    rows: Any
    first: Floats
    last: Floats
    expected: Floats


def seconds_of(text: object) -> float:
    """Seconds since 1970 of an ISO 8601 time, in UTC unless it says otherwise; NaN for a date."""
    try:
        time = datetime.fromisoformat(text) if isinstance(text, str) and ":" in text else None
    except ValueError:
        time = None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() if time else np.nan


def _kilometres(lat: Any, lon: Any, other_lat: Any, other_lon: Any) -> Any:
    lat, other_lat, across = np.radians(lat), np.radians(other_lat), np.radians(lon - other_lon)
    chord = np.sin((lat - other_lat) / 2) ** 2
    chord = chord + np.cos(lat) * np.cos(other_lat) * np.sin(across / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(chord, 1)))


def _expected_peak(mag: Floats, distance: Floats) -> Floats:
    """PGA in g, to within a factor of ten or so. It only ranks earthquakes, and rules some out."""
    size = 0.85 * np.minimum(mag - 5.5, 0) + 0.3 * np.maximum(mag - 5.5, 0)
    decay = 1.3 * np.log10(np.hypot(distance, 6)) + 0.002 * np.minimum(distance, 1000)
    peak: Floats = 10 ** (0.35 + size - decay)
    return peak


class Events:
    """The earthquakes of all tables of events, by time. Of one listed twice, the first counts."""

    def __init__(self, tables: Sequence[pd.DataFrame]) -> None:
        parts = [
            table.reindex(columns=_COLUMNS).astype(object).assign(source=source)
            for source, table in enumerate(tables)
        ]
        listed = pd.concat(parts, ignore_index=True)
        self.known = set(listed["event_id"])
        events = listed.groupby("event_id", as_index=False).first()
        events["time"] = events["event_time"].map(seconds_of).astype(float)
        self.table = events.dropna(subset="time").sort_values(["time", "event_id"])
        self.ids = self.table["event_id"].tolist()
        self.time, self.lat, self.lon, self.depth, self.mag, self.source = (
            self.table[name].to_numpy(float, na_value=np.nan)
            for name in ("time", *_COLUMNS[2:], "source")
        )
        # A time without seconds stands for its whole minute.
        self.slack = np.array([60.0 * (text[16:17] != ":") for text in self.table["event_time"]])

    def _between(self, first: float, last: float) -> Any:
        return np.arange(*np.searchsorted(self.time, [first, last]))

    def _distinct(self, rows: Any) -> Any:
        """Some events, less those that a better catalogue has under another id."""
        time, lat, lon, source = (a[rows] for a in (self.time, self.lat, self.lon, self.source))
        same = abs(time - time[:, None]) <= _SAME_TIME_S
        same &= ~(_kilometres(lat, lon, lat[:, None], lon[:, None]) > _SAME_PLACE_KM)
        return rows[~(same & (source[:, None] < source)).any(axis=0)]

    def by_origin(self, header: Mapping[str, Any], time: float, traces: Sequence[Trace]) -> Tie:
        """The event at the origin time that a header gives."""
        # K-NET's and SMC's origin times end at the minute.
        slack = 60.0 if time % 60 == 0 else 0.0
        rows = self._between(time - _SAME_TIME_S - 60, time + slack + _SAME_TIME_S)
        gap = np.maximum(self.time[rows] - time - slack, time - self.time[rows] - self.slack[rows])
        apart = _kilometres(self.lat[rows], self.lon[rows], *_place(header, "hypo"))
        rows = self._distinct(rows[(gap <= _SAME_TIME_S) & ~(apart > _SAME_PLACE_KM)])
        if len(rows) < 2:
            missing = "no event of the catalogue has its header's origin, so the header's is kept"
            return Tie(rows[0]) if len(rows) else Tie(None, missing)
        gaps = abs(self.time[rows] - time)
        nearest, second = np.sort(gaps)[:2]
        if not slack and second > 3 * nearest + 2:
            return Tie(rows[gaps.argmin()])
        return self._strongest(self._candidates(rows, header), traces)

    def by_waves(self, header: Mapping[str, Any], traces: Sequence[Trace]) -> Tie:
        """The event whose waves pass a station while it records."""
        windows = np.array([trace.header["window"] for trace in traces])
        start, end = windows[:, 0].min(), windows[:, 1].max()
        found = self._candidates(self._between(start - _LONGEST_TRAVEL_S, end), header)
        peak = max(trace.header.get("peak", 0.0) for trace in traces)
        timely = (found.first <= end) & (found.last >= start)
        fits = timely & ~(found.expected < max(_FAINTEST_G, peak / _MOST_EXCESS))
        if not fits.any():
            begins = np.datetime64(int(start), "s")
            doubt = f"no event of the catalogue reaches it in the {end - start:.0f} s from {begins}"
            if timely.any():
                names = self._names(found.rows[timely])
                doubt = f"{names} of the catalogue would be far too weak there to explain it"
            return Tie(None, f"{doubt}, so it has no event; add its earthquake, or check its clock")
        tie = self._strongest(self._candidates(self._distinct(found.rows[fits]), header), traces)
        if tie.event is not None and not tie.doubt and np.isnan(_place(header, "sta")).any():
            return Tie(tie.event, "tied to its event by time alone, as its station has no place")
        return tie

    def _candidates(self, rows: Any, header: Mapping[str, Any]) -> _Candidates:
        repi = _kilometres(self.lat[rows], self.lon[rows], *_place(header, "sta"))
        distance = np.hypot(repi, np.nan_to_num(self.depth[rows], nan=_USUAL_DEPTH_KM))
        time, mag = self.time[rows], self.mag[rows]
        rupture = 10 ** (0.5 * np.nan_to_num(mag, nan=6.0) - 2)
        first = time + np.nan_to_num(distance) / _FASTEST
        last = time + np.nan_to_num(distance, nan=300.0) / _SLOWEST + rupture + _CLOCK_S
        return _Candidates(rows, first, last + self.slack[rows], _expected_peak(mag, distance))

    def _strongest(self, found: _Candidates, traces: Sequence[Trace]) -> Tie:
        """Of several events in one record, the one that was measured, if that is clear."""
        if len(found.rows) == 1:
            return Tie(found.rows[0])
        rivals: Mask = ~(found.expected * _DOMINANCE < np.fmax.reduce(found.expected))
        onsets = [trace.header["onset"] for trace in traces if trace.header.get("onset")]
        if rivals.sum() > 1 and onsets:
            # Processing kept one earthquake's waves, and cut off the others'.
            onset = float(np.median(onsets))
            rivals_then = rivals & (found.first - _CLOCK_S <= onset) & (onset <= found.last)
            rivals = rivals_then if rivals_then.any() else rivals
        if rivals.sum() > 1:
            return Tie(
                None,
                f"{self._names(found.rows[rivals])} fit it alike, so the catalogue gives it no "
                "event; name one in a table of record_id and event_id",
            )
        (chosen,) = found.rows[rivals]
        others = self._names(found.rows[~rivals])
        return Tie(chosen, f"tied to {self.ids[chosen]}, though waves of {others} reach it too")

    def _names(self, rows: Any) -> str:
        names = [self.ids[row] for row in rows[:3]]
        return " and ".join(names + [f"{len(rows) - 3:,} more"] * (len(rows) > 3))

    def describe(self, row: int) -> dict[str, Any]:
        """The id, time and place of an event, as far as they are known."""
        event = self.table.iloc[row]
        return {name: event[name] for name in _COLUMNS[:-1] if pd.notna(event[name])}


def _place(header: Mapping[str, Any], what: str) -> tuple[float, float]:
    return header.get(f"{what}_lat", np.nan), header.get(f"{what}_lon", np.nan)


def is_timed(traces: Iterable[Trace]) -> bool:
    """Whether it is known when a record was made."""
    return any("window" in trace.header for trace in traces)


def _events_of(tables: Sequence[pd.DataFrame]) -> Events | None:
    catalogues = [t for t in tables if "event_id" in t and "record_id" not in t]
    return events if catalogues and (events := Events(catalogues)).ids else None


def _given(tables: Sequence[pd.DataFrame]) -> set[str]:
    """The records to which a table gives an event."""
    return {
        record_id
        for table in tables
        if {"record_id", "event_id"} <= {*table}
        for record_id in table["record_id"][table["event_id"].notna()].tolist()
    }


def awaiting_events(headers: pd.DataFrame, tables: Sequence[pd.DataFrame]) -> Mask:
    """The records, by their headers' ids, whose earthquake `tie_events` may look for."""
    if (events := _events_of(tables)) is None:
        return np.zeros(len(headers), bool)
    named = headers["event_id"].notna() & headers["event_id"].isin(events.known)
    return np.asarray(~(named | headers["record_id"].isin(_given(tables))))


def tie_events(
    headers: Sequence[dict[str, Any]],
    traces: Iterable[Sequence[Trace]],
    tables: Sequence[pd.DataFrame],
) -> dict[str, str]:
    """Put the catalogue's event in each record's header. Returns the doubts by record id.

    `tables` are best first. A record keeps an event that a table lists or gives it by name.
    """
    if (events := _events_of(tables)) is None:
        return {}
    given = _given(tables)
    doubts = {}
    for header, own in zip(headers, traces, strict=True):
        timed = [trace for trace in own if "window" in trace.header]
        origin = seconds_of(header.get("event_time"))
        if header["record_id"] in given or header.get("event_id") in events.known:
            continue
        if not np.isnan(origin):
            tie = events.by_origin(header, origin, timed)
        elif timed and not header.get("event_id"):
            tie = events.by_waves(header, timed)
        else:
            continue
        if tie.doubt:
            doubts[header["record_id"]] = tie.doubt
        if tie.event is not None:
            header |= (event := events.describe(tie.event))
            if {"hypo_lat", "hypo_lon"} <= event.keys() and {"sta_lat", "sta_lon"} <= header.keys():
                header.pop("repi", None)  # It was from the header's own epicentre.
    return doubts
