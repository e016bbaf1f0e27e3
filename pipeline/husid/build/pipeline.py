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
from husid.build.gates import check_records, check_selection, start_value_check
from husid.build.group import Provided, group
from husid.build.ingest import Ingested, ingest, wake
from husid.build.measure import Located, Stock, measure_missing
from husid.build.process import process
from husid.build.publish import Contents, publish
from husid.build.record_table import Assembled, assemble_apart
from husid.build.recover import beyond_repair, recover
from husid.build.settle import load_settled, settle
from husid.build.study import Stage, Study, study
from husid.build.unchanged import (
    Result,
    fingerprint,
    list_sources,
    output_of,
    untouched_version,
    up_to_date,
)
from husid.ingest.catalogue import Catalogue
from husid.ingest.files import FileEntry
from husid.ingest.settled import DisturbedError
from husid.parallel import Mapper, on_one_machine, serial
from husid.providers.esm_folder import Counting, Fetched, fetch_esm, no_bar
from husid.selection.ledger import Selection
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.lock import locked
from husid.store.measure_columns import MeasureColumns
from husid.store.output import STAGING, Output
from husid.store.release import Release
from husid.store.segments import DamagedSegmentError
from husid.store.state import LastBuild, load_last_build, save_last_build, store_stamp
from husid.store.versions import list_versions
from husid.store.workspace import Workspace, open_workspace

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
    listed: Sequence[FileEntry] | None = None,
) -> Result:
    """Bring the output up to date with the sources, publishing a release if anything changed.

    `on_wait` is told of a wait for the lock, and of a fetch's warnings. Sources that were just
    `listed`, and found to have changed, are listed again only after a wait or a fetch.
    """
    check(settings)
    output = output_of(settings)
    output.prepare()
    waits: list[str] = []

    def waiting(message: str) -> None:
        waits.append(message)
        on_wait(message)

    # BLAS threads gain nothing on these small matrices, and would change the last digits.
    with locked(output, settings.run.wait_s, waiting) as check_lock, threadpool_limits(1):
        if esm := settings.fetch.esm:
            on_fetch(stage("fetch", lambda: fetch_esm(esm, on_wait, counting, settings.run.wait_s)))
        listed = None if waits or esm else listed
        listing = stage("find", lambda: list_sources(settings) if listed is None else listed)
        if listed is None and (unchanged := up_to_date(settings, listing)):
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
        self.output.remove(STAGING)
        with open_workspace(self.output, one_machine=on_one_machine(self.mapper)) as workspace:
            return self._build(listing, workspace)

    def _build(self, listing: Sequence[FileEntry], workspace: Workspace) -> Result:
        output, settings, mapper = self.output, self.settings, self.mapper
        # Where only the cache was lost, there may prove to be nothing to measure.
        lost = bool(list_versions(output)) and load_last_build(Cache(output)) is None
        stock = Stock(output, settings.measures, mapper, on_the_way=not lost)
        code = list(provenance.code_hashes(settings))
        seen = fingerprint(listing, settings, code)
        parent, current, repairs = recover(output, untouched_version(output, settings))
        ingested = self.stage("ingest", partial(self._ingest, listing, stock, workspace))
        ingested, catalogue, provided = self.stage(
            "group", partial(self._group, ingested, workspace)
        )
        ingested, catalogue = self.stage(
            "process", partial(process, output, ingested, catalogue, settings, mapper)
        )
        if ingested.repairs or settings.run.rehash:
            ingested.repairs += beyond_repair(output)
        key = provenance.content_key(catalogue, settings, provided.digest)
        self.repairs += [note for note in repairs if note not in self.repairs] + ingested.repairs

        if parent and current and parent.manifest["key"] == key:
            last = load_last_build(Cache(output))
            used = [
                n for n in Cache(output).names("measures") if not last or n in last.cache_entries
            ]
            settle(Cache(output), settings, ingested, catalogue)
            result = Result(parent, False, len(listing), ingested.parsed, 0, self.repairs)
        else:
            check_records(catalogue, parent, settings, provided.given)
            located, assembled, measures = self.stage(
                "measure", partial(self._measure, stock, ingested, catalogue, provided, workspace)
            )
            check_values = start_value_check(
                assembled.table, measures, catalogue.inputs, parent, settings, mapper
            )
            catalogue = settle(Cache(output), settings, ingested, catalogue)
            self.repairs += located.repairs
            used = located.cache_entries
            records = Study(assembled.table, measures, settings, workspace, mapper)

            def gate(selection: Selection) -> None:
                check_selection(selection, parent, settings)
                check_values()

            contents = study(key, records, ingested, catalogue, assembled, self.stage, gate)
            release = self._release(contents, listing, parent)
            computed = located.computed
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

    def _ingest(self, listing: Sequence[FileEntry], stock: Stock, workspace: Workspace) -> Ingested:
        settled = load_settled(Cache(self.output), self.settings, stock)
        return ingest(self.output, listing, self.settings, self.mapper, stock, workspace, settled)

    def _group(
        self, ingested: Ingested, workspace: Workspace
    ) -> tuple[Ingested, Catalogue, Provided]:
        """The catalogue, for which the files of any disturbed circles are taken from the cache."""
        means = self.settings, workspace, self.mapper
        while True:
            try:
                return ingested, *group(self.output, ingested.files, *means, ingested.settled)
            except DisturbedError as disturbed:
                ingested = wake(self.output, ingested, disturbed.rest)

    def _measure(
        self,
        stock: Stock,
        ingested: Ingested,
        catalogue: Catalogue,
        provided: Provided,
        workspace: Workspace,
    ) -> tuple[Located, Assembled, MeasureColumns]:
        mapper = self.mapper
        located = measure_missing(
            stock,
            catalogue.layouts,
            ingested.places,
            self.settings,
            mapper,
            catalogue.settled.keys(),
        )
        return located, *assemble_apart(
            self.output, catalogue.table, provided.measures, located, workspace, mapper
        )

    def _release(
        self, contents: Contents, listing: Sequence[FileEntry], parent: Release | None
    ) -> Release:
        contents.endings = table_endings(listing, contents.ingested.files, parent)
        cut = cut_notes(contents.endings)
        contents.alerts = cut + contents.alerts
        contents.notes["ingest"] = cut + contents.notes["ingest"]
        return self.stage(
            "publish", partial(publish, self.output, contents, parent, self.check_lock, self.mapper)
        )
