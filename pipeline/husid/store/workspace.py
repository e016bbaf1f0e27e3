"""Where the processes of one build leave large things for each other, until the build ends."""

import os
import pickle
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from husid.errors import HusidError
from husid.store.keys import sha256
from husid.store.output import STAGING, Output

T = TypeVar("T")

_MOST_CARRIED_BYTES = 2**20


@dataclass(frozen=True)
class Stored(Generic[T]):
    """A value that is cheap to send: small enough to be carried along, or left in a workspace."""

    carried: bytes = b""
    folder: Output | None = None
    digest: str = ""

    def load(self) -> T:
        """A copy of the value."""
        data = self.carried
        if self.folder:
            with suppress(FileNotFoundError):
                data = self.folder.read(self.digest)
            # Unpickling can run code, and others may be able to write to the folder.
            if sha256(data) != self.digest:
                raise changed(self.folder.url(self.digest))
        value: T = pickle.loads(data)
        return value


@dataclass(frozen=True)
class Workspace:
    """A folder that all workers see. Without one, every value is carried along."""

    folder: Output | None = None

    def put(self, value: T) -> Stored[T]:
        """Keep a value for any process of this build."""
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if self.folder is None or len(data) <= _MOST_CARRIED_BYTES:
            return Stored(data)
        self.folder.write(digest := sha256(data), data)
        return Stored(folder=self.folder, digest=digest)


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
