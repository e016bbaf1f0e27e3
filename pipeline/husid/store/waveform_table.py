"""waveforms.parquet: where each trace of a release is, and the way back from there to a record."""

import json
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import pandas as pd
import pyarrow as pa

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
    ordered = sorted(layouts, key=attrgetter("record_id"))
    slots = [(layout, name) for layout in ordered for name in sorted(layout.traces)]
    traces = [layout.traces[name] for layout, name in slots]
    raws = [layout.raw.get(name) for layout, name in slots]
    spans = [layout.span if name != "v" else None for layout, name in slots]
    columns: dict[str, list[Any]] = {
        "record_id": [layout.record_id for layout, _ in slots],
        "component": [name for _, name in slots],
        "span_first": [s and s[name == "h2"] for s, (_, name) in zip(spans, slots, strict=True)],
        "span_npts": [span and span.npts for span in spans],
        "provider_motion": [
            json.dumps(trace.provided, sort_keys=True) if trace.provided else None
            for trace in traces
        ],
    }
    for index, name in enumerate(("segment", "first")):
        columns[name] = [places[trace.digest][index] for trace in traces]
        columns[f"raw_{name}"] = [raw and places[raw.digest][index] for raw in raws]
    for name in ("npts", "dt", "digest", "channel", "azimuth", "start"):
        columns[name] = list(map(attrgetter(name), traces))
    for name in ("npts", "digest", "start"):
        columns[f"raw_{name}"] = [raw and getattr(raw, name) for raw in raws]
    # Arrow converts lists several times as fast as pandas does.
    kinds = {"text": pa.large_string(), "number": pa.float64(), "integer": pa.int64()}
    table = pa.table({c.name: pa.array(columns[c.name], kinds[c.kind]) for c in WAVEFORMS.columns})
    return table.to_pandas().astype(WAVEFORMS.dtypes)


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
