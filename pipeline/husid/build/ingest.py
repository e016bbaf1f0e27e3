"""The ingest stage: bring the store up to date with the sources, reading only what is new."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from husid.build.batches import batches
from husid.build.measure import Stock
from husid.build.read_task import Batch, Context, hash_files, read_batch
from husid.build.unpack import read_archives
from husid.credentials import scrub
from husid.formats.reading import Reading, SourceFile
from husid.ingest.files import FileEntry
from husid.ingest.named_traces import split_name
from husid.ingest.reader import METHOD_VERSION
from husid.ingest.settled import Settled
from husid.parallel import Mapper, serial
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.output import Output
from husid.store.readings import Entry, decode, load_batch, load_entries
from husid.store.segments import Place, find_damage, list_segments, salvage, segment_path
from husid.store.state import Stamps, load_stamps, save_stamps
from husid.store.workspace import Workspace, changed

_HASH_BATCH_BYTES = 512e6


@dataclass
class Ingested:
    """The sources as read. `complete` is false if one could not be opened this time.

    Files that are wholly `settled` are not in `files`, `places` or `entries`.
    """

    files: list[SourceFile]
    places: dict[str, Place]
    segments: list[str]
    cache_entries: list[str]
    parsed: int
    complete: bool
    repairs: list[str]
    entries: dict[str, Entry] = field(default_factory=dict, kw_only=True)
    settled: Settled = field(default_factory=Settled, kw_only=True)


@dataclass
class _Progress:
    """What is known of each path so far."""

    cache: Cache
    stamps: Stamps
    known: dict[str, list[Entry]]
    stock: Stock | None
    entries: dict[str, Entry] = field(default_factory=dict)
    files: dict[str, SourceFile] = field(default_factory=dict)
    parsed: set[str] = field(default_factory=set)

    def accept(self, path: str, entry: Entry) -> bool:
        readings = decode(self.cache, entry, measures=self.stock is None)
        if readings is not None:
            self.entries[path] = entry
            self.files[path] = SourceFile(scrub(path), entry.sha256, entry.size, readings)
        return readings is not None

    def matches(self, file: FileEntry, context: Context, ignoring: str) -> list[Entry]:
        """A file's entries in the cache for which all that they depended on is the same."""
        return [
            entry
            for entry in self.known.get(self.stamps.hash_of(file.path, file.stamp), ())
            if not entry.depends
            or all(
                name == ignoring or key == context.key(name, file.path)
                for name, key in entry.depends.items()
            )
        ]

    def reuse(self, file: FileEntry, entries: list[Entry]) -> bool:
        """Take a file's readings from the first of these entries that is whole."""
        return any(self.accept(file.path, entry) for entry in entries)


def ingest(
    output: Output,
    listing: Sequence[FileEntry],
    settings: Settings,
    mapper: Mapper = serial,
    stock: Stock | None = None,
    workspace: Workspace | None = None,
    settled: Settled | None = None,
) -> Ingested:
    """Read the listed files into waveform segments and cached readings.

    With a `stock`, records can be measured into it while their samples are in memory, and the
    measures of large tables stay in the cache. With a `workspace`, large archives are shared out.
    Of the circles that were `settled`, those that are untouched stay so.
    """
    cache = Cache(output)
    stamps = Stamps() if settings.run.rehash else load_stamps(cache)
    # Releases use segments that the cache no longer knows, so all that are there are checked.
    held = _stamps_of(output, list_segments(output))
    settled = _untouched(settled or Settled(), listing, stamps, held, cache)
    resting = _whole_files(settled)
    skipped = set(resting["file"].tolist())
    listing = [file for file in listing if scrub(file.path) not in skipped]
    cached = _entries_for(listing, resting, stamps, cache, mapper)
    held |= _stamps_of(output, {name for entry in cached for name in entry.by_segment} - {*held})
    damage = _check_segments(output, held, stamps, mapper)
    progress = _Progress(cache, stamps, defaultdict(list), stock)
    for entry in cached:
        if damage.keys().isdisjoint(entry.by_segment):
            progress.known[entry.sha256].append(entry)

    context = Context(output, settings, workspace=workspace or Workspace())
    _reuse_or_read(listing, context, progress, mapper, ignoring="inventories")

    # Only now is all StationXML known, so files that need it get a second turn.
    xml = {r.payload for f in progress.files.values() for r in f.readings if r.kind == "inventory"}
    context = replace(context, inventories=sorted(xml))
    key = context.key("inventories", "")
    stale = {p for p, e in progress.entries.items() if e.depends.get("inventories", key) != key}
    _reuse_or_read([file for file in listing if file.path in stale], context, progress, mapper)

    entries = [progress.entries[file.path] for file in listing if file.path in progress.entries]
    segments = sorted({name for entry in entries for name in entry.by_segment} | _segments(resting))
    for gone in stamps.files.keys() - skipped.union(map(scrub, progress.entries)):
        del stamps.files[gone]
    save_stamps(cache, stamps)
    repairs = cache.drop_damaged()
    for segment, cause in damage.items():
        repairs.append(f"{cause}; the source files still present were read again")
        if segment not in segments:
            for name in {entry.batch for entry in cached if segment in entry.by_segment}:
                cache.remove(name)
    used = {name for entry in entries for name in (entry.batch, *entry.attachments())}
    return Ingested(
        files=[progress.files[file.path] for file in listing],
        places=_places(entries),
        segments=segments,
        cache_entries=sorted(used.union(resting["batch"].unique())),
        parsed=len(progress.parsed),
        complete=len(entries) == len(listing),
        repairs=repairs,
        entries=progress.entries,
        settled=settled,
    )


def wake(output: Output, ingested: Ingested, rest: Settled) -> Ingested:
    """The same sources, with the files of the circles that are not among the `rest` at hand."""
    cache, inputs = Cache(output), _whole_files(ingested.settled)
    woken = inputs[~inputs["circle"].isin(rest.inputs["circle"])].drop_duplicates("file")
    woken = woken[["file", "sha256", "depends", "batch"]]
    files, entries = list(ingested.files), dict(ingested.entries)
    for batch, rows in woken.groupby("batch"):
        found = load_batch(cache, str(batch), set(rows["sha256"]).__contains__)
        known = {(entry.sha256, str(entry.depends)): entry for entry in found}
        for path, digest, depends, _ in rows.to_numpy(object).tolist():
            entry = known.get((digest, depends))
            if entry is None or (readings := decode(cache, entry)) is None:
                raise changed(output.url("cache"))
            files.append(SourceFile(path, digest, entry.size, readings))
            entries[path] = entry
    places = _places(entries.values())
    return replace(ingested, files=files, places=places, entries=entries, settled=rest)


def _places(entries: Iterable[Entry]) -> dict[str, Place]:
    stored = (pair for entry in entries for pair in entry.by_segment.items())
    return {
        digest: Place(name, first) for name, firsts in stored for digest, first in firsts.items()
    }


def _untouched(
    settled: Settled,
    listing: Sequence[FileEntry],
    stamps: Stamps,
    held: dict[str, str],
    cache: Cache,
) -> Settled:
    """The circles whose files are as they were; none, if anything that they stored is in doubt."""
    inputs = settled.inputs
    if (
        inputs.empty
        or any(stamps.segments.get(name) != held.get(name, "") for name in _segments(inputs))
        or not all(map(cache.is_sound, inputs["batch"].unique()))
    ):
        return Settled()
    now = {scrub(file.path): stamps.hash_of(file.path, file.stamp) for file in listing}
    hashes = pd.array([now.get(path, "") for path in inputs["file"].tolist()], "str")
    return settled.without(inputs["circle"][inputs["sha256"] != hashes])


def _whole_files(settled: Settled) -> pd.DataFrame:
    """The inputs of the files that hold nothing unsettled."""
    inputs = settled.inputs
    codes, _ = pd.factorize(inputs["file"])
    return inputs[np.bincount(codes)[codes] == inputs["readings"]]


def _segments(inputs: pd.DataFrame) -> set[str]:
    return {name for names in inputs["segments"].unique() for name in names.split()}


def _entries_for(
    files: Sequence[FileEntry], resting: pd.DataFrame, stamps: Stamps, cache: Cache, mapper: Mapper
) -> list[Entry]:
    """The cache's entries but those of `resting` files alone, with `stamps` to find them by."""
    needless = set(resting["sha256"].tolist())
    needless.difference_update(stamps.hash_of(file.path, file.stamp) for file in files)
    cached = load_entries(cache, METHOD_VERSION, needless)
    # A file can be a known one, moved or touched, only if it has a known size.
    sizes = {*resting["size"].tolist(), *(entry.size for entry in cached)}
    unsure = [f for f in files if f.size in sizes and not stamps.hash_of(f.path, f.stamp)]
    jobs = batches(unsure, [f.size for f in unsure], _HASH_BATCH_BYTES)
    found = [hashed for hashes in mapper(hash_files, jobs, "Hashing files") for hashed in hashes]
    for hashed in found:
        stamps.note(*hashed)
    if copies := needless.intersection(digest for _, _, digest in found):
        return load_entries(cache, METHOD_VERSION, needless - copies)
    return cached


def _stamps_of(output: Output, segments: Iterable[str]) -> dict[str, str]:
    return {segment: output.stamp(segment_path(segment)) for segment in sorted(segments)}


def _check_segments(
    output: Output, now: dict[str, str], stamps: Stamps, mapper: Mapper
) -> dict[str, str]:
    """Read in full the segments touched since they were written. Returns the damage to each."""
    touched = [segment for segment, stamp in now.items() if stamps.segments.get(segment) != stamp]
    causes = mapper(partial(find_damage, output), touched, "Checking the store")
    damage = {segment: cause for segment, cause in zip(touched, causes, strict=True) if cause}
    for segment in damage:
        salvage(output, segment)
    stamps.segments = {segment: stamp for segment, stamp in now.items() if segment not in damage}
    return damage


def _reuse_or_read(
    files: Sequence[FileEntry],
    context: Context,
    progress: _Progress,
    mapper: Mapper,
    ignoring: str = "",
) -> None:
    """Workers read the new files while this process takes the others from the cache."""
    matches = [(file, progress.matches(file, context, ignoring)) for file in files]
    read = _start([file for file, found in matches if not found], context, progress, mapper)
    lost = [file for file, found in matches if found and not progress.reuse(file, found)]
    for batch in read:
        _take(batch, context.output, progress)
    for batch in _start(lost, context, progress, mapper):
        _take(batch, context.output, progress)


def _start(
    files: list[FileEntry], context: Context, progress: _Progress, mapper: Mapper
) -> Iterator[Batch]:
    """Take in the large archives, and hand out the other files."""
    if files and progress.stock and progress.stock.on_the_way:
        context = replace(context, in_stock=context.workspace.put(set(progress.stock.places)))
    done = set()
    for batch in read_archives(context, files, mapper):
        _take(batch, context.output, progress)
        done |= {outcome.file.path for outcome in batch.outcomes}
    files = [file for file in files if file.path not in done]
    most = context.settings.run.batch_mb * 1e6
    jobs = batches(files, [file.size for file in files], most, _seem_one_record)
    return mapper(partial(read_batch, context), jobs, "Reading files")


def _seem_one_record(*files: FileEntry) -> bool:
    """A guess from their names. A record that is read in one batch is measured on the way."""
    return len({split_name(PurePath(file.path).stem)[0] for file in files}) == 1


def _take(batch: Batch, output: Output, progress: _Progress) -> None:
    for file, entry, failure in batch.outcomes:
        progress.parsed.add(file.path)
        if entry and progress.accept(file.path, entry):
            progress.stamps.note(file.path, file.stamp, entry.sha256)
            continue
        reason = scrub(failure) or "its cache entry was lost; run again"
        rejected = Reading("rejected", reason=reason)
        progress.entries.pop(file.path, None)
        progress.files[file.path] = SourceFile(scrub(file.path), "", file.size, [rejected])
    for segment in {name for _, entry, _ in batch.outcomes if entry for name in entry.by_segment}:
        progress.stamps.segments[segment] = output.stamp(segment_path(segment))
    for name, keys in batch.measured.items():
        assert progress.stock
        progress.stock.add(name, keys)
