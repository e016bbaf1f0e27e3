"""A whole build: the stages in order, under the output's lock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from husid.analysis import montecarlo
from husid.build import provenance
from husid.build.analyse import check_settings
from husid.build.endings import cut_notes, table_endings
from husid.build.fit import check_models
from husid.build.gates import check_records, check_selection, check_values
from husid.build.ingest import ingest
from husid.build.measure import measure
from husid.build.process import process
from husid.build.publish import publish
from husid.build.recover import beyond_repair, recover
from husid.build.study import Stage, study
from husid.build.unchanged import Result, fingerprint, list_sources, output_of, up_to_date
from husid.ingest.catalogue import build_catalogue
from husid.ingest.files import FileEntry
from husid.parallel import Mapper, serial
from husid.providers.esm_folder import Counting, Fetched, fetch_esm, no_bar
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.lock import locked
from husid.store.output import STAGING, Output
from husid.store.segments import DamagedSegmentError
from husid.store.state import LastBuild, load_last_build, save_last_build, store_stamp

T = TypeVar("T")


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
    counting: Counting = no_bar,
    on_fetch: Callable[[Fetched], None] = lambda fetched: None,
) -> Result:
    """Bring the output up to date with the sources, publishing a release if anything changed.

    `on_wait` is told of a wait for the lock, and of a fetch's warnings.
    """
    check(settings)
    output = output_of(settings)
    output.prepare()
    # BLAS threads gain nothing on these small matrices, and would change the last digits.
    with locked(output, settings.run.wait_s, on_wait) as check_lock, threadpool_limits(1):
        if esm := settings.fetch.esm:
            on_fetch(stage("fetch", lambda: fetch_esm(esm, on_wait, counting, settings.run.wait_s)))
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
        ingested, catalogue = self.stage(
            "process", partial(process, output, ingested, catalogue, settings, mapper)
        )
        if ingested.repairs or settings.run.rehash:
            ingested.repairs += beyond_repair(output)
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
            contents = study(key, settings, ingested, catalogue, measured, mapper, self.stage)
            check_selection(contents.selection, parent, settings)
            check_values(contents.table, catalogue.inputs, parent, settings)
            contents.endings = table_endings(listing, ingested.files, parent)
            cut = cut_notes(contents.endings)
            contents.alerts = cut + contents.alerts
            contents.notes["ingest"] = cut + contents.notes["ingest"]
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
