"""Dask workers, and a helper, that are copies of this process and begin with all its imports.

Dask's own are new interpreters, each of which imports for some seconds. It can also fork them,
but only once its threads are running, and then they need not end with a parent that is killed.
"""

import asyncio
import ctypes
import gc
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import NoReturn, TypeVar, cast

T = TypeVar("T")

KEPT_BYTES, LEAST_MAPPED_BYTES = 256 * 2**20, 32 * 2**20
"""For malloc, which by default returns freed memory at once, so that each array costs faults."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def _keep_freed_memory() -> None:
    """Have glibc reuse what this process and its copies free. A thread's own heap would not."""
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, LEAST_MAPPED_BYTES)
        mallopt(_M_ARENA_MAX, 1)


def can_fork() -> bool:
    """Whether a copy of this process is sound. Other threads could leave it their locks."""
    for thread in threading.enumerate():
        if thread is not threading.current_thread():
            thread.join(0.02)  # One that was just told to stop.
    return sys.platform == "linux" and threading.active_count() == 1


def in_a_copy(work: Callable[[], T], meanwhile: Iterator[object]) -> T:
    """Have a copy of this process do some work, and take steps of `meanwhile` until it is done.

    Work that fails there is done again here, to raise its error. It must only read.
    """
    if not can_fork():
        return work()
    listening, telling = os.pipe()
    if not (pid := os.fork()):
        try:
            os.close(listening)
            with open(telling, "wb") as stream:
                stream.write(pickle.dumps(work()))
        finally:
            os._exit(0)
    os.close(telling)
    try:
        with open(listening, "rb") as stream:
            for _ in meanwhile:
                if select.select([stream], [], [], 0)[0]:
                    break
            with suppress(EOFError, pickle.UnpicklingError):
                return cast(T, pickle.load(stream))
    finally:
        _end([pid])
    return work()


def _end(pids: Collection[int]) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    for pid in pids:
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)


class ForkedWorkers:
    """Workers that wait to be told their scheduler, and end when this process does."""

    def __init__(self, count: int, folder: str) -> None:
        self._pipes: dict[int, int] = {}
        self._stopping = threading.Event()
        _keep_freed_memory()
        gc.freeze()  # A search for garbage would make each copy every page that it shares.
        for _ in range(count):
            listening, telling = os.pipe()
            if not (pid := os.fork()):
                _serve(listening, [telling, *self._pipes.values()], folder)
            os.close(listening)
            self._pipes[pid] = telling

    def connect(self, address: str, replace: Callable[[], object]) -> None:
        """Send them to a scheduler. `replace` is called for each that dies before `stop`."""

        def watch(pid: int) -> None:
            # It is not reaped until `stop`, so its number cannot become another process's.
            with suppress(ChildProcessError):
                os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
            if not self._stopping.is_set():
                replace()

        for pid, pipe in self._pipes.items():
            with suppress(BrokenPipeError):
                os.write(pipe, address.encode())
            threading.Thread(target=watch, args=(pid,), daemon=True).start()

    def stop(self) -> None:
        """End them at once. All that they write appears whole or not at all."""
        self._stopping.set()
        for pipe in self._pipes.values():
            os.close(pipe)
        _end(self._pipes)
        self._pipes.clear()


def _serve(pipe: int, parents: list[int], folder: str) -> NoReturn:
    def end_with_parent() -> None:
        os.read(pipe, 1)
        os._exit(0)

    try:
        for descriptor in parents:
            os.close(descriptor)
        gc.enable()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Stopping is left to the parent.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if address := os.read(pipe, 1024).decode():
            threading.Thread(target=end_with_parent, daemon=True).start()
            asyncio.run(_work(address, folder))
    finally:
        os._exit(1)  # Never back into the parent's code, or its handlers at exit.


async def _work(address: str, folder: str) -> None:
    from distributed import Worker

    async with Worker(
        address,
        nthreads=1,
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        local_directory=folder,
    ) as worker:
        await worker.finished()
