"""Husid's fits beside R's nlme and lme4, on the same tables, one core each.

    python -m tests.benchmarks.fitting

It needs Rscript (Debian: r-cran-nlme and r-cran-lme4). Times are the best CPU time of a few fits
of a table already in memory. Both sides' log-likelihoods are printed, to show that they did the
same work. R's spatial fit is one lme() at Husid's b6; Husid's estimates b6 as well.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from husid.fitting.effects import split_residuals
from husid.models.fit import fit
from tests.conftest import SHARED

TABLES = SHARED / "reference" / "fits"


def best(work, rounds=7):
    times = []
    for _ in range(rounds):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def in_r(case, table, *arguments):
    command = [
        "Rscript",
        Path(__file__).with_suffix(".R"),
        case,
        TABLES / table,
        *map(str, arguments),
    ]
    seconds, loglik = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(seconds), float(loglik)


def compare(label, target, ours, theirs):
    print(
        f"{label}: Husid {ours[0]:.3f} s, R {theirs[0]:.3f} s, {theirs[0] / ours[0]:.1f} times as "
        f"fast (target {target}); log-likelihoods {ours[1].loglik:.2f} and {theirs[1]:.2f}",
        flush=True,
    )


def large_split(records=200_000, events=3_000, stations=30_000):
    """The hardest case: every event shares stations with the rest, so there is one dense block."""
    rng = np.random.default_rng(0)
    event, station = rng.integers(events, size=records), rng.integers(stations, size=records)
    total = rng.normal(0, 0.3, events)[event] + rng.normal(0, 0.3, stations)[station]
    total += rng.normal(0, 0.5, records)
    seconds, _ = best(lambda: split_residuals(total, event, station), rounds=1)
    print(f"Crossed split of {records:,} simulated records of {events:,} events: {seconds:.1f} s")


def main():
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs Rscript with nlme and lme4.")
    name = "ngaw2-cb14-subset.csv"
    table = pd.read_csv(TABLES / name)
    for im in ("RSD575", "RSD595"):
        ours = best(lambda im=im: fit("du-wang-2017", table, im))
        start = [estimate.published for estimate in ours[1].coefficients.values()]
        compare(f"Du & Wang {im}, nlme()", 4, ours, in_r("du-wang", name, im, *start))

    name = "ngaw2-crossed-partition.csv"
    table = pd.read_csv(TABLES / name)
    ours = best(lambda: split_residuals(table.total, table.event_id, table.station_id))
    compare("Crossed partition, lmer()", 1, ours, in_r("crossed", name))

    name = "ita18-pga.csv"
    table = pd.read_csv(TABLES / name)
    ours = best(lambda: fit("huang-galasso-2019", table, "PGA", spatial=True), rounds=2)
    compare("Spatial fit, one lme()", 5, ours, in_r("spatial", name, ours[1].values()["b6"]))
    large_split()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
