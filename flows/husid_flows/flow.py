"""The Prefect flow: one named task a stage, then artifacts and an event."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from husid.build.pipeline import build
from husid.build.unchanged import Result
from husid.credentials import scrub
from husid.errors import HusidError
from husid.ingest.files import FileEntry
from husid.settings.load import load_settings
from husid.settings.root import Settings
from husid_flows import summary
from husid_flows.artifacts import announce, announce_failure
from husid_flows.cluster import Cluster
from husid_flows.progress import Bars
from husid_flows.terminal import say, warn

T = TypeVar("T")

FLOW_NAME = "husid-build"


@flow(name=FLOW_NAME, persist_result=False)
def rebuild(settings_file: str) -> str:
    """Bring the output of a husid.toml up to date, and return its latest version."""
    with _reported(settings_file):
        settings = load_settings(settings_file)
    with Bars() as bars, Cluster(settings, bars) as cluster:
        result = _orchestrate(settings, cluster, bars)
    summary.print_summary(result)
    return result.release.version


def run_once(
    settings: Settings, cluster: Cluster, bars: Bars, listed: Sequence[FileEntry] | None = None
) -> Result:
    """Run the flow now, on settings that need not come from a file."""
    return _through(
        flow(name=FLOW_NAME, persist_result=False),
        lambda: _orchestrate(settings, cluster, bars, listed),
    )


def _through(decorator: Callable[[Callable[[], None]], Any], work: Callable[[], T]) -> T:
    """Run `work` as a flow or task whose large result Prefect neither searches nor keeps."""
    results: list[T] = []

    def run() -> None:
        with _without_credentials():
            results.append(work())

    decorator(run)()
    return results.pop()


def _orchestrate(
    settings: Settings, cluster: Cluster, bars: Bars, listed: Sequence[FileEntry] | None = None
) -> Result:
    def stage(name: str, work: Callable[[], T]) -> T:
        as_task = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        with bars.step(name):
            return _through(as_task, work)

    out = settings.out.rstrip("/")
    with _reported(out):
        result = build(
            settings, cluster, stage, warn, bars.counting, lambda f: say(f.headline()), listed
        )
    announce(result, out)
    return result


@contextmanager
def _reported(out: str) -> Iterator[None]:
    """Emit an event for a run that ends with no release."""
    try:
        with _without_credentials():
            yield
    except Exception as error:
        announce_failure(error, out)
        raise


@contextmanager
def _without_credentials() -> Iterator[None]:
    """Prefect stores an error with its causes, in which a library may have quoted a URL."""
    try:
        yield
    except Exception as error:
        told = "".join(traceback.format_exception(error))
        if scrub(told) == told:
            raise
        kind = type(error) if isinstance(error, HusidError) else HusidError
        raise kind(str(error)) from None
