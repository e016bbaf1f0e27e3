"""What runs on a Dask worker around each job. It imports neither Prefect nor the command line."""

from collections.abc import Callable
from typing import TypeVar

from husid.build.edition import build_id
from husid.errors import HusidError

T = TypeVar("T")


def run_job(job: Callable[[], T], expected: str | None) -> T:
    """Run a job on one core. `expected` also catches a worker that joined after the check."""
    from threadpoolctl import threadpool_limits

    if expected and build_id() != expected:
        raise HusidError(f"A Dask worker has Husid {build_id()}, not {expected}. Install the same.")
    with threadpool_limits(1):
        return job()
