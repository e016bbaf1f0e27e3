"""Where the processes of one build leave large things for each other, until the build ends."""

import os
import pickle
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from husid.errors import HusidError
from husid.store.keys import key_of, sha256
from husid.store.output import STAGING, Output

T = TypeVar("T")

_MOST_CARRIED_BYTES = 2**20
_LEAST_APART_BYTES = 2**16


@dataclass(frozen=True)
class Stored(Generic[T]):
    """A value that is cheap to send: small enough to be carried along, or left in a workspace."""

    carried: bytes = b""
    folder: Output | None = None
    digest: str = ""
    arrays: tuple[tuple[int, int], ...] = ()
    """The size and checksum of each array of doubles that precedes the pickle in its file."""

    @property
    def name(self) -> str:
        """That of its file."""
        return key_of(self.digest, self.arrays)

    def load(self) -> T:
        """A copy of the value."""
        data, arrays = self.carried, [np.empty(size, np.uint8) for size, _ in self.arrays]
        if folder := self.folder:

            def read() -> bytes:
                with folder.open(self.name, "rb") as stream:
                    for array in arrays:
                        stream.readinto(array.data)  # type: ignore[attr-defined]
                    return stream.read()

            with suppress(FileNotFoundError):
                data = folder.attempt(self.name, read)
            # Unpickling can run code, and others may be able to write to the folder.
            if sha256(data) != self.digest or _checksums(arrays) != self.arrays:
                raise changed(folder.url(self.name))
        value: T = pickle.loads(data, buffers=arrays)
        return value


@dataclass(frozen=True)
class Workspace:
    """A folder that all workers see. Without one, every value is carried along."""

    folder: Output | None = None

    def put(self, value: T) -> Stored[T]:
        """Keep a value for any process of this build."""
        arrays: list[NDArray[np.uint8]] = []

        def in_the_pickle(buffer: pickle.PickleBuffer) -> bool:
            # Doubles can do no harm, so they need no copying and only a far quicker checksum.
            view = memoryview(buffer)
            apart = bool(self.folder) and view.format == "d" and view.nbytes >= _LEAST_APART_BYTES
            if apart:
                arrays.append(np.frombuffer(buffer.raw(), np.uint8))
            return not apart

        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL, buffer_callback=in_the_pickle)
        if self.folder is None or (not arrays and len(data) <= _MOST_CARRIED_BYTES):
            return Stored(data)
        stored: Stored[T] = Stored(b"", self.folder, sha256(data), _checksums(arrays))
        self.folder.write(stored.name, *(array.data for array in arrays), data)
        return stored


def _checksums(arrays: list[NDArray[np.uint8]]) -> tuple[tuple[int, int], ...]:
    return tuple((len(array), google_crc32c.value(array)) for array in arrays)


@contextmanager
def open_workspace(output: Output, *, one_machine: bool) -> Iterator[Workspace]:
    """A new workspace in the output, or on this disk if all workers are here."""
    if one_machine or output.is_local:
        with ExitStack() as stack:
            with output.writing(STAGING):
                folder = stack.enter_context(output.scratch())
            yield Workspace(Output(os.fspath(folder)))
        return
    name = f"{STAGING}/husid-{uuid.uuid4().hex}"
    try:
        yield Workspace(Output(output.url(name)))
    finally:
        with suppress(OSError, HusidError):  # The next build clears it.
            output.remove(name)


def changed(url: str) -> HusidError:
    """The error for work in progress that something else has touched."""
    return HusidError(f"{url} was changed during the run. Run again.")
