"""One writer an output, with no lock left behind by a crash.

On a disk the operating system holds the lock and drops it with the process. In an object store
it is a lease: numbered objects, each made by a conditional write and renewed by its holder.
"""

import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import filelock

from husid.errors import HusidError
from husid.store.output import Output

RENEW_S = 5.0
EXPIRE_S = 30.0
_HOLDER = ".lock-holder"
_LEASES = ".leases"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _require_flock(output: Output) -> None:
    """Without it filelock falls back on a marker file, which a crash leaves behind."""
    if sys.platform == "win32":
        return
    import fcntl

    # Tried on the holder's note, as a lock on the lock's own file could turn another run away.
    os.makedirs(output.root, exist_ok=True)
    try:
        with open(output.url(_HOLDER), "a+b") as probe:
            fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_FLOCK:
            raise HusidError(
                f"{output.location} is on a file system without locks (flock), so two runs could "
                "write there at once. Mount it with flock, or use another disk or an object store."
            ) from error


class _DiskLock:
    def __init__(self, output: Output, holder: str) -> None:
        self.output, self.me = output, holder
        _require_flock(output)
        self.lock = filelock.FileLock(output.url(".lock"), thread_local=False)

    def acquire(self) -> str | None:
        """Take the lock, or say who has it."""
        try:
            self.lock.acquire(blocking=False)
        except filelock.Timeout:
            with suppress(FileNotFoundError):
                return self.output.read(_HOLDER).decode(errors="replace") or "another process"
            return "another process"
        with suppress(HusidError):  # `gc` must be able to run on a full disk.
            self.output.write(_HOLDER, self.me.encode())
        return None

    def check(self) -> None:
        """A process that is alive still has its lock."""

    def release(self) -> None:
        self.lock.release()


class _Lease:
    def __init__(self, output: Output, holder: str) -> None:
        self.output, self.me = output, holder
        self.name = ""
        self.watched, self.looked_at, self.silence = b"", 0.0, 0.0
        self.done = threading.Event()
        self.renewer = threading.Thread(target=self._renew, daemon=True)

    def _content(self, holder: str | None) -> bytes:
        return json.dumps({"holder": holder, "beat": uuid.uuid4().hex}).encode()

    def acquire(self) -> str | None:
        """Take the lease, or say who has it."""
        earlier = self.output.names(_LEASES)
        try:
            if earlier and (holder := self._live_holder(earlier[-1])):
                return holder
            self.name = f"{int(earlier[-1]) + 1 if earlier else 1:012d}"
            self.output.create(f"{_LEASES}/{self.name}", self._content(self.me))
        except (FileExistsError, FileNotFoundError):
            return "another process"
        if self.output.names(_LEASES)[-1] != self.name:
            return "another process"
        for name in earlier:
            self.output.remove(f"{_LEASES}/{name}")
        self.renewer.start()
        return None

    def _live_holder(self, name: str) -> str | None:
        # Expiry is watched on this machine's clock, so clocks need not agree.
        content = self.output.read(f"{_LEASES}/{name}")
        before, self.looked_at = self.looked_at, time.monotonic()
        # A long wait for the store is no silence of the holder, who could not reach it either.
        waited = min(self.looked_at - before, RENEW_S)
        self.silence = self.silence + waited if content == self.watched else 0.0
        self.watched = content
        holder: str | None = json.loads(content)["holder"]
        return None if self.silence > EXPIRE_S else holder

    def _renew(self) -> None:
        while not self.done.wait(RENEW_S):
            with suppress(
                Exception
            ):  # The renewer must live. `check` finds out if this cost the lease.
                self.output.write(f"{_LEASES}/{self.name}", self._content(self.me))

    def check(self) -> None:
        if self.output.names(_LEASES)[-1:] != [self.name]:
            raise HusidError(
                f"{self.output.location}: another run took over this output while this one was "
                "stalled. Nothing was published; run again."
            )

    def release(self) -> None:
        self.done.set()
        self.renewer.join()
        with suppress(HusidError):  # It then expires.
            self.output.write(f"{_LEASES}/{self.name}", self._content(None))


@contextmanager
def locked(
    output: Output, wait_s: float, on_wait: Callable[[str], None] = lambda message: None
) -> Iterator[Callable[[], None]]:
    """Hold the output's lock. Yields a function that raises if the lock has been lost."""
    me = f"process {os.getpid()} on {socket.gethostname()}"
    lock = _DiskLock(output, me) if output.is_local else _Lease(output, me)
    deadline, told = time.monotonic() + wait_s, False
    while holder := lock.acquire():
        if time.monotonic() >= deadline:
            raise HusidError(
                f"{output.location} is in use by another run ({holder}). "
                "Try again when it has finished."
            )
        if not told:
            on_wait(f"{output.location} is in use by another run ({holder}); waiting for it")
            told = True
        time.sleep(0.25)
    try:
        yield lock.check
    finally:
        lock.release()
