"""waveforms.parquet: where each trace of a release is, and the way back from there to a record."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from husid.columns import RECORD_ID, Column, TableSpec
from husid.records import Layout, Record, Span, Trace
from husid.store.output import Output

WAVEFORMS = TableSpec(
    "waveforms",
    "Where each trace is in OUT/waveforms",
    (
        RECORD_ID,
        Column("component", "text", "The trace", choices=("h1", "h2", "v"), nullable=False),
        Column("segment", "text", "The group waveforms/<segment>.zarr", nullable=False),
        Column("first", "integer", "Its first index in `acceleration`", low=0, nullable=False),
        Column("npts", "integer", "Its number of samples", low=1, nullable=False),
        Column("dt", "number", "Time step", "s", low=0, nullable=False),
        Column("digest", "text", "Checksum of the time step and samples", nullable=False),
        Column("channel", "text", "The file's name for the component"),
        Column("azimuth", "number", "Clockwise from north", "degrees"),
        Column("start", "number", "Time of the first sample since 1970, UTC", "s"),
        Column("span_first", "integer", "First sample of the horizontals' common span", low=0),
        Column("span_npts", "integer", "Samples of that span; null without RotD", low=0),
        Column("raw_segment", "text", "The same of the raw trace, if Husid cut it", later=True),
        Column("raw_first", "integer", "The raw trace's first index", low=0, later=True),
        Column("raw_npts", "integer", "The raw trace's number of samples", low=1, later=True),
        Column("raw_digest", "text", "The raw trace's checksum", later=True),
        Column("raw_start", "number", "Time of the raw trace's first sample", "s", later=True),
        Column(
            "provider_motion",
            "text",
            "JSON: the provider's PGV and PGD, and what its velocity and displacement add to "
            "those integrated from rest, at even steps from the first sample to the last",
            later=True,
        ),
    ),
    ("record_id", "component"),
)


def waveform_rows(layouts: Sequence[Layout], places: Mapping[str, tuple[str, int]]) -> pd.DataFrame:
    """The table, with a row a trace."""
    rows = []
    for layout in sorted(layouts, key=lambda layout: layout.record_id):
        span = layout.span
        spans = {"h1": (span.first_h1, span.npts), "h2": (span.first_h2, span.npts)} if span else {}
        for name, t in sorted(layout.traces.items()):
            raw = layout.raw.get(name)
            rows.append(
                (
                    *(layout.record_id, name, *places[t.digest], t.npts, t.dt, t.digest),
                    *(t.channel, t.azimuth, t.start, *spans.get(name, (None, None))),
                    *(
                        (*places[raw.digest], raw.npts, raw.digest, raw.start)
                        if raw
                        else [None] * 5
                    ),
                    json.dumps(t.provided, sort_keys=True) if t.provided else None,
                )
            )
    return pd.DataFrame(rows, columns=list(WAVEFORMS.dtypes)).astype(WAVEFORMS.dtypes)


def source_digests(table: pd.DataFrame) -> pd.Series:
    """The checksum that each trace has when its source file is read."""
    return table["raw_digest"].fillna(table["digest"]) if "raw_digest" in table else table["digest"]


def load_record(output: Output, table: pd.DataFrame, metadata: dict[str, Any]) -> Record:
    """A record with its samples, from its rows of the table of a release of any age."""
    from husid.store.segments import read_moved_traces

    rows = {
        row["component"]: {name: value for name, value in row.items() if pd.notna(value)}
        for row in table.to_dict("records")
    }
    traces, raw, places = {}, {}, []
    for name, row in rows.items():
        about = row["dt"], row.get("channel", ""), row.get("azimuth")
        provided = json.loads(row.get("provider_motion", "{}"))
        traces[name] = Trace(
            row["digest"], row["npts"], *about, row.get("start"), provided=provided
        )
        places.append((traces[name], row["segment"], row["first"]))
        if "raw_digest" in row:
            raw[name] = Trace(row["raw_digest"], int(row["raw_npts"]), *about, row.get("raw_start"))
            places.append((raw[name], row["raw_segment"], int(row["raw_first"])))
    samples = read_moved_traces(output, places)
    span = None
    if "span_npts" in rows.get("h1", ()):
        h1, h2 = rows["h1"], rows["h2"]
        span = Span(int(h1["span_first"]), int(h2["span_first"]), int(h1["span_npts"]))
    return Record(
        table["record_id"].iloc[0],
        traces,
        span,
        {name: samples[trace.digest] for name, trace in traces.items()},
        metadata,
        raw=raw,
        raw_samples={name: samples[trace.digest] for name, trace in raw.items()},
    )
