"""How a stage hands out independent jobs without knowing about Dask."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Runs `work` on each job and yields the results in the jobs' order.

    It may start the jobs at once, or only as their results are asked for.
    """

    def __call__(
        self, work: Callable[[Job], Result], jobs: Sequence[Job], label: str
    ) -> Iterator[Result]: ...


def call(job: Callable[[], Result]) -> Result:
    """The `work` for jobs of different kinds, each of which is a function with its arguments."""
    return job()


def on_one_machine(mapper: Mapper) -> bool:
    """Whether a mapper's workers are known to see this machine's disks."""
    return mapper is serial or bool(getattr(mapper, "is_local", False))


def serial(work: Callable[[Job], Result], jobs: Sequence[Job], label: str) -> Iterator[Result]:
    """Run the jobs in this process."""
    return map(work, jobs)
