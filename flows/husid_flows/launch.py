"""One build from the command line: start what it needs, run the flow, and stop it all."""

import gc
import logging
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from types import FrameType
from typing import TYPE_CHECKING

from husid.errors import HusidError
from husid.ingest.files import FileEntry, is_url
from husid.parallel import Mapper
from husid.settings.root import Settings
from husid_flows.cluster import Cluster
from husid_flows.local_server import TemporaryServer, prefect_server
from husid_flows.progress import Bars

if TYPE_CHECKING:
    from husid.build.unchanged import Result

# What nearly every build's workers would otherwise import, each on its own, at first use.
_OF_WORKERS = (
    "distributed",
    "husid.formats.events",
    "husid.formats.tables.flatfile",
    "matplotlib.backends.backend_svg",
    "pyarrow.dataset",
)


def launch(settings: Settings, simulate: Callable[[Mapper], object] | None = None) -> None:
    """Build, after writing the sources with `simulate` if given, and print the summary.

    With nothing to fetch, an output that is plainly up to date needs no server or cluster.
    """
    result = listed = None
    with ExitStack() as stack:
        server = cache(lambda: stack.enter_context(prefect_server()))
        if not (simulate or settings.fetch.esm) and (
            is_url(settings.out) or os.path.exists(settings.out)
        ):
            if _looks_changed(settings):
                server()  # It starts while the sources are listed.
            # Imported only here: for a new output, the server had better be started first.
            from husid.build.unchanged import list_sources, up_to_date

            result = up_to_date(settings, listed := list_sources(settings))
        result = result or _run_flow(settings, simulate, listed, server)
    from husid_flows.summary import print_summary

    print_summary(result)


def _looks_changed(settings: Settings) -> bool:
    """A guess from the times of the sources themselves, on which only speed depends."""
    try:
        built = os.path.getmtime(os.path.join(settings.out, "cache", "state"))
        return any(os.path.getmtime(source) > built for source in settings.sources)
    except OSError:
        return False


def _run_flow(
    settings: Settings,
    simulate: Callable[[Mapper], object] | None,
    listed: Sequence[FileEntry] | None,
    start_server: Callable[[], Callable[[], None]],
) -> "Result":
    signal.signal(signal.SIGTERM, _interrupt)
    if not os.environ.get("HUSID_DEBUG"):
        logging.disable(logging.CRITICAL)
    server = start_server()
    with (
        Bars() as bars,
        Cluster(settings, bars, may_fork=True) as cluster,
    ):
        # These imports take seconds, which the server spends on its own.
        with bars.step("start"), _collector_off():
            from husid.build.unchanged import list_sources

            if not (listed or simulate or settings.fetch.esm):
                listed = list_sources(settings)  # A mistyped source is told of at once.
            from husid.build.pipeline import check

            check(settings)
            for module in _OF_WORKERS:
                import_module(module)
            cluster.start()
        # A catalogue is millions of objects that last. Workers keep the lower threshold.
        gc.set_threshold(5_000_000)
        if not isinstance(server, TemporaryServer):
            check_server()
        if simulate:
            with bars.step("simulate"):
                simulate(cluster)
        if isinstance(server, TemporaryServer):
            from husid_flows.stages import run_stages

            result = run_stages(settings, cluster, bars, listed, server.as_task)
            server.end_flow()
            return result
        from husid_flows.flow import run_once

        try:
            return run_once(settings, cluster, bars, listed)
        finally:
            _flush_prefect()


@contextmanager
def _collector_off() -> Iterator[None]:
    """Imports make no garbage, and what they make need never be searched for any."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def check_server() -> None:
    """Raise unless the Prefect server answers."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise HusidError(
                f"No Prefect server answers at {client.api_url} ({error}). Start one with "
                "`prefect server start`, or correct PREFECT_API_URL in the environment "
                "or in your Prefect profile."
            )


def _flush_prefect() -> None:
    """Send what Prefect has queued while its server is up; it would retry for long at exit."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=30)
    APILogWorker.drain_all(timeout=30)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt
