"""`husid synth`: write a simulated database."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from husid.parallel import Job, Result
from husid_flows.terminal import err, say

_JOBS_WORTH_A_POOL = 12


def synth(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    records: Annotated[int, typer.Option(min=1, help="Records, of about 0.5 MB each.")] = 300,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 0,
) -> None:
    """Write a simulated database in PEER's file formats, with the model it was drawn from.

    \b
    Example:
      husid synth simulated --records 500 --seed 1
    """
    from husid.synthetic.database import write_database

    made = write_database(folder, records, seed, _on_processes)
    say(
        f"{'Already there' if made.reused else 'Simulated'}: {made.records:,} records of "
        f"{made.events:,} earthquakes at {made.stations:,} stations, "
        f"{made.size / 1e6:,.1f} MB in {made.folder}"
    )
    say(f"The data are simulated. The model of their durations is in {made.folder / 'truth.json'}")


def _on_processes(
    work: Callable[[Job], Result], jobs: Sequence[Job], label: str
) -> Iterator[Result]:
    import multiprocessing
    import signal
    from concurrent.futures import ProcessPoolExecutor

    from dask.system import CPU_COUNT
    from rich.progress import track

    if len(jobs) < _JOBS_WORTH_A_POOL or CPU_COUNT == 1:
        yield from map(work, jobs)
        return
    # Workers leave Ctrl-C to this process, which cancels the jobs that have not started.
    pool = ProcessPoolExecutor(
        min(CPU_COUNT, len(jobs) // 4),
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        results = pool.map(work, jobs)
        yield from track(results, label, len(jobs), console=err, disable=not err.is_terminal)
    finally:
        pool.shutdown(cancel_futures=True)
