"""A mapper over local processes, for the commands that need no Dask cluster."""

from collections.abc import Callable, Iterator, Sequence

from husid.parallel import Job, Mapper, Result
from husid_flows.terminal import err


def on_processes(workers: int | None = None, jobs_a_worker: int = 6) -> Mapper:
    """By default a process a core, but none that would have fewer jobs than repay its start."""

    def mapper(work: Callable[[Job], Result], jobs: Sequence[Job], label: str) -> Iterator[Result]:
        import multiprocessing
        import signal
        from concurrent.futures import ProcessPoolExecutor

        from dask.system import CPU_COUNT
        from rich.progress import track

        def shown(results: Iterator[Result]) -> Iterator[Result]:
            yield from track(results, label, len(jobs), console=err, disable=not err.is_terminal)

        count = min(workers, len(jobs)) if workers else min(CPU_COUNT, len(jobs) // jobs_a_worker)
        if count < 2:
            yield from shown(map(work, jobs))
            return
        # Workers leave Ctrl-C to this process, which does not wait for the jobs that they hold.
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(
            count,
            multiprocessing.get_context("spawn"),
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )
        try:
            yield from shown(pool.map(work, jobs))
        except KeyboardInterrupt:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    return mapper
