"""Finish a catalogue's records: process the raw ones, and put each verdict in the table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.columns import METADATA, estimated_flag
from husid.notes import Alert
from husid.processing.checks import gain_conflict
from husid.processing.checks.finding import Finding
from husid.processing.judge import verdict
from husid.processing.windows import Earthquake
from husid.records import Layout, Span, Trace

_MOST_NAMED = 3


class Job(NamedTuple):
    """The components of a record that await processing, and all else that it depends on."""

    traces: dict[str, Trace]
    earthquake: Earthquake


Done = Mapping[str, tuple[Trace, int]]
"""Each finished trace, and the index in it of the raw trace's first sample."""


class Finished(NamedTuple):
    """The table and the layouts as they are measured, and what the user should be told."""

    table: pd.DataFrame
    layouts: list[Layout]
    notes: list[str]


def finish(
    table: pd.DataFrame,
    layouts: Sequence[Layout],
    usable_factor: float,
    run: Callable[[list[Job]], Sequence[Done]],
    judged: pd.DataFrame | None = None,
) -> Finished:
    """`run` processes the raw records, or finds them in a cache.

    `judged` has the `lasting_verdict` of any further records, by their ids.
    """
    judged = pd.DataFrame() if judged is None else judged
    if not (layouts or len(judged)):
        return Finished(table, [], [])
    ids = pd.Index(table["record_id"])
    rows = ids.get_indexer([layout.record_id for layout in layouts])
    facts = table.reindex(columns=["mag", "rhypo", "repi", "event_time"]).iloc[rows]
    jobs = {
        at: Job(raw, _earthquake(facts.iloc[at], raw))
        for at, layout in enumerate(layouts)
        if (raw := {slot: t for slot, t in layout.traces.items() if "recipe" in t.header})
    }
    layouts = list(layouts)
    for at, done in zip(jobs, run(list(jobs.values())), strict=True):
        layouts[at] = _with_traces(layouts[at], done)

    magnitudes = facts["mag"].to_numpy(float, na_value=np.nan)
    verdicts = [verdict(each.traces, mag) for each, mag in zip(layouts, magnitudes, strict=True)]
    sound = {at: layouts[at] for at in jobs if not verdicts[at]["poor_quality"]}
    for at, finding in _rivals(sound, table, rows):
        verdicts[at] = verdict(layouts[at].traces, magnitudes[at], finding)
    for row, layout in zip(verdicts, layouts, strict=True):
        row |= _choices(layout.traces, usable_factor)
    found = pd.DataFrame(verdicts, table.index[rows])
    if len(judged):
        judged = judged.set_axis(table.index[ids.get_indexer(judged.index)])
        found = pd.concat([judged, found] if layouts else [judged]).sort_index()
    table = _with_columns(table, found)
    return Finished(table, layouts, _notes(found.assign(record_id=table["record_id"])))


def lasting_verdict(layout: Layout) -> dict[str, Any]:
    """A finished record's verdict if no table could change it or its samples, or else nothing."""
    traces = layout.traces
    if layout.raw or any("choices" in trace.header for trace in traces.values()):
        return {}
    found = verdict(traces)
    return found if not found.get("poor_quality") or found == verdict(traces, np.inf) else {}


def _earthquake(facts: pd.Series, traces: Mapping[str, Trace]) -> Earthquake:
    """Rounded, so that a slight revision of a catalogue has few records processed again."""
    known = facts.dropna()
    mag, distance = known.get("mag"), known.get("rhypo", known.get("repi"))
    starts = [trace.start for trace in traces.values() if trace.start is not None]
    try:
        time = datetime.fromisoformat(known.get("event_time", ""))
    except ValueError:
        time = None
    origin = None
    # A time on the minute may have lost its seconds, as K-NET's have.
    if time and starts and (time.second or time.microsecond):
        origin = round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() - min(starts))
    return Earthquake(
        None if mag is None else round(float(mag), 1),
        None if distance is None else round(float(distance)),
        origin,
    )


def _rivals(
    layouts: Mapping[int, Layout], table: pd.DataFrame, rows: Any
) -> Iterator[tuple[int, Finding]]:
    """Sensors that stand together in the free field, and disagree about one earthquake."""
    place = ["event_id", "station_id", "sta_lat", "sta_lon", "sensor_depth"]
    known = table.reindex(columns=[*place, "free_field"]).iloc[rows].reset_index(drop=True)
    known = known.loc[list(layouts)].dropna(subset=place)
    known = known[
        known["free_field"].astype("boolean").fillna(True) & known.duplicated(place, False)
    ]
    for _, together in known.groupby(place):
        levels, places = {}, {}
        for at in together.index:
            traces = layouts[at].traces
            both = [traces[slot].header.get("level") for slot in ("h1", "h2") if slot in traces]
            if len(both) == 2 and all(both):
                levels[layouts[at].record_id] = float(np.hypot(*np.array(both)))
                places[layouts[at].record_id] = at
        for record_id, finding in gain_conflict.compare(levels):
            yield places[record_id], finding


def _with_traces(layout: Layout, done: Done) -> Layout:
    """A raw record's layout once it is processed, with the horizontals aligned as they were."""
    traces = layout.traces | {slot: trace for slot, (trace, _) in done.items()}
    span = layout.span
    if span:
        shift_h1, shift_h2 = (done[slot][1] if slot in done else 0 for slot in ("h1", "h2"))
        lag = span.first_h1 + shift_h1 - span.first_h2 - shift_h2
        first_h1, first_h2 = max(lag, 0), max(-lag, 0)
        npts = min(traces["h1"].npts - first_h1, traces["h2"].npts - first_h2)
        span = Span(first_h1, first_h2, npts) if npts > 0 else None
    return Layout(layout.record_id, traces, span, raw={slot: layout.traces[slot] for slot in done})


def _choices(traces: Mapping[str, Trace], factor: float) -> dict[str, Any]:
    """The windows and corners of a record that Husid filtered, as its horizontals have them."""
    slots = [slot for slot in traces if slot != "v"] or ["v"]
    chosen = [traces[slot].header["choices"] for slot in slots if "choices" in traces[slot].header]
    if not chosen:
        return {}
    row: dict[str, Any] = max(chosen, key=lambda each: each["highpass"]).copy()
    row["lowpass"] = min(each["lowpass"] for each in chosen)
    row["highest_usable_freq"] = round(row["lowpass"] / factor, 6)
    if row["corners_from"] != "settings":
        row["lowest_usable_freq"] = round(row["highpass"] * factor, 6)
        row[estimated_flag("lowest_usable_freq")] = row["corners_from"] in ("magnitude", "default")
    return row


def _with_columns(table: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """What was found on the waveforms beats any table, but a provider's unfit record stays so."""
    columns = {}
    for name in ["flags", "flag_details", *found]:
        dtype = METADATA[name].dtype if name in METADATA else "boolean"
        new = found.reindex(table.index, columns=[name])[name].astype(dtype)
        old = table.reindex(columns=[name])[name].astype(dtype)
        if name in ("flags", "flag_details"):
            old = old.mask(table.index.isin(found.index))
        elif name == "poor_quality":
            new = new.mask(old.fillna(False), True)
        columns[name] = new.fillna(old)
    added = pd.DataFrame(columns)
    return pd.concat([table.drop(columns=list(columns), errors="ignore"), added], axis=1)


def _notes(found: pd.DataFrame) -> list[str]:
    found = found.reindex(columns=["record_id", "flags", "poor_quality", "corners_from"])
    notes: list[str] = []
    if len(unfit := found[found["poor_quality"].eq(True)]):
        named = _some(unfit["record_id"] + " (" + unfit["flags"].str.replace(";", ", ") + ")")
        advice = "The column flag_details says why, and `husid plot` draws a record."
        notes.append(Alert(f"The checks find unfit: {named}. {advice}"))
    for basis, how in (
        ("magnitude", "was chosen by magnitude"),
        ("default", "is a default, as their magnitude is not known"),
    ):
        if len(these := found[found["corners_from"] == basis]):
            notes.append(
                f"{_some(these['record_id'])}: there is too little noise before the earthquake to "
                f"choose the high-pass corner from, so it {how}."
            )
    return notes


def _some(names: pd.Series) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names.iloc[:_MOST_NAMED]) + more
