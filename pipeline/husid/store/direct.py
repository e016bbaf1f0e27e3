"""Large files that are written once, past the system's cache, which costs more than the disk."""

import ctypes
import errno
import hashlib
import io
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

_PAGE, _LEAST_BYTES, _ROOM_BYTES = 2**12, 2**16, 2**22
"""Direct writes must be of whole pages, from memory that begins at one."""


def _room(size: int) -> memoryview:
    """Memory that begins at a page. It is malloc's, as a new mapping is slow to touch first."""
    held = bytearray(size + _PAGE)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(held)) % _PAGE
    return memoryview(held)[first : first + size]


def write_directly(files: Mapping[Path, bytes]) -> None:
    """Write some new files. Small ones, and any that the system refuses, are written as usual."""
    room = _room(max(map(len, files.values()), default=0) + _PAGE)
    for path, data in files.items():
        if len(data) >= _LEAST_BYTES and hasattr(os, "O_DIRECT"):
            room[: len(data)] = data
            pages = room[: len(data) - len(data) % -_PAGE]
            with suppress(OSError), open(path, "wb", 0, opener=_opener(os.O_DIRECT)) as stream:
                if stream.write(pages) == len(pages):
                    stream.truncate(len(data))
                    continue
        path.write_bytes(data)


def write_hashed(folder: Path, files: Iterable[tuple[str, bytes]]) -> dict[str, dict[str, Any]]:
    """Write each file while the next is made, and return their entries in a manifest."""

    def write(path: Path, data: bytes) -> dict[str, Any]:
        path.parent.mkdir(parents=True, exist_ok=True)
        (file := DirectFile(path)).write(data)
        return file.finish()

    written: dict[str, Future[dict[str, Any]]] = {}
    with ThreadPoolExecutor(1) as aside:
        for name, data in files:
            if len(written) > 1:  # No more than three are in memory, and a fault ends it soon.
                [*written.values()][-2].result()
            written[name] = aside.submit(write, folder / name, data)
    return {name: entry.result() for name, entry in written.items()}


def _opener(more_flags: int) -> Callable[[str, int], int]:
    return lambda path, flags: os.open(path, flags | more_flags, 0o666)


class DirectFile:
    """One that grows, and is hashed on the way. Without direct writes, it has ordinary ones."""

    def __init__(self, path: Path) -> None:
        path.write_bytes(b"")
        self.size = 0
        self._path, self._hash = path, hashlib.sha256()
        self._room = _room(_ROOM_BYTES)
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
                self._flush(_ROOM_BYTES)

    def finish(self) -> dict[str, Any]:
        """Write the rest, and return the file's entry in a manifest."""
        self._flush(self.size % _ROOM_BYTES)
        os.truncate(self._path, self.size)
        return {"sha256": self._hash.hexdigest(), "size": self.size}

    def _flush(self, count: int) -> None:
        self._hash.update(self._room[:count])
        try:
            self._put(count)
        except OSError as error:
            if error.errno != errno.EINVAL or not self._flags:
                raise
            self._flags = 0
            self._put(count)

    def _put(self, count: int) -> None:
        """Write the last bytes so far, as whole pages."""
        data = self._room[: count - count % -_PAGE]
        with open(self._path, "r+b", buffering=0, opener=_opener(self._flags)) as stream:
            stream.seek(self.size - count)
            while data:
                data = data[stream.write(data) :]
