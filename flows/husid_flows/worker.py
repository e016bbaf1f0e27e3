"""What runs on a Dask worker around each job. It imports neither Prefect nor the command line."""

import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from husid.build.edition import build_id
from husid.errors import HusidError

T = TypeVar("T")


def run_job(job: Callable[[], T], expected: str | None) -> T:
    """Run a job on one core. `expected` also catches a worker that joined after the check."""
    if expected and build_id() != expected:
        raise HusidError(f"A Dask worker has Husid {build_id()}, not {expected}. Install the same.")
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return job()


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes as long as a small job, and only an import can bring another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
