"""What runs on a Dask worker around each job. It imports neither Prefect nor the command line."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import husid
from husid.errors import HusidError

T = TypeVar("T")


@cache
def build_id() -> str:
    """The installed version with a hash of its files, as a version alone hides a patched copy."""
    root = Path(husid.__file__).parent
    hashed = hashlib.sha256()
    for path in sorted(path for path in root.rglob("*.*") if path.suffix in (".py", ".csv")):
        hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{husid.__version__} (build {hashed.hexdigest()[:8]})"


def run_job(job: Callable[[], T], expected: str | None) -> T:
    """Run a job on one core. `expected` also catches a worker that joined after the check."""
    from threadpoolctl import threadpool_limits

    if expected and build_id() != expected:
        raise HusidError(f"A Dask worker has Husid {build_id()}, not {expected}. Install the same.")
    with threadpool_limits(1):
        return job()
