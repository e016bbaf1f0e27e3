"""A large file that is written once, past the system's cache, and hashed on the way."""

import errno
import hashlib
import io
import mmap
import os
from pathlib import Path
from typing import Any

_ROOM_BYTES = 2**22
"""Direct writes must be of whole pages, from memory that begins at one."""


class DirectFile:
    """Where a file system has no direct writes, they are ordinary ones."""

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

        def opener(path: str, flags: int) -> int:
            return os.open(path, flags | self._flags)

        with open(self._path, "r+b", buffering=0, opener=opener) as stream:
            stream.seek(self.size - len(data))
            while data:
                data = data[stream.write(data) :]
