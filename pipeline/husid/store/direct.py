"""Large files that are written once, past the system's cache, which costs more than the disk."""

import errno
import hashlib
import io
import mmap
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_PAGE, _LEAST_BYTES, _ROOM_BYTES = 2**12, 2**16, 2**22
"""Direct writes must be of whole pages, from memory that begins at one."""


def write_directly(files: Mapping[Path, bytes]) -> None:
    """Write some new files. Small ones, and any that the system refuses, are written as usual."""
    room = memoryview(mmap.mmap(-1, max(map(len, files.values()), default=0) + _PAGE))
    for path, data in files.items():
        if len(data) >= _LEAST_BYTES and hasattr(os, "O_DIRECT"):
            room[: len(data)] = data
            pages = room[: len(data) - len(data) % -_PAGE]
            with suppress(OSError), open(path, "wb", 0, opener=_opener(os.O_DIRECT)) as stream:
                if stream.write(pages) == len(pages):
                    stream.truncate(len(data))
                    continue
        path.write_bytes(data)


def _opener(more_flags: int) -> Callable[[str, int], int]:
    return lambda path, flags: os.open(path, flags | more_flags, 0o666)


class DirectFile:
    """One that grows, and is hashed on the way. Without direct writes, it has ordinary ones."""

    def __init__(self, path: Path) -> None:
        path.write_bytes(b"")
        self.size = 0
        self._path, self._hash = path, hashlib.sha256()
        self._room = memoryview(mmap.mmap(-1, _ROOM_BYTES))
        self._flags = getattr(os, "O_DIRECT", 0)

    def write(self, data: bytes) -> None:
        """Append some bytes."""
        self.copy(io.BytesIO(data), len(data))

    def copy(self, stream: Any, count: int) -> None:
        """Append the next `count` bytes of a stream."""
        end = self.size + count
        while self.size < end:
            first = self.size % _ROOM_BYTES
            if not (read := stream.readinto(self._room[first : first + end - self.size])):
                raise EOFError(f"{stream.name} ends early")
            self.size += read
            if first + read == _ROOM_BYTES:
                self._flush(self._room)

    def finish(self) -> str:
        """Put all of it on the disk, and return its SHA-256."""
        self._flags = 0
        self._flush(self._room[: self.size % _ROOM_BYTES])
        with self._path.open("r+b") as stream:
            os.fsync(stream.fileno())
        return self._hash.hexdigest()

    def _flush(self, data: memoryview) -> None:
        self._hash.update(data)
        try:
            self._put(data)
        except OSError as error:
            if error.errno != errno.EINVAL or not self._flags:
                raise
            self._flags = 0
            self._put(data)

    def _put(self, data: memoryview) -> None:
        """Write the last bytes so far."""
        with open(self._path, "r+b", buffering=0, opener=_opener(self._flags)) as stream:
            stream.seek(self.size - len(data))
            while data:
                data = data[stream.write(data) :]
