"""Progress on standard error: bars on a terminal, and a line a finished step in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

from husid_flows.terminal import err


class Bars:
    """The steps under way."""

    def __init__(self) -> None:
        self._progress = Progress(
            SpinnerColumn(),
            TextColumn("{task.description:<24}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=err,
            transient=True,
            refresh_per_second=5,
            redirect_stdout=False,
            disable=not err.is_terminal,
        )

    def __enter__(self) -> Self:
        if err.is_terminal:
            self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if err.is_terminal:
            self._progress.stop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """A block during which no thread draws the bars."""
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()

    @contextmanager
    def counting(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        """A bar for as long as the block runs. Yields the function that advances it."""
        task = self._progress.add_task(label, total=total)
        try:
            yield lambda: self._progress.advance(task)
        finally:
            self._progress.remove_task(task)

    @contextmanager
    def step(self, label: str) -> Iterator[None]:
        """A step of unknown length, which leaves a line with its time when it ends well."""
        started = time.monotonic()
        with self.counting(label, None):
            yield
        err.print(f"{label:<12}{time.monotonic() - started:7.1f} s", style="dim")
