"""Whole builds of a simulated database, beside im-calculation's spectra and beside b22777f.

python -m tests.benchmarks.database [RECORDS]    (21,540 by default: about 25 GB in TMPDIR)
"""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import husid
from husid.compiled import warm_up
from husid.names import PEER_PERIODS
from tests.benchmarks.peers import time_im_calculation

HUSID = str(Path(sys.executable).with_name("husid"))
RELEASED = str(Path(__file__).parents[2] / ".venv-released/bin/husid")
BYTES_A_RECORD = 1_150_000
PEER_SAMPLE = 200
TURNS = 5
_WORKER = "spawn_main|bin/husid"


class Run(NamedTuple):
    seconds: float
    stages: dict[str, float]
    driver_gb: float
    worker_gb: float
    stolen: float
    """The share of the cores' time that the host of a virtual machine gave to others."""

    def __str__(self):
        stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in self.stages.items())
        memory = f"driver {self.driver_gb:.2f} GB, worker {self.worker_gb:.2f} GB"
        return f"{self.seconds:.1f} s ({stages}); {memory}; {self.stolen:.0%} stolen"

    @property
    def parallel(self):
        return self.stages["ingest"] + self.stages["measure"]


def run(source, out, *options, husid=HUSID, cores=None):
    """Time `husid run`, and watch each process's peak resident memory (on Linux)."""
    os.sync()  # What was written before must not be flushed on this run's time.
    peaks, workers = {}, set()
    with tempfile.TemporaryFile("w+") as log:
        started, stolen = time.perf_counter(), psutil.cpu_times().steal
        command = [husid, "run", source, "--out", out, *options]
        hold = partial(os.sched_setaffinity, 0, cores) if cores else None
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, preexec_fn=hold)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, TypeError):
                for member in (process, *process.children()):
                    status = Path(f"/proc/{member.pid}/status").read_text()
                    peaks[member.pid] = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024e-9
                    if member is not process and re.search(_WORKER, " ".join(member.cmdline())):
                        workers.add(member.pid)
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds = time.perf_counter() - started
        stolen = (psutil.cpu_times().steal - stolen) / seconds / len(cores or range(os.cpu_count()))
        log.seek(0)
        text = log.read()
    if process.returncode:
        sys.exit(text)
    stages = {name: float(s) for name, s in re.findall(r"^(\w+) +([\d.]+) s$", text, re.M)}
    worker_gb = max((peaks[pid] for pid in workers), default=0)
    return Run(seconds, stages, peaks[process.pid], worker_gb, stolen)


def synth(folder, records):
    subprocess.run([HUSID, "synth", folder, "--records", str(records)], check=True)


def size_gb(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def lengths_of(out):
    return husid.open_release(out).table("waveforms").groupby("record_id")["npts"].min()


def peer_rate(out):
    """im-calculation's seconds a sample for the spectra on two cores, from some of the records."""
    lengths = lengths_of(out)
    chosen = np.random.default_rng(0).choice(lengths.index, min(PEER_SAMPLE, len(lengths)), False)
    records = husid.open_release(out).records(chosen.tolist())
    motions = [(*(r.samples[c] for c in ("h1", "h2", "v")), r.traces["h1"].dt) for r in records]
    return time_im_calculation(motions, PEER_PERIODS) / lengths[chosen].sum() / 2


def print_turns(now, before):
    """The median runs of today's Husid and of b22777f, and their ratios turn by turn."""
    for name, found in (("today", now), ("b22777f", before)):
        print(f"{name}, the median of {len(found)}: {sorted(found)[len(found) // 2]}")
    ratios = [one.seconds / other.seconds for one, other in zip(now, before, strict=True)]
    print(f"  {statistics.median(ratios):.2f} of its time; by turn", *map("{:.2f}".format, ratios))


def add_records(data, extra, count, turn):
    """Move in `count` more simulated records, under new numbers and as new earthquakes."""
    command = [HUSID, "synth", extra, "--records", str(count), "--seed", str(turn)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    for path in extra.rglob("*.AT2"):
        path.rename(path.with_name(path.name.replace("RSN9", f"RSN{turn}9", 1)))
    (extra / "_SearchResults.csv").unlink()
    table = (extra / "flatfile.csv").read_text().replace("RSN9", f"RSN{turn}9")
    (extra / "flatfile.csv").write_text(re.sub(r"(?m)^(RSN\d+,)", rf"\1new{turn}-", table))
    extra.rename(data / f"new{turn}")


def main(records):
    warm_up()
    with tempfile.TemporaryDirectory(prefix="husid-bench-") as folder:
        root = Path(folder)
        if shutil.disk_usage(root).free < 1.2 * records * BYTES_A_RECORD:
            sys.exit(f"{records * BYTES_A_RECORD * 1.2e-9:.0f} GB must be free in {root.parent}.")
        data, out, released = root / "data", root / "out", root / "released"
        synth(root / "tenth", records // 10)
        synth(data, records)
        tenth = run(root / "tenth", root / "tenth-out", "--workers", 2)
        print(f"a tenth of the records: {tenth}")

        # The peer is timed on both sides of the run, as the machine's speed drifts.
        rates = [peer_rate(root / "tenth-out")]
        cold = run(data, out, "--workers", 2)
        rates.append(peer_rate(out))
        lengths = lengths_of(out)
        first, last = np.array(rates) * lengths.sum()
        print(f"cold, {records:,} records of {lengths.mean():,.0f} samples on average: {cold}")
        print(f"  {cold.seconds / tenth.seconds:.1f} times the tenth's")
        print(f"  im-calculation's spectra: {first:.0f} s before, {last:.0f} s after")
        print(f"  the run takes {2 * cold.seconds / (first + last):.1%} of their mean")
        sizes = {p: size_gb(out / p) for p in ("waveforms", "cache", "releases")}
        print(f"  text {size_gb(data):.2f} GB;", *(f"{p} {gb:.2f} GB" for p, gb in sizes.items()))
        single = run(data, root / "single", "--workers", 1, cores={min(os.sched_getaffinity(0))})
        print(f"one worker, held to one core: {single}")
        print(f"  two ingest and measure {single.parallel / cold.parallel:.2f} times as fast")
        shutil.rmtree(root / "single")
        print(f"no change: {run(data, out, '--workers', 2)}")

        print(f"b22777f, cold: {run(data, released, '--workers', 2, husid=RELEASED)}")
        print("1 % new at each turn:")
        now, before = [], []
        for turn in range(1, TURNS + 1):
            add_records(data, root / "extra", records // 100, turn)
            now.append(run(data, out, "--workers", 2))
            before.append(run(data, released, "--workers", 2, husid=RELEASED))
        print_turns(now, before)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 21_540)
