"""Linux's own asynchronous reads, for which Python has no call. See io_submit(2).

Threads that read would fight the working one for the GIL at every file.
"""

import ctypes
import errno
import mmap
import os
import platform
import sys
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

# The numbers of io_setup, io_getevents and io_submit, on little-endian 64-bit processors.
_CALLS = {"x86_64": (206, 208, 209), "aarch64": (0, 4, 2)}


class Room:
    """Memory that files are read into. It serves one thread at a time, in the process that made it.

    Making one raises OSError where the system has no such reads, or allows no more.
    """

    def __init__(self, size: int, most_reads: int) -> None:
        calls = _CALLS.get(platform.machine())
        if sys.platform != "linux" or not calls or sys.maxsize < 2**32:
            raise OSError(errno.ENOSYS, "no asynchronous reads")
        setup, self._getevents, self._submit = calls
        self._syscall = ctypes.CDLL(None, use_errno=True).syscall
        context = ctypes.c_long()
        self._call(setup, most_reads, ctypes.addressof(context))
        self._context, self._events = context.value, np.empty((most_reads, 4), np.int64)
        self._memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        with suppress(AttributeError, OSError):
            self._memory.madvise(mmap.MADV_HUGEPAGE)
        self._address = ctypes.addressof(ctypes.c_char.from_buffer(self._memory))
        self._counts: dict[int, int | None] = {}

    def _call(self, *words: int) -> int:
        if (found := self._syscall(*map(ctypes.c_long, words))) < 0:
            raise OSError(number := ctypes.get_errno(), os.strerror(number))
        return int(found)

    def start(self, reads: Sequence[tuple[int, int, int]]) -> None:
        """Read open files from their beginnings: each a descriptor, a place here, and a size.

        The descriptors may then be closed. Reads that the system refuses come to nothing.
        """
        # Of a request's eight words, the first names it. Zeros say to read, from the beginning.
        words = [(at, 0, file << 32, self._address + at, size, 0, 0, 0) for file, at, size in reads]
        requests = np.array(words, np.int64)
        addresses = requests.ctypes.data + 64 * np.arange(len(reads), dtype=np.int64)
        with suppress(OSError):
            taken = self._call(self._submit, self._context, len(reads), addresses.ctypes.data)
            self._counts.update((at, None) for _, at, _ in reads[:taken])

    def take(self, at: int) -> bytes:
        """Wait for the read at a place, and return what it brought, if anything."""
        while (count := self._counts.get(at, 0)) is None:
            with suppress(InterruptedError):
                events = len(self._events), self._events.ctypes.data
                ended = self._call(self._getevents, self._context, 1, *events, 0)
                self._counts.update(self._events[:ended, ::2].tolist())
        self._counts.pop(at, None)
        return self._memory[at : at + max(count, 0)]
