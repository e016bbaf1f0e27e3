"""One build from the command line: start what it needs, run the flow, and stop it all."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from types import FrameType

from husid.build.unchanged import Result, list_sources, up_to_date
from husid.errors import HusidError
from husid.ingest.files import FileEntry, is_url
from husid.parallel import Mapper
from husid.settings.root import Settings
from husid_flows.cluster import Cluster
from husid_flows.forked import in_a_copy
from husid_flows.local_server import TemporaryServer, prefect_server
from husid_flows.progress import Bars

# What nearly every build needs, and its workers would otherwise import each on its own. The first
# is needed even if there is nothing to build.
_IMPORTS = (
    "husid.store.release",
    "scipy.special",
    "scipy.optimize",
    "numba",
    "zarr",
    "distributed",
    "matplotlib.figure",
    "husid.build.pipeline",
    "husid.formats.events",
    "husid.formats.tables.flatfile",
    "pyarrow.dataset",
)
_MANY_FILES, _LARGE_BYTES = 2**18, 2**25


def launch(settings: Settings, simulate: Callable[[Mapper], object] | None = None) -> None:
    """Build, after writing the sources with `simulate` if given, and print the summary.

    With nothing to fetch, an output that is plainly up to date needs no server or cluster.
    """
    if not os.environ.get("HUSID_DEBUG"):
        logging.disable(logging.CRITICAL)
    result = listed = None
    with ExitStack() as stack:
        server = cache(lambda: stack.enter_context(prefect_server()))
        if not (simulate or settings.fetch.esm):
            is_new = not (is_url(settings.out) or os.path.exists(settings.out))
            if is_new or _looks_changed(settings):
                server()  # It starts while the sources are listed.
            listed = _list_sources(settings)
            result = None if is_new else up_to_date(settings, listed)
        result = result or _run_flow(settings, simulate, listed, server)
    from husid_flows.summary import print_summary

    print_summary(result)


def _list_sources(settings: Settings) -> list[FileEntry]:
    """A large database takes as long to list as some of the imports, which go on meanwhile."""
    if any(map(is_url, (settings.out, *settings.sources))):
        return list_sources(settings)
    with _importing():
        # Plain tuples are handed over three times as fast.
        rows = in_a_copy(
            lambda: [*map(tuple, list_sources(settings))], map(import_module, _IMPORTS)
        )
        return list(map(FileEntry._make, rows))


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
) -> Result:
    signal.signal(signal.SIGTERM, _interrupt)
    server = start_server()
    with (
        Bars() as bars,
        Cluster(settings, bars, may_fork=True) as cluster,
    ):
        # These imports take seconds, which the server spends on its own.
        with bars.step("start"), _importing():
            for module in _IMPORTS:
                import_module(module)
            from husid.build.pipeline import check

            check(settings)
            _spare_xarray_dask()
            if listed and len(listed) < _MANY_FILES and max(f.size for f in listed) < _LARGE_BYTES:
                _share_memory_with_arrow()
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
def _importing() -> Iterator[None]:
    """Imports make no garbage, and what they make need never be searched for any."""
    import numpy

    gc.disable()
    # SciPy imports all of NumPy's parts. This one builds Fortran, and takes a tenth of a second.
    hidden = vars(numpy).setdefault("f2py", None) is None
    try:
        yield
    finally:
        if hidden:
            del numpy.f2py
        gc.freeze()
        gc.enable()


def _spare_xarray_dask() -> None:
    """Xarray would import Dask's arrays, slowly, only to learn that a build has none."""
    import xarray

    if sys.modules.setdefault("dask.array", None) is None:  # type: ignore[arg-type]
        with suppress(ImportError):  # Xarray takes it for absent, and does not ask again.
            xarray.Variable("any", [0])
        del sys.modules["dask.array"]


def _share_memory_with_arrow() -> None:
    """Arrow's own allocator asks the system for memory that malloc has, which is slow.

    But malloc does not give back what a large table leaves, so this is not for large sources.
    """
    import pyarrow as pa

    pa.set_memory_pool(pa.system_memory_pool())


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
