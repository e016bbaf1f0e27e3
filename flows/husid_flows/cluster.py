"""The Dask cluster, local or existing, as the mapper that stages hand their jobs to."""

import itertools
import logging
import os
import signal
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any, Self, TypeVar

from husid.build.edition import build_id
from husid.errors import HusidError
from husid.settings.root import Settings
from husid_flows.forked import KEPT_BYTES, LEAST_MAPPED_BYTES, ForkedWorkers, can_fork
from husid_flows.progress import Bars
from husid_flows.worker import run_job

if TYPE_CHECKING:
    from distributed import Client

Job = TypeVar("Job")
Result = TypeVar("Result")

_NO_WORKERS_S = 120
_CONNECT_S = 15


class Cluster(ExitStack):
    """Starts or connects when first needed, and on exit stops what it started."""

    def __init__(self, settings: Settings, bars: Bars, *, may_fork: bool = False) -> None:
        """It `may_fork` its workers if it is started before this process holds a lock."""
        super().__init__()
        self._may_fork = may_fork
        self.settings = settings
        self.bars = bars
        self._name, self._turns = uuid.uuid4().hex, itertools.count()

    def __enter__(self) -> Self:
        return self

    @property
    def is_local(self) -> bool:
        """Whether the workers are on this machine."""
        return not self.settings.run.scheduler

    def start(self) -> "Client":
        """Start or connect now, for example while something else is waited for."""
        return self.client

    @cached_property
    def client(self) -> "Client":
        import dask

        if not os.environ.get("HUSID_DEBUG"):
            # Workers inherit this configuration, and with it their silence.
            self.enter_context(dask.config.set({"logging": {"distributed": "critical"}}))
            for name in ("distributed", "tornado", "asyncio"):
                logging.getLogger(name).setLevel(logging.CRITICAL)
        self.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})
        )
        with _interrupt_held():
            address = self.settings.run.scheduler
            return self._connect(address) if address else self._start_local()

    def _start_local(self) -> "Client":
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="husid-dask-"))
        options = {
            "temporary-directory": folder,
            "distributed.worker.profile.enabled": False,
            # A worker is given its next job only when it is free, as jobs differ in length.
            "distributed.scheduler.worker-saturation": 1.0,
            # Only the dashboard, which is off, would show what these gather and serve.
            "distributed.admin.tick.interval": "1s",
            "distributed.admin.system-monitor.interval": "10s",
            "distributed.scheduler.active-memory-manager.start": False,
            "distributed.scheduler.http.routes": [],
            "distributed.worker.http.routes": [],
            "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": KEPT_BYTES,
            "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": LEAST_MAPPED_BYTES,
        }
        self.enter_context(dask.config.set(options))
        count, forked = self.settings.run.workers or CPU_COUNT, None
        with self.bars.paused():
            if self._may_fork and can_fork():
                forked = ForkedWorkers(count, folder)
                self.callback(forked.stop)
        cluster = LocalCluster(
            n_workers=0 if forked else count,
            processes=True,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.WARNING if os.environ.get("HUSID_DEBUG") else logging.CRITICAL,
        )
        self.callback(cluster.close)
        client = Client(cluster, set_as_default=False)
        self.callback(client.close)
        # Dask assigns a group's first tasks in advance, to busy workers too. This keeps the group
        # alive between stages, so that later jobs wait for whichever worker is free.
        self.callback(client.submit(int, key=(self._group(), -1)).release)
        if forked:
            # One that dies is replaced by one of Dask's own, which Dask then looks after.
            replaced = itertools.count(1)
            forked.connect(cluster.scheduler_address, lambda: cluster.scale(next(replaced)))
            self.callback(forked.stop)
        return client

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HusidError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, or leave out --scheduler."
            ) from error
        self.callback(client.close)
        return client

    @cached_property
    def _checked_build(self) -> str | None:
        """The build that workers of another's cluster must have, once they are shown to."""
        if not self.settings.run.scheduler:
            return None
        self._check_scheduler()
        try:
            self.client.wait_for_workers(1, timeout=_NO_WORKERS_S)
        except TimeoutError:
            raise self._no_workers() from None
        places = [self.settings.out, *self.settings.sources]
        for worker, answer in self.client.run(_inspector(), places, on_error="return").items():
            if isinstance(answer, BaseException):
                raise HusidError(f"The Dask worker {worker} cannot run Husid: {answer}.")
            if answer[0] != build_id():
                raise HusidError(
                    f"The Dask worker {worker} has Husid {answer[0]}, and this run has "
                    f"{build_id()}. Install the same on all."
                )
            if answer[1]:
                raise HusidError(
                    f"The Dask worker {worker} cannot see {answer[1][0]}. Sources and output must "
                    "be on storage that all workers share, under the same name."
                )
        return build_id()

    def _check_scheduler(self) -> None:
        """The scheduler unpickles each task, and so imports Husid too."""
        address = self.settings.run.scheduler
        try:
            theirs, _ = self.client.run_on_scheduler(_inspector(), [])
        except Exception as error:
            raise HusidError(
                f"The Dask scheduler at {address} cannot run Husid: {error}. Install there the "
                "same Husid as on the workers."
            ) from error
        if theirs != build_id():
            raise HusidError(
                f"The Dask scheduler at {address} has Husid {theirs}, and this run has "
                f"{build_id()}. Install the same on all."
            )

    def _no_workers(self) -> HusidError:
        return HusidError(
            f"The Dask cluster has had no workers for {_NO_WORKERS_S} s. Start some and run again; "
            "finished work is kept."
        )

    def __call__(
        self, work: Callable[[Job], Result], jobs: Sequence[Job], label: str
    ) -> Iterator[Result]:
        """Start the jobs on the workers, after any earlier ones. Dask redoes a dead worker's."""
        if not jobs:
            return iter(())
        group = self._group(label)
        pending = deque(
            # A partial hides the job from Dask, which would otherwise search it for futures.
            self.client.submit(
                partial(run_job, partial(work, job), self._checked_build),
                key=(group, turn),
                priority=-turn,
            )
            for job, turn in zip(jobs, self._turns, strict=False)
        )
        return self._results(pending, label)

    def _group(self, label: str = "") -> str:
        """Dask keeps the order only within a group of tasks, but a dashboard shows the groups."""
        return f"{'job' if self.is_local else label.lower().replace(' ', '-')}-{self._name}"

    def _results(self, pending: deque[Any], label: str) -> Iterator[Any]:
        try:
            with self.bars.counting(label, len(pending)) as advance:
                while pending:
                    result = self._result(pending.popleft(), label)
                    advance()
                    yield result
        finally:
            if pending and self.client.status == "running":
                self.client.cancel(list(pending))

    def _result(self, future: Any, label: str) -> Any:
        from distributed import KilledWorker

        staffed = time.monotonic()
        try:
            while True:
                try:
                    return future.result(timeout=5)
                except TimeoutError:
                    if future.done():  # The job's own error, or it ended just now.
                        return future.result()
                    if self.client.nthreads():
                        staffed = time.monotonic()
                    elif time.monotonic() - staffed > _NO_WORKERS_S:
                        raise self._no_workers() from None
        except KilledWorker as error:
            raise HusidError(
                f"{label}: Dask workers died repeatedly on one task, most often for lack of "
                "memory. Run again with fewer workers or a lower run.batch_mb."
            ) from error
        except CancelledError as error:
            raise HusidError(
                f"{label}: the Dask scheduler was lost. Run again; finished work is kept."
            ) from error


def _inspector() -> Callable[[list[str]], tuple[str, list[str]]]:
    # A local function travels by value, so that a worker without Husid can say so.
    def inspect(places: list[str]) -> tuple[str, list[str]]:
        from husid.build import edition
        from husid.store.output import Output

        outputs = [Output(place) for place in places]
        return edition.build_id(), [o.location for o in outputs if not o.fs.exists(o.root)]

    return inspect


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """Hold Ctrl-C back. Workers started meanwhile inherit that, and leave stopping to us."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
