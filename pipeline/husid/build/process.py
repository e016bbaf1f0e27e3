"""The process stage: window and filter the raw records that the cache does not have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from husid.build.batches import batches
from husid.build.ingest import Ingested
from husid.build.measure import SAMPLES_PER_MB
from husid.errors import HusidError
from husid.ingest.catalogue import Catalogue
from husid.parallel import Mapper, serial
from husid.processing import automatic
from husid.processing.finish import Done, Job, finish
from husid.records import Samples, Trace
from husid.selection.records import overruled
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import key_of
from husid.store.output import Output
from husid.store.segments import (
    Place,
    find_damage,
    read_traces,
    salvage,
    segment_path,
    write_segment,
)

_KIND = f"processed/{automatic.METHOD_VERSION}-"

Batch = list[tuple[Job, dict[str, Place]]]


def process(
    output: Output,
    ingested: Ingested,
    catalogue: Catalogue,
    settings: Settings,
    mapper: Mapper = serial,
) -> tuple[Ingested, Catalogue]:
    """The store and the catalogue with every record ready to be measured, and judged."""
    work = _Work(output, ingested.places, settings, mapper)
    judged = catalogue.settled.verdicts.set_index("record_id").drop(columns="circle")
    table, layouts, notes = finish(
        catalogue.table, catalogue.layouts, settings.flatfiles.usable_factor, work.run, judged
    )
    table = overruled(table, settings.selection.overrule)
    ingested = replace(
        ingested,
        places=ingested.places | work.places,
        segments=sorted({*ingested.segments, *(place.segment for place in work.places.values())}),
        cache_entries=[*ingested.cache_entries, *work.used],
        repairs=[*ingested.repairs, *work.repairs],
    )
    return ingested, replace(catalogue, table=table, layouts=layouts, notes=catalogue.notes + notes)


def _key(job: Job) -> str:
    """All that a record's processing depends on. Its id is no part of it."""
    traces = {
        slot: (trace.digest, trace.start, trace.header["recipe"], trace.header["checks"])
        for slot, trace in sorted(job.traces.items())
    }
    return key_of(traces, job.earthquake)


@dataclass
class _Work:
    output: Output
    raw_places: Mapping[str, Place]
    settings: Settings
    mapper: Mapper
    places: dict[str, Place] = field(default_factory=dict)
    used: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)

    def run(self, jobs: list[Job]) -> Sequence[Done]:
        if not jobs:
            return []
        cache, keys = Cache(self.output), [_key(job) for job in jobs]
        missing = dict(zip(keys, jobs, strict=True))
        found: dict[str, dict[str, Any]] = {}

        def take(name: str) -> None:
            entry = cache.get_json(name)
            if not entry or missing.keys().isdisjoint(entry["records"]):
                return
            if not self._is_sound(entry):
                cache.remove(name)
                return
            self.used.append(name)
            for key in missing.keys() & entry["records"].keys():
                del missing[key]
                found[key] = entry["records"][key]
                for digest in (each["digest"] for each in found[key].values()):
                    self.places[digest] = Place(entry["segment"], entry["firsts"][digest])

        for name in cache.names("processed"):
            if name.startswith(_KIND):
                take(name)
        self.repairs += cache.drop_damaged()

        todo = [
            (job, {slot: self.raw_places[trace.digest] for slot, trace in job.traces.items()})
            for job in missing.values()
        ]
        todo.sort(key=lambda item: min(item[1].values()))
        sizes = [sum(trace.npts for trace in job.traces.values()) for job, _ in todo]
        parts = batches(todo, sizes, self.settings.run.batch_mb * SAMPLES_PER_MB)
        for name in self.mapper(partial(process_batch, self.output), parts, "Processing records"):
            take(name)
        if missing:
            raise HusidError(f"{self.output.url('cache')} was changed during the run. Run again.")
        return [_done(job, found[key]) for job, key in zip(jobs, keys, strict=True)]

    def _is_sound(self, entry: dict[str, Any]) -> bool:
        """A segment is read in full only if it was touched since it was written."""
        segment = entry["segment"]
        untouched = self.output.stamp(segment_path(segment)) == entry["stamp"]
        if untouched and not self.settings.run.rehash:
            return True
        if cause := find_damage(self.output, segment):
            salvage(self.output, segment)
            self.repairs.append(f"{cause}; its raw records were processed again")
        return not cause


def _done(job: Job, stored: dict[str, Any]) -> Done:
    return {
        slot: (
            replace(job.traces[slot], **{k: v for k, v in own.items() if k != "shift"}),
            own["shift"],
        )
        for slot, own in stored.items()
    }


def process_batch(output: Output, batch: Batch) -> str:
    """Process some records from the store into one segment and one cache entry, and name that."""
    wanted = defaultdict(list)
    for job, places in batch:
        for slot, place in places.items():
            wanted[place.segment].append((job.traces[slot], place.first))
    raw: dict[str, Samples] = {}
    for segment, traces in wanted.items():
        raw |= read_traces(output, segment, traces)

    records: dict[str, dict[str, Any]] = {}
    finished: list[tuple[Trace, Samples]] = []
    for job, _ in batch:
        samples = {slot: raw[trace.digest] for slot, trace in job.traces.items()}
        done = automatic.process(job.traces, samples, job.earthquake)
        finished += [(each.trace, each.samples) for each in done.values()]
        records[_key(job)] = {
            slot: {
                name: getattr(each.trace, name) for name in ("digest", "npts", "start", "header")
            }
            | {"shift": each.shift}
            for slot, each in done.items()
        }
    segment, firsts = write_segment(output, finished)
    name, stamp = _KIND + key_of(list(records)), output.stamp(segment_path(segment))
    entry = {"segment": segment, "stamp": stamp, "firsts": firsts, "records": records}
    Cache(output).put_json(name, entry)
    return name
