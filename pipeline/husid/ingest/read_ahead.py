"""Bring files from the disk while others are worked on.

A database is read once and is often larger than memory. Passing it through the system's cache costs
several times the processor time of reading it directly, and pushes out what is needed again.
"""

import mmap
import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

from husid.ingest.files import FileEntry, is_url

_RUNS_AHEAD = 4
_RUN_BYTES = 2**22
_PAGE = 4096
"""Direct reads begin and end at multiples of this."""

Run = list[FileEntry]
Ahead = tuple[mmap.mmap, Future[list[slice | None]]]


def read_ahead(files: Sequence[FileEntry]) -> Iterator[bytes | None]:
    """Each file's bytes, or None for one that is better loaded as usual, or that gave trouble."""
    if not hasattr(os, "RWF_NOWAIT"):
        yield from [None] * len(files)
        return
    runs, waiting = _runs(files), deque[Ahead]()
    with ThreadPoolExecutor(_RUNS_AHEAD) as pool:

        def start(room: mmap.mmap) -> None:
            if run := next(runs, None):
                waiting.append((room, pool.submit(_read_run, run, room)))

        for _ in range(_RUNS_AHEAD):
            start(_new_room())
        while waiting:
            room, places = waiting.popleft()
            yield from (place and room[place] for place in places.result())
            start(room)


def _new_room() -> mmap.mmap:
    room = mmap.mmap(-1, _RUN_BYTES, mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):
        room.madvise(mmap.MADV_HUGEPAGE)
    return room


def _room_for(file: FileEntry) -> int:
    """With a byte to spare, by which a file that has grown is told; none if it is not read here."""
    size = (file.size // _PAGE + 1) * _PAGE
    return size if file.size and size <= _RUN_BYTES and not is_url(file.path) else 0


def _runs(files: Sequence[FileEntry]) -> Iterator[Run]:
    run: Run = []
    filled = 0
    for file in files:
        if filled + (size := _room_for(file)) > _RUN_BYTES:
            yield run
            run, filled = [], 0
        run.append(file)
        filled += size
    yield run


def _read_run(run: Run, room: mmap.mmap) -> list[slice | None]:
    """Where each file is in the room. A run whose largest file is in memory is left there."""
    places: list[slice | None] = [None] * len(run)
    if not _room_for(largest := max(run, key=_room_for)) or _in_memory(largest):
        return places
    first, view = 0, memoryview(room)
    for index, file in enumerate(run):
        size = _room_for(file)
        if size and _read_into(view[first : first + size], file.path) == file.size:
            places[index] = slice(first, first + file.size)
        first += size
    # Asking brought a page of it in, which must not mislead the next build.
    with suppress(OSError), _opened(largest.path) as descriptor:
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    return places


def _read_into(room: memoryview, path: str) -> int:
    for flags in (os.O_DIRECT, 0):  # Not every file system reads directly.
        with suppress(OSError), _opened(path, flags) as descriptor:
            return os.preadv(descriptor, [room], 0)
    return 0


def _in_memory(file: FileEntry) -> bool:
    """Whether the system can tell that a file's last byte is read without waiting."""
    with suppress(OSError, NotImplementedError), _opened(file.path) as descriptor:
        return os.preadv(descriptor, [bytearray(1)], file.size - 1, os.RWF_NOWAIT) == 1
    return False


@contextmanager
def _opened(path: str, flags: int = 0) -> Iterator[int]:
    # A file may have become a pipe since it was listed, and opening that would wait for ever.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
