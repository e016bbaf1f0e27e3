"""The Prefect flow: one named task a stage, then artifacts and an event."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from husid.build.pipeline import build
from husid.build.study import Stage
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
    return _as_flow(lambda: _orchestrate(settings, cluster, bars, listed))


def run_ahead(
    settings: Settings,
    cluster: Cluster,
    bars: Bars,
    listed: Sequence[FileEntry] | None,
    wait_for_server: Callable[[], None],
) -> Result:
    """Build without waiting for a server that is still starting, but to publish.

    The flow follows on another thread, where each task waits for its stage and ends as it does.
    It leaves no artifacts or events, as this server goes with the run.
    """
    stages: SimpleQueue[tuple[str, Future[None]] | None] = SimpleQueue()
    begun, built = Future[None](), Future[Result]()

    def followed() -> Result:
        for name, ended in iter(stages.get, None):
            with suppress(Exception):  # The build decides whether a stage's error ends it.
                _as_task(name, ended.result)
        return built.result()

    def follow() -> None:
        if not server.exception() and begun.set_running_or_notify_cancel():
            _as_flow(followed)

    def stage(name: str, work: Callable[[], T]) -> T:
        if name == "publish" or server.done():
            server.result()
        stages.put((name, ended := Future[None]()))
        with bars.step(name), _setting(ended):
            found = work()
        ended.set_result(None)
        return found

    aside = ThreadPoolExecutor(1)
    server = aside.submit(wait_for_server)
    flow_run = aside.submit(follow)
    aside.shutdown(wait=False)
    try:
        with _setting(built), _without_credentials():
            built.set_result(_build(settings, cluster, bars, listed, stage))
    except BaseException:
        stages.put(None)
        if not begun.cancel():
            flow_run.exception()  # The flow must end while its server is up.
        raise
    stages.put(None)
    server.result()
    flow_run.result()
    return built.result()


@contextmanager
def _setting(future: Future[Any]) -> Iterator[None]:
    """Pass any error on to whoever waits for the future."""
    try:
        yield
    except BaseException as error:
        future.set_exception(error if isinstance(error, Exception) else HusidError("Interrupted."))
        raise


def _as_flow(work: Callable[[], T]) -> T:
    return _through(flow(name=FLOW_NAME, persist_result=False), work)


def _as_task(name: str, work: Callable[[], T]) -> T:
    as_task = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    return _through(as_task, work)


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
        with bars.step(name):
            return _as_task(name, work)

    out = settings.out.rstrip("/")
    with _reported(out):
        result = _build(settings, cluster, bars, listed, stage)
    announce(result, out)
    return result


def _build(
    settings: Settings,
    cluster: Cluster,
    bars: Bars,
    listed: Sequence[FileEntry] | None,
    stage: Stage,
) -> Result:
    return build(settings, cluster, stage, warn, bars.counting, lambda f: say(f.headline()), listed)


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
