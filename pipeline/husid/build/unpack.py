"""Reading a large zip or tar archive across the workers, a run of its members each.

Whatever is amiss with one, such as damage or a limit that it breaks, is left for the reader of
whole files to find and name. So an archive gives the same readings either way.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import IO, NamedTuple

from husid.build.batches import evenly
from husid.build.read_task import Batch, Context, Outcome, entry_of, store_batch
from husid.credentials import scrub
from husid.errors import InputError, OutageError
from husid.formats import archives
from husid.formats.limits import MAX_FILE_BYTES
from husid.formats.reading import SourceFile
from husid.ingest.files import FileEntry, hash_of_file, is_url, open_file, stat_file
from husid.ingest.reader import METHOD_VERSION, read_members
from husid.parallel import Mapper
from husid.store.cache import Cache
from husid.store.output import Output
from husid.store.readings import Entry, save_batch

# Records pack by a factor of 3 to 10, so an archive of this share of a batch may hold several.
_LARGE = 1 / 4
# Archives of so many batches in all are opened together, which bounds their copies on the disk.
_AT_ONCE = 10
_AMISS = (InputError, OutageError, ValueError, *archives.DAMAGE)
_HEAD_BYTES, _COPY_BYTES = 512, 2**20


class _Archive(NamedTuple):
    """A source file. Its runs are in its `copy` in the workspace, unless they can be read in place.

    `depth` counts any compression around it, and `budget` is what its members may expand to.
    """

    file: FileEntry
    sha256: str
    kind: str
    depth: int
    budget: archives.Budget
    copy: tuple[Output, str] | None

    def open(self) -> AbstractContextManager[IO[bytes]]:
        return self.copy[0].open(self.copy[1], "rb") if self.copy else open_file(self.file)


def read_archives(context: Context, files: Sequence[FileEntry], mapper: Mapper) -> Iterator[Batch]:
    """The outcome of each of these files that is a large and sound archive, and its measures."""
    if not context.workspace.folder:
        return
    batch = context.settings.run.batch_mb * 1e6
    large = [file for file in files if _LARGE * batch < file.size <= MAX_FILE_BYTES]
    for few in evenly(large, [file.size for file in large], _AT_ONCE * batch):
        yield from _read_together(context, few, mapper)


def _read_together(context: Context, large: list[FileEntry], mapper: Mapper) -> Iterator[Batch]:
    surveys = filter(None, mapper(partial(_survey, context), large, "Opening archives"))
    jobs = [(archive, runs, run) for archive, runs in surveys for run in runs]
    work = partial(_read_run, context)
    results = mapper(work, [(archive, run) for archive, _, run in jobs], "Unpacking archives")
    found: list[tuple[Batch, archives.Budget] | None] = []
    for (archive, runs, _), result in zip(jobs, results, strict=True):
        found.append(result)
        if len(found) == len(runs):
            yield _whole(context, archive, found)
            found = []


def _survey(context: Context, file: FileEntry) -> tuple[_Archive, list[archives.Run]] | None:
    folder, copy = context.workspace.folder, None
    with suppress(*_AMISS):
        with open_file(file) as stream:
            outer = archives.marked_format(stream.read(_HEAD_BYTES))
        kind, budget = outer, archives.Budget.of_size(file.size)
        if outer in archives.STREAMS:
            with open_file(file) as stream, archives.STREAMS[outer](stream) as inner:
                kind = archives.marked_format(inner.read(_HEAD_BYTES))
        if kind != "tar" and outer != "zip":
            return None
        digest = hash_of_file(file)
        if folder and (kind != outer or is_url(file.path)):
            copy = folder, uuid.uuid4().hex
            with open_file(file) as stream, folder.open(copy[1], "wb") as target:
                if outer in archives.STREAMS:
                    budget.copy(archives.STREAMS[outer](stream), target)
                else:
                    target.writelines(iter(partial(stream.read, _COPY_BYTES), b""))
        archive = _Archive(file, digest, str(kind), int(kind != outer), budget, copy)
        with archive.open() as stream:
            runs = archives.runs_of(
                stream, archive.kind, context.settings.run.batch_mb * 1e6, budget
            )
        if runs:
            return archive, runs
    if copy:
        copy[0].remove(copy[1])
    return None


def _read_run(
    context: Context, job: tuple[_Archive, archives.Run]
) -> tuple[Batch, archives.Budget] | None:
    """A run's readings as an entry, and what is left of the budget after it alone."""
    archive, run = job
    file, budget, settings = archive.file, replace(archive.budget), context.settings
    options = settings.read.for_path(file.path), settings.flatfiles, context.inventories
    try:
        with archive.open() as stream:
            members = archives.members_of(stream, run, budget)
            readings = read_members(members, archive.kind, archive.depth, budget, *options)
    except _AMISS:
        return None
    source = SourceFile(scrub(file.path), archive.sha256, file.size, readings)
    return store_batch(context, [Outcome(file, entry_of(context, file, source))], [source]), budget


def _whole(
    context: Context, archive: _Archive, found: Sequence[tuple[Batch, archives.Budget] | None]
) -> Batch:
    """One entry from those of the runs. There is no outcome if the file must be read anew."""
    read, allowed = [each for each in found if each], archive.budget
    measured = {name: keys for batch, _ in read for name, keys in batch.measured.items()}
    if archive.copy:
        archive.copy[0].remove(archive.copy[1])
    try:
        size = sum(allowed.size - left.size for _, left in read)
        allowed.check(size, sum(allowed.members - left.members for _, left in read))
        if len(read) < len(found) or stat_file(archive.file.path) != archive.file:
            return Batch([], measured)
    except _AMISS:
        return Batch([], measured)
    whole = Entry(archive.sha256, archive.file.size, {}, [])
    for entry in (outcome.entry for batch, _ in read for outcome in batch.outcomes):
        assert entry
        whole.depends |= entry.depends
        whole.readings += entry.readings
        whole.further |= entry.by_segment
    if not whole.readings:
        return Batch([], measured)
    save_batch(Cache(context.output), METHOD_VERSION, [whole])
    return Batch([Outcome(archive.file, whole)], measured)
