"""Waveform headers and tables, joined into the one table of records."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from husid.columns import EVENT_COLUMNS, METADATA, estimated_flag
from husid.formats.reading import Reading
from husid.formats.tables.convert import FROM_HORIZONTALS, ROW
from husid.formats.tables.problems import Problems, summarise
from husid.ingest.estimate import complete
from husid.ingest.linking import link_ids, separate_namesakes
from husid.ingest.merging import (
    Merged,
    Placed,
    agree_within_events,
    check_distances,
    merge_measures,
    merge_metadata,
    merge_other,
)
from husid.ingest.metadata_sources import Source, ordered_sources
from husid.names import COMPONENTS, UNSTATED, column_name, sort_measures, split_column
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.measures import MeasureSettings

_IDS = ("record_id", "event_id", "station_id")
_SCAFFOLDING = (ROW, "file_h1", "file_h2", "file_v", "damping")


def join_metadata(
    headers: pd.DataFrame,
    tables: Sequence[tuple[str, Reading]],
    settings: FlatfileSettings,
    measures: MeasureSettings,
) -> tuple[pd.DataFrame, list[str], pd.DataFrame]:
    """The table of all records, checked and with estimates; notes; and every finding by row.

    `headers` has a row for each record with a waveform. `measures` says which spectra belong.
    """
    problems = Problems()
    sources = ordered_sources(headers, tables, settings, measures, problems)
    separate_namesakes(sources, problems)
    of_records = [source for source in sources if source.key == "record_id"]
    records = pd.Index(pd.concat([s.table["record_id"] for s in of_records]).unique()).sort_values()
    ids = pd.DataFrame({name: link_ids(name, of_records, records) for name in _IDS[1:]})
    placed = [_place(source, ids, problems) for source in sources]
    _note_unmatched(sources, problems)

    names = {name for part in placed for name in part.source.table} - {*_IDS, *_SCAFFOLDING}
    provided = {name for name in names if split_column(name)}
    others = sorted(names - provided - {*METADATA, *map(estimated_flag, METADATA)})
    columns = {"record_id": records.array, **{name: ids[name].array for name in ids}}
    columns |= _metadata(names, placed, pd.factorize(ids["event_id"])[0], problems)
    columns |= {name: merge_other(name, placed, len(records)).array for name in others}
    metadata, notes = complete(pd.DataFrame(columns), settings)
    order = [name for base in METADATA for name in (base, estimated_flag(base))] + others
    metadata = metadata[[name for name in order if name in metadata and name != "ec8_class"]]
    values = merge_measures(_measure_order(provided, placed), placed, len(records), problems)

    findings = problems.frame()
    findings = findings.sort_values(list(findings)).drop_duplicates(ignore_index=True)
    notes = [*dict.fromkeys(problems.warnings), *summarise(findings), *notes]
    return pd.concat([metadata, values], axis=1), notes, findings


def _place(source: Source, ids: pd.DataFrame, problems: Problems) -> Placed:
    """Find a source's rows among the records; a row of an event or station serves all of its."""
    if source.key == "record_id":
        return Placed(source, ids.index.get_indexer(source.table["record_id"]))
    rows = pd.Index(source.table[source.key]).get_indexer(ids[source.key])
    at = np.flatnonzero(rows >= 0)
    if not len(at):
        problems.warnings.append(f"{source.path}: no record has any {source.key} that it lists.")
    table = source.table.iloc[rows[at]].reset_index(drop=True)
    return Placed(Source(source.path, table.assign(record_id=ids.index[at])), at)


def _note_unmatched(sources: Sequence[Source], problems: Problems) -> None:
    """Say so where tables of records describe none of the waveforms."""
    waveforms = sources[-1].table["record_id"]
    tables = [source for source in sources[:-1] if source.key == "record_id"]
    matched = (pd.Index(s.table[s.key]).get_indexer(waveforms).max() >= 0 for s in tables)
    if len(waveforms) and tables and not any(matched):
        problems.warnings.append(
            f"No table lists any record that has a waveform: those have ids such as "
            f"{waveforms.min()!r}, and {tables[0].path} such as "
            f"{tables[0].table['record_id'].min()!r}. If they are the same records, match the ids "
            "(flatfiles.record_prefix may do it) or name the files in columns file_h1 and file_h2."
        )


def _metadata(
    names: set[str], placed: Sequence[Placed], events: Any, problems: Problems
) -> dict[str, Any]:
    merged: dict[str, Merged] = {}
    for name in (name for name in METADATA if name in names):
        merged[name] = merge_metadata(name, placed, len(events), problems)
        if METADATA[name] in EVENT_COLUMNS:
            merged[name] = agree_within_events(name, merged[name], events, placed, problems)
    check_distances(merged, placed, problems)
    columns: dict[str, Any] = {}
    for name, (values, weak, _) in merged.items():
        kind = METADATA[name].dtype
        columns[name] = pd.Series(values).astype(kind).array
        estimated = weak & (values != "U") if name == "mechanism" else weak
        if estimated.any():
            columns[estimated_flag(name)] = pd.array(estimated, "boolean")
    return columns


def _measure_order(names: set[str], placed: Sequence[Placed]) -> list[str]:
    """The measure columns that have a value, or whose horizontals do, in the order of outputs."""
    ims = sort_measures(parts[0] for name in names if (parts := split_column(name)))
    tables = [part.source.table for part in placed]
    held = {name for name in names if any(name in t and t[name].count() for t in tables)}
    paired = [im for im in ims if {f"{im}_h1", f"{im}_h2"} <= held]
    held |= {column_name(im, component) for im in paired for component in FROM_HORIZONTALS}
    ordered = (column_name(im, component) for im in ims for component in (*COMPONENTS, UNSTATED))
    return [name for name in ordered if name in held]
