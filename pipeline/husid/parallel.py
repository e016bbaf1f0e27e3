"""How a stage hands out independent jobs without knowing about Dask."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Runs `work` on each job and yields the results in the jobs' order."""

    def __call__(
        self, work: Callable[[Job], Result], jobs: Sequence[Job], label: str
    ) -> Iterator[Result]: ...


def serial(work: Callable[[Job], Result], jobs: Sequence[Job], label: str) -> Iterator[Result]:
    """Run the jobs in this process."""
    return map(work, jobs)
