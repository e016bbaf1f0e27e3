"""Bring files from the disk while others are worked on.

A database is read once and is often larger than memory. Passing it through the system's cache costs
several times the processor time of reading it directly, and pushes out what is needed again.
"""

import os
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate

from husid.ingest.aio import Room
from husid.ingest.files import FileEntry, is_url

_RUNS_AHEAD = 4
_RUN_BYTES, _RUN_FILES = 2**22, 64
_PAGE = 4096
"""Direct reads begin and end at multiples of this."""
_SPARE: dict[int, list[Room]] = defaultdict(list)
"""By process. The system is slow to give a room up, so each is kept for the next run."""

Run = list[FileEntry]


def read_ahead(files: Sequence[FileEntry]) -> Iterator[bytes | None]:
    """Each file's bytes, or None for one that is better loaded as usual, or that gave trouble."""
    waiting = deque[tuple[Run, Room | None]]()
    for run in _runs(files):
        waiting.append((run, _start(run)))
        if len(waiting) == _RUNS_AHEAD:
            yield from _taken(*waiting.popleft())
    while waiting:
        yield from _taken(*waiting.popleft())


def _room_for(file: FileEntry) -> int:
    """With a byte to spare, by which a file that has grown is told; none if it is not read here."""
    size = (file.size // _PAGE + 1) * _PAGE
    return size if file.size and size <= _RUN_BYTES and not is_url(file.path) else 0


def _runs(files: Sequence[FileEntry]) -> Iterator[Run]:
    """The first runs are short: nothing can be done until they come, in whatever order."""
    run: Run = []
    filled, most = 0, _RUN_BYTES // 16
    for file in files:
        size = _room_for(file)
        if run and (filled + size > most or len(run) == _RUN_FILES):
            yield run
            run, filled, most = [], 0, min(2 * most, _RUN_BYTES)
        run.append(file)
        filled += size
    if run:
        yield run


def _placed(run: Run) -> Iterator[tuple[FileEntry, int, int]]:
    """Each file with its place and size in a room."""
    sizes = list(map(_room_for, run))
    return zip(run, accumulate(sizes, initial=0), sizes, strict=False)


def _start(run: Run) -> Room | None:
    """The room that a run is being read into. One whose largest file is in memory is left there."""
    largest = max(run, key=_room_for)
    if not (hasattr(os, "RWF_NOWAIT") and _room_for(largest)) or _in_memory(largest):
        return None
    try:
        room = _SPARE[os.getpid()].pop()
    except IndexError:
        try:
            room = Room(_RUN_BYTES, _RUN_FILES)
        except OSError:
            return None
    reads = []
    try:
        for file, at, size in _placed(run):
            with suppress(OSError):  # Not every file system reads directly.
                reads += [(_open(file.path, os.O_DIRECT), at, size)] if size else []
        room.start(reads)
    finally:
        for descriptor, _, _ in reads:
            os.close(descriptor)
    return room


def _taken(run: Run, room: Room | None) -> Iterator[bytes | None]:
    if room is None:
        yield from [None] * len(run)
        return
    for file, at, size in _placed(run):
        data = room.take(at) if size else b""
        yield data if size and len(data) == file.size else None
    _SPARE[os.getpid()].append(room)
    # Asking brought a page of it in, which must not mislead the next build.
    with suppress(OSError), _opened(max(run, key=_room_for).path) as descriptor:
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def _in_memory(file: FileEntry) -> bool:
    """Whether the system can tell that a file's last byte is read without waiting."""
    with suppress(OSError, NotImplementedError), _opened(file.path) as descriptor:
        return os.preadv(descriptor, [bytearray(1)], file.size - 1, os.RWF_NOWAIT) == 1
    return False


def _open(path: str, flags: int = 0) -> int:
    # A file may have become a pipe since it was listed, and opening that would wait for ever.
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK | flags)


@contextmanager
def _opened(path: str) -> Iterator[int]:
    descriptor = _open(path)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
