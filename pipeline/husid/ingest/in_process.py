"""Read and measure a few files in this process, with no store, server or cluster."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from husid.credentials import scrub
from husid.errors import InputError, UsageError
from husid.formats.reading import Reading, SourceFile
from husid.ingest.account import list_inputs
from husid.ingest.catalogue import at_most, build_catalogue, catalogue_waveforms
from husid.ingest.files import FileEntry, find_files, load_bytes
from husid.ingest.reader import read_bytes
from husid.measures.record import measure_columns, measure_record
from husid.names import split_column
from husid.processing.automatic import process
from husid.processing.finish import Done, Job, finish
from husid.records import Record, Samples
from husid.settings.load import load_settings
from husid.settings.measures import MeasureSettings
from husid.settings.root import Settings

Path = str | os.PathLike[str]


def read(
    paths: Path | Iterable[Path],
    *,
    unit: str | None = None,
    dt: float | None = None,
    settings: Path | None = None,
) -> list[Record]:
    """The records in some files, folders or archives, by id, with their samples in g.

    `unit` and `dt` (s) fill in only what a file does not state, and `settings` is a husid.toml.
    Metadata are what the files state; with a flatfile among the paths, what a release would have.
    Each file that cannot be used gives a warning, and finding no record at all is an error.
    """
    return _read_and_warn(_as_list(paths), _settings(settings, read={"unit": unit, "dt": dt}))


def measure(
    source: Path | Record | Iterable[Path | Record],
    *,
    periods: ArrayLike | None = None,
    damping: float | None = None,
    absolute_acceleration: bool | None = None,
    unit: str | None = None,
    dt: float | None = None,
    settings: Path | None = None,
    frequencies: ArrayLike | None = None,
) -> pd.DataFrame:
    """A row a record: its metadata, and a column `<measure>_<component>` for every measure.

    `source` holds paths, as for `read`, or records. SA is 5 %-damped pseudo-acceleration at PEER's
    111 periods, unless the arguments or the husid.toml in `settings` say otherwise. FAS and
    EAS are given at the `frequencies`, in Hz.
    """
    measures = {
        "periods": None if periods is None else np.ravel(periods).tolist(),
        "frequencies": None if frequencies is None else np.ravel(frequencies).tolist(),
        "damping": damping,
        "absolute_acceleration": absolute_acceleration,
    }
    loaded = _settings(settings, read={"unit": unit, "dt": dt}, measures=measures)
    given = _as_list(source)
    records = [item for item in given if isinstance(item, Record)]
    if len(records) < len(given) or not given:
        records += _read_and_warn([item for item in given if not isinstance(item, Record)], loaded)
    return measure_records(records, loaded.measures)


def _as_list(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | os.PathLike | Record) else list(items)


def _settings(path: Path | None, **overrides: dict[str, Any]) -> Settings:
    return load_settings(None if path is None else os.fspath(path), overrides)


def _read_and_warn(paths: Sequence[Path], settings: Settings) -> list[Record]:
    records, notes = read_records([os.fspath(path) for path in paths], settings)
    for note in notes:
        warnings.warn(scrub(note), stacklevel=3)
    return records


def read_files(sources: Sequence[str], settings: Settings, *, samples: bool) -> list[SourceFile]:
    """Every file of the sources, read. Without `samples`, memory stays small for any number."""
    if not sources:
        raise UsageError("No path was given. Name a file, a folder or an archive.")
    entries = find_files(sources)
    files = [_read_file(entry, settings, (), samples) for entry in entries]
    readings = (reading for file in files for reading in file.readings)
    if inventories := [reading.payload for reading in readings if reading.kind == "inventory"]:
        for index, entry in enumerate(entries):
            if any("inventories" in reading.depends for reading in files[index].readings):
                files[index] = _read_file(entry, settings, inventories, samples)
    return files


def _read_file(
    entry: FileEntry, settings: Settings, inventories: Sequence[bytes], samples: bool
) -> SourceFile:
    try:
        data = load_bytes(entry)
    except (OSError, InputError) as error:
        reason = f"cannot be read: {getattr(error, 'strerror', None) or error}"
        return SourceFile(entry.path, "", entry.size, [Reading("rejected", reason=reason)])
    readings = read_bytes(data, settings.read.for_path(entry.path), settings.flatfiles, inventories)
    if not samples:
        for reading in readings:
            reading.samples = []
    return SourceFile(entry.path, hashlib.sha256(data).hexdigest(), len(data), readings)


def read_records(sources: Sequence[str], settings: Settings) -> tuple[list[Record], list[str]]:
    """The records with waveforms, and what the user should be told of the files."""
    files = read_files(sources, settings, samples=True)
    if any(reading.kind == "table" for file in files for reading in file.readings):
        catalogue = build_catalogue(files, settings)
    else:
        catalogue = catalogue_waveforms(list_inputs(files), settings.read)
    refusals = catalogue.rejections()
    if not catalogue.layouts:
        lines = at_most(refusals) or [f"{', '.join(sources)}: no acceleration is there."]
        raise InputError("\n  ".join(["No record could be read.", *lines]))
    samples = {
        trace.digest: values
        for file in files
        for reading in file.readings
        for trace, values in zip(reading.traces, reading.samples, strict=True)
    }

    def run(jobs: list[Job]) -> list[Done]:
        return [_process(job, samples) for job in jobs]

    factor = settings.flatfiles.usable_factor
    table, layouts, notes = finish(catalogue.table, catalogue.layouts, factor, run)
    table = table.set_index("record_id")
    described = table.loc[
        [layout.record_id for layout in layouts],
        [name for name in table if not split_column(name)],
    ]
    records = [
        Record(
            layout.record_id,
            layout.traces,
            layout.span,
            {slot: samples[trace.digest] for slot, trace in layout.traces.items()},
            {name: value for name, value in row.items() if pd.notna(value)},
            raw=layout.raw,
            raw_samples={slot: samples[trace.digest] for slot, trace in layout.raw.items()},
        )
        for layout, row in zip(layouts, described.to_dict("records"), strict=True)
    ]
    return records, [*refusals, *catalogue.notes, *notes]


def _process(job: Job, samples: dict[str, Samples]) -> Done:
    """Process a raw record, and add what comes of it to the samples by digest."""
    raw = {slot: samples[trace.digest] for slot, trace in job.traces.items()}
    done = process(job.traces, raw, job.earthquake)
    samples |= {each.trace.digest: each.samples for each in done.values()}
    return {slot: (each.trace, each.shift) for slot, each in done.items()}


def measure_records(records: Sequence[Record], settings: MeasureSettings) -> pd.DataFrame:
    """The table of some records' metadata and measures."""
    columns = measure_columns(settings)
    values = np.array([measure_record(record, record.samples, settings) for record in records])
    metadata = pd.DataFrame([{"record_id": r.record_id, **r.metadata} for r in records])
    names = dict.fromkeys([*metadata, "flags", "poor_quality"])
    metadata = metadata.reindex(columns=[name for name in names if not split_column(name)])
    return pd.concat([metadata, pd.DataFrame(values, columns=columns)], axis=1)
