"""The publish stage: write a release aside, validate it, and commit it."""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

import pandas as pd

from husid.analysis.montecarlo import MOST_KEPT, first_round
from husid.analysis.paper_tables import factors_table
from husid.build import provenance
from husid.build.analyse import Analysis
from husid.build.endings import Ending
from husid.build.fit import Fitted
from husid.build.ingest import Ingested
from husid.build.residual_tasks import IN_PARTS, write_parts
from husid.ingest.catalogue import Catalogue
from husid.ingest.settled import stacked
from husid.names import parse_measure, split_column
from husid.parallel import Job, Mapper, Result, call, on_one_machine, serial
from husid.publish.report import render_report
from husid.selection.ledger import Selection
from husid.settings.measures import MeasureSettings
from husid.settings.root import Settings
from husid.store.arrays import write_dataset, write_measures
from husid.store.diff import compare
from husid.store.manifest import FORMAT_VERSION, Manifest
from husid.store.measure_columns import BLOCK_RECORDS, MeasureColumns
from husid.store.output import Output
from husid.store.parquet import GROUP_CELLS, write_table
from husid.store.release import Release, load_release
from husid.store.splice import Splice
from husid.store.tables import check_accounts, typed, validate
from husid.store.versions import Checksums, commit, flush, hashes, next_version
from husid.store.waveform_table import waveform_rows
from husid.store.workspace import Stored, Workspace

# The one component of each spectrum that the flatfile holds; measures.zarr has them all.
_OF_A_SPECTRUM = {"SA": "rotd50", "FAS": "geomean"}
_ARRAYS = "measures.zarr"


@dataclass
class Contents:
    """The results of all the stages. The measures are the table's own, or else `measures`."""

    key: str
    settings: Settings
    ingested: Ingested
    catalogue: Catalogue
    table: pd.DataFrame
    warnings: pd.DataFrame
    selection: Selection
    fitted: Fitted
    analysis: Analysis
    montecarlo: pd.DataFrame | None
    notes: dict[str, list[str]]
    alerts: list[str] = field(default_factory=list)
    endings: list[Ending] = field(default_factory=list)
    measures: MeasureColumns | None = None
    workspace: Workspace = field(default_factory=Workspace)


def publish(
    output: Output,
    contents: Contents,
    parent: Release | None,
    check_lock: Callable[[], None],
    mapper: Mapper = serial,
) -> Release:
    """Make the contents the next release, and the latest. On any error there is no release."""
    version = next_version(output)
    manifest = _manifest(contents, version, parent)
    # Only workers that see the staged folder can write and draw.
    if not (output.is_local or on_one_machine(mapper)):
        mapper = serial
    with output.writing(f"releases/{version}"), output.scratch() as scratch:
        staged, apart = scratch / version, scratch / "apart"
        (staged / "models").mkdir(parents=True)
        release = Release(output, Output(staged), manifest)
        analysis = contents.analysis
        parts = analysis.written or write_parts(analysis.parts, scratch, mapper)
        table, measures = _described(contents)
        job = partial(_write_arrays, apart, table, measures, contents.settings.measures)
        arrays = mapper(call, [job], "Writing measures")
        _write_small_files(staged, contents)
        # The comparison reads those and the flatfile, and need not wait for the residuals.
        last = partial(_write_flatfile_and_diff, staged, table, measures, parent, release)
        compared = mapper(call, [last], "Writing the flatfile")
        joined = _join_parts((part for part, _ in zip(parts, analysis.parts, strict=True)), staged)
        list(compared)
        # Another's workers may not see the file of a user's own form.
        unseen = contents.settings.run.scheduler and manifest["inputs"]["code"]
        with ThreadPoolExecutor(1) as aside:  # Hashing and flushing need no GIL.
            known, flushed = aside.submit(hashes, staged, joined), []
            # A flush holds up reads, and the first figures read the most from the disk.
            drawing = _halfway(
                serial if unseen else mapper, lambda: flushed.append(aside.submit(flush, staged))
            )
            report = render_report(release, drawing)
        for each in flushed:
            each.result()  # The system tells of a failed write only once.
        (staged / "report.html").write_text(report, encoding="utf-8")
        # The report does not read the measures, so they are written beside it and come in last.
        of_arrays = {f"{_ARRAYS}/{key}": entry for found in arrays for key, entry in found.items()}
        apart.rename(staged / _ARRAYS)
        commit(output, staged, manifest, check_lock, known.result() | of_arrays)
    return load_release(output, version)


def _halfway(mapper: Mapper, action: Callable[[], object]) -> Mapper:
    """The same mapper, which also acts once half of the results are in."""

    def watching(
        work: Callable[[Job], Result], jobs: Sequence[Job], label: str
    ) -> Iterator[Result]:
        def passed_on(index: int, result: Result) -> Result:
            if index == len(jobs) // 2:
                action()
            return result

        return starmap(passed_on, enumerate(mapper(work, jobs, label)))

    return watching


def _described(contents: Contents) -> tuple[Stored[pd.DataFrame], MeasureColumns]:
    """The records' table and their measures, as workers are given them."""
    table = contents.table
    measures = MeasureColumns.of(table) if contents.measures is None else contents.measures
    described = table.drop(columns=table.columns.intersection(measures.names))
    return contents.workspace.put(described.assign(selected=contents.selection.selected)), measures


def _write_arrays(
    folder: Path, table: Stored[pd.DataFrame], measures: MeasureColumns, settings: MeasureSettings
) -> Checksums:
    shutil.rmtree(folder, ignore_errors=True)  # Of a worker that died at this job.
    records = table.load()[["record_id"]]
    return hashes(folder, write_measures(folder, records, settings, measures))


def _write_flatfile_and_diff(
    staged: Path,
    table: Stored[pd.DataFrame],
    measures: MeasureColumns,
    parent: Release | None,
    release: Release,
) -> None:
    _write_flatfile(staged, table, measures)
    if parent:
        changes = json.dumps(compare(parent, release), indent=1, allow_nan=False)
        (staged / "diff.json").write_text(changes + "\n", encoding="utf-8")


def _write_flatfile(staged: Path, stored: Stored[pd.DataFrame], measures: MeasureColumns) -> None:
    """The described columns, the sources' others, and the measures that a flatfile holds."""
    table = stored.load().reset_index(drop=True)
    head = typed("flatfile", table)
    table = pd.concat([head, table[table.columns.difference(head.columns, sort=False)]], axis=1)
    names = list(filter(_is_in_flatfile, measures.names))
    step = max(1, GROUP_CELLS // (table.shape[1] + len(names)) // BLOCK_RECORDS) * BLOCK_RECORDS
    if len(table) > step:
        validate("flatfile", head)  # Its key must be unique across the blocks too.
    frames = (
        pd.concat([table.iloc[rows].reset_index(drop=True), measures.at(rows).read(names)], axis=1)
        for rows in (slice(first, first + step) for first in range(0, max(len(table), 1), step))
    )
    write_table(staged, "flatfile", frames)


def _is_in_flatfile(column: str) -> bool:
    im, component = split_column(column) or ("", "")
    family = parse_measure(im).family
    return not family.startswith("HUSID") and component == _OF_A_SPECTRUM.get(family, component)


def _join_parts(folders: Iterable[Path], staged: Path) -> Checksums:
    """Each part is taken in as it comes, while workers write the next."""
    tables: dict[str, Splice] = {}
    for path in (path for folder in folders for path in folder.iterdir()):
        if path.name not in tables:
            tables[path.name] = Splice(staged / path.name)
        tables[path.name].add(path)
    for name in IN_PARTS:
        if f"{name}.parquet" not in tables:
            write_table(staged, name, [])
    return {name: table.finish() for name, table in tables.items()}


def _write_small_files(staged: Path, contents: Contents) -> None:
    for name, frame in _tables(contents).items():
        write_table(staged, name, [frame])
    write_dataset(staged / "correlations.zarr", contents.analysis.matrices)
    for fit in contents.fitted.fits:
        path = staged / "models" / f"{fit.name}.json"
        path.write_text(fit.model_dump_json(indent=1) + "\n", encoding="utf-8")


def _tables(contents: Contents) -> dict[str, pd.DataFrame]:
    inputs = typed("inputs", contents.catalogue.inputs)
    tables = {
        "inputs": inputs,
        "rejected": typed("rejected", inputs[inputs["status"] == "rejected"]),
        "warnings": typed("warnings", contents.warnings),
        "exclusions": typed("exclusions", contents.selection.exclusions),
        "waveforms": _waveforms(contents),
        **{name: table for name, table in contents.analysis.tables.items() if name not in IN_PARTS},
    }
    if contents.montecarlo is not None:
        tables["montecarlo"] = contents.montecarlo
    if contents.settings.montecarlo:
        tables["montecarlo_draws"] = first_round(contents.settings.montecarlo, MOST_KEPT)
    if len(factors := factors_table(contents.fitted.fits)):
        tables["factors"] = factors
    records = contents.table[["record_id"]].assign(selected=contents.selection.selected)
    check_accounts(records, *(tables[name] for name in ("exclusions", "inputs", "rejected")))
    return tables


def _waveforms(contents: Contents) -> pd.DataFrame:
    rows = waveform_rows(contents.catalogue.layouts, contents.ingested.places)
    rows = stacked(contents.catalogue.settled.waveforms.drop(columns="circle"), rows)
    return rows.sort_values(["record_id", "component"], ignore_index=True)


def _manifest(contents: Contents, version: str, parent: Release | None) -> dict[str, Any]:
    table, inputs = contents.table, contents.catalogue.inputs
    selected = contents.selection.selected
    statuses = inputs["status"].value_counts()
    known = table.reindex(columns=["event_id", "station_id", "simulated"])
    recorded = provenance.recorded_settings(contents.settings)
    manifest = {
        "format_version": FORMAT_VERSION,
        "version": version,
        "parent": parent.version if parent else None,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "key": contents.key,
        "study": contents.settings.study,
        "simulated": bool(known["simulated"].astype("boolean").any()),
        "settings": recorded,
        "software": provenance.software(),
        "methods": provenance.METHODS,
        "inputs": {
            "sources": recorded["sources"],
            "sha256": provenance.inputs_hash(inputs),
            "code": provenance.code_hashes(contents.settings),
            "tables": contents.endings,
        },
        "segments": contents.ingested.segments,
        "counts": {
            "files": len(inputs),
            "used": statuses.get("used", 0),
            "duplicates": statuses.get("duplicate", 0),
            "companions": statuses.get("companion", 0),
            "rejected": statuses.get("rejected", 0),
            "records": len(table),
            "computed": len(contents.catalogue.layouts) + len(contents.catalogue.settled.records),
            "selected": selected.sum(),
            "excluded": len(table) - selected.sum(),
            "events": known["event_id"][selected].nunique(),
            "stations": known["station_id"][selected].nunique(),
        },
        "rules": [asdict(rule) for rule in contents.selection.rules],
        "skipped": [{"name": name, "reason": reason} for name, reason in contents.fitted.skipped],
        "references": contents.analysis.references,
        "analysis": contents.analysis.choices,
        "alerts": contents.alerts,
        "notes": contents.notes,
    }
    return Manifest.model_validate(manifest).model_dump(mode="json", exclude={"files"})
