"""A whole build: the stages in order, under the output's lock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import pandas as pd
from threadpoolctl import threadpool_limits

from husid.analysis import montecarlo
from husid.build import provenance
from husid.build.analyse import analyse, check_settings
from husid.build.fit import check_models, fit_models
from husid.build.gates import check_records
from husid.build.ingest import Ingested, ingest
from husid.build.measure import Measured, measure
from husid.build.publish import Contents, publish
from husid.build.record_table import assemble
from husid.build.recover import recover
from husid.build.unchanged import Result, fingerprint, list_sources, output_of, up_to_date
from husid.ingest.catalogue import Catalogue, build_catalogue
from husid.ingest.files import FileEntry
from husid.parallel import Mapper, serial
from husid.selection.ledger import select
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.lock import locked
from husid.store.output import STAGING, Output
from husid.store.segments import DamagedSegmentError
from husid.store.state import LastBuild, load_last_build, save_last_build, store_stamp

T = TypeVar("T")


class Stage(Protocol):
    """Runs one named stage, for example as a Prefect task."""

    def __call__(self, name: str, work: Callable[[], T]) -> T: ...


def _directly(name: str, work: Callable[[], T]) -> T:
    return work()


def check(settings: Settings) -> None:
    """Raise for a model that the settings name and that does not exist, before any work."""
    check_models(settings.fit)
    check_settings(settings.analysis)
    if settings.montecarlo:
        montecarlo.check_study(settings.montecarlo)


def build(
    settings: Settings,
    mapper: Mapper = serial,
    stage: Stage = _directly,
    on_wait: Callable[[str], None] = lambda message: None,
) -> Result:
    """Bring the output up to date with the sources, publishing a release if anything changed."""
    check(settings)
    output = output_of(settings)
    output.prepare()
    # BLAS threads gain nothing on these small matrices, and would change the last digits.
    with locked(output, settings.run.wait_s, on_wait) as check_lock, threadpool_limits(1):
        listing = stage("find", lambda: list_sources(settings))
        if unchanged := up_to_date(settings, listing):
            return unchanged
        run = _Run(output, settings, mapper, stage, check_lock)
        try:
            return run.build(listing)
        except DamagedSegmentError as error:
            # Rot that left the files' times alone shows only when the samples are read.
            run.repairs.append(f"{error}; the whole store was checked")
            thorough = settings.run.model_copy(update={"rehash": True})
            run.settings = settings.model_copy(update={"run": thorough})
            return run.build(listing)


@dataclass
class _Run:
    output: Output
    settings: Settings
    mapper: Mapper
    stage: Stage
    check_lock: Callable[[], None]
    repairs: list[str] = field(default_factory=list)

    def build(self, listing: Sequence[FileEntry]) -> Result:
        output, settings, mapper = self.output, self.settings, self.mapper
        code = list(provenance.code_hashes(settings))
        seen = fingerprint(listing, settings, code)
        output.remove(STAGING)
        parent, current, repairs = recover(output)
        ingested = self.stage("ingest", lambda: ingest(output, listing, settings, mapper))
        catalogue = self.stage("group", lambda: build_catalogue(ingested.files, settings))
        key = provenance.content_key(catalogue, settings)
        self.repairs += [note for note in repairs if note not in self.repairs] + ingested.repairs

        if parent and current and parent.manifest["key"] == key:
            last = load_last_build(Cache(output))
            used = [
                n for n in Cache(output).names("measures") if not last or n in last.cache_entries
            ]
            result = Result(parent, False, len(listing), ingested.parsed, 0, self.repairs)
        else:
            check_records(catalogue, parent, settings)
            measured = self.stage(
                "measure",
                lambda: measure(output, catalogue.layouts, ingested.places, settings, mapper),
            )
            self.repairs += measured.repairs
            used, computed = measured.cache_entries, measured.computed
            contents = self._study(key, ingested, catalogue, measured)
            release = self.stage(
                "publish", lambda: publish(output, contents, parent, self.check_lock, mapper)
            )
            result = Result(release, True, len(listing), ingested.parsed, computed, self.repairs)

        version = result.release.version
        state = LastBuild(
            version=version,
            fingerprint=seen if ingested.complete else "",
            code_files=code,
            store_stamp=store_stamp(output, version),
            cache_entries=[*ingested.cache_entries, *used],
            segments=ingested.segments,
        )
        save_last_build(Cache(output), state)
        return result

    def _study(
        self, key: str, ingested: Ingested, catalogue: Catalogue, measured: Measured
    ) -> Contents:
        """From measures to correlations."""
        settings, mapper, stage = self.settings, self.mapper, self.stage
        table, disagreements, gaps = assemble(catalogue.table, measured.table)
        measured.table = pd.DataFrame()  # Hundreds of megabytes that `table` now holds.
        selection = stage("select", lambda: select(table, settings.selection))
        chosen = table[selection.selected].reset_index(drop=True)
        fitted = stage("fit", lambda: fit_models(chosen, settings.fit, mapper))
        analysis = stage(
            "analyse",
            lambda: analyse(
                chosen, fitted.fits, settings.analysis, mapper, spectra=settings.measures
            ),
        )
        study = settings.montecarlo
        draws = stage("montecarlo", lambda: montecarlo.run_study(study)) if study else None
        notes = {
            "ingest": catalogue.notes,
            "measure": gaps,
            "select": selection.notes,
            "fit": fitted.notes,
            "analyse": analysis.notes,
        }
        warnings = pd.concat([catalogue.warnings, disagreements], ignore_index=True)
        return Contents(
            key,
            settings,
            ingested,
            catalogue,
            table,
            warnings,
            selection,
            fitted,
            analysis,
            draws,
            notes,
        )
