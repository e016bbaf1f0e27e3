"""The publish stage: write a release aside, validate it, and commit it."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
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
from husid.ingest.catalogue import Catalogue
from husid.names import parse_measure, split_column
from husid.parallel import Mapper, serial
from husid.publish.report import render_report
from husid.selection.ledger import Selection
from husid.settings.root import Settings
from husid.store.arrays import write_dataset, write_measures
from husid.store.diff import compare
from husid.store.manifest import FORMAT_VERSION, Manifest
from husid.store.output import Output
from husid.store.parquet import write_table
from husid.store.release import Release, load_release
from husid.store.tables import SPECS, check_accounts, typed
from husid.store.versions import commit, next_version
from husid.store.waveform_table import waveform_rows

# The one component of each spectrum that the flatfile holds; measures.zarr has them all.
_OF_A_SPECTRUM = {"SA": "rotd50", "FAS": "geomean"}


@dataclass
class Contents:
    """The results of all the stages."""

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
    with output.writing(f"releases/{version}"), output.scratch() as scratch:
        staged = scratch / version
        (staged / "models").mkdir(parents=True)
        release = Release(output, Output(staged), manifest)
        # The residuals take as long as all the rest, and Arrow writes them without the GIL.
        with ThreadPoolExecutor(1) as aside:
            frames = contents.analysis.residual_frames()
            residuals = aside.submit(write_table, staged, "residuals", frames)
            _write_files(staged, contents)
            if parent:
                changes = json.dumps(compare(parent, release), indent=1, allow_nan=False)
                (staged / "diff.json").write_text(changes + "\n", encoding="utf-8")
            residuals.result()
        # Workers can draw the figures only if they see the staged folder and a user's own forms.
        unseen = contents.settings.run.scheduler and manifest["inputs"]["code"]
        report = render_report(release, mapper if output.is_local and not unseen else serial)
        (staged / "report.html").write_text(report, encoding="utf-8")
        commit(output, staged, manifest, check_lock)
    return load_release(output, version)


def _write_files(staged: Path, contents: Contents) -> None:
    for name, frame in _tables(contents).items():
        write_table(staged, name, [frame])
    write_measures(staged / "measures.zarr", contents.table, contents.settings.measures)
    write_dataset(staged / "correlations.zarr", contents.analysis.matrices)
    for fit in contents.fitted.fits:
        path = staged / "models" / f"{fit.name}.json"
        path.write_text(fit.model_dump_json(indent=1) + "\n", encoding="utf-8")


def _tables(contents: Contents) -> dict[str, pd.DataFrame]:
    inputs = typed("inputs", contents.catalogue.inputs)
    tables = {
        "flatfile": _flatfile(contents.table, contents.selection),
        "inputs": inputs,
        "rejected": typed("rejected", inputs[inputs["status"] == "rejected"]),
        "warnings": typed("warnings", contents.warnings),
        "exclusions": typed("exclusions", contents.selection.exclusions),
        "waveforms": waveform_rows(contents.catalogue.layouts, contents.ingested.places),
        **contents.analysis.tables,
    }
    if contents.montecarlo is not None:
        tables["montecarlo"] = contents.montecarlo
    if contents.settings.montecarlo:
        tables["montecarlo_draws"] = first_round(contents.settings.montecarlo, MOST_KEPT)
    if len(factors := factors_table(contents.fitted.fits)):
        tables["factors"] = factors
    check_accounts(*(tables[name] for name in ("flatfile", "exclusions", "inputs", "rejected")))
    return tables


def _flatfile(table: pd.DataFrame, selection: Selection) -> pd.DataFrame:
    """The described columns, the sources' others, and the measures that a flatfile holds."""
    described = [column.name for column in SPECS["flatfile"].columns]
    head = typed("flatfile", table.reindex(columns=described).assign(selected=selection.selected))
    others, measures = [], []
    for name in table.columns.difference(described, sort=False):
        if not (parts := split_column(name)):
            others.append(name)
            continue
        family = parse_measure(parts[0]).family
        if not family.startswith("HUSID") and parts[1] == _OF_A_SPECTRUM.get(family, parts[1]):
            measures.append(name)
    return pd.concat([head, table[others], table[measures]], axis=1)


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
            "computed": len(contents.catalogue.layouts),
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
