"""Time and memory of the analysis stage, on simulated residuals of 120 measures.

With the shared data present, the records have NGA-West2's events, stations and predictors.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from husid.build.analyse import analyse
from husid.models.papers.kaklamanos_2011 import fill_missing
from husid.names import PEER_PERIODS
from husid.settings.analysis import AnalysisSettings
from tests.analysis.simulate import layout, with_measures

FLATFILE = Path(__file__).resolve().parents[3] / "shared/data/flatfiles/ngaw2-21540.csv.gz"
SCALARS = ["PGA", "PGV", "IA", "CAV", "RSD575", "RSD595", "RSD2080"]


def records(count):
    if count != 21_540 or not FLATFILE.exists():
        return layout(count // 36, min(count // 5, 1000), count, seed=0)
    table = pd.read_csv(FLATFILE, dtype={"event_id": str, "station_id": str})
    table = table.loc[:, :"lowest_usable_freq"]
    return table.assign(**fill_missing(table))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=21_540)
    parser.add_argument("--partition", default="crossed")
    options = parser.parse_args()
    periods = sorted({*PEER_PERIODS[:105], *np.arange(1.05, 1.8, 0.1).round(2).tolist()})
    ims = SCALARS + [f"SA({period})" for period in periods]
    position = np.log([0.05, 1, 0.2, 0.5, 30, 40, 35, *periods])
    rho = np.exp(-np.abs(position[:, None] - position) / 3)
    rho = 0.99 * rho + 0.01 * np.eye(len(ims))
    table = with_measures(records(options.records), ims, rho, rho, rho, seed=0)

    with threadpool_limits(1):
        start = time.process_time()
        found = analyse(table, [], AnalysisSettings(partition=options.partition))
        middle = time.process_time()
        rows = sum(map(len, found.residual_frames()))
        end = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{len(table):,} records, {len(found.references)} measures, 200 bootstrap draws, one core"
    )
    print(f"analysis {middle - start:.1f} s; {rows:,} rows of residuals {end - middle:.1f} s")
    print(f"peak memory {peak:.2f} GB")


if __name__ == "__main__":
    main()
