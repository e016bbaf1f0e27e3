"""Releases from simulated tables of up to 200,000 records at 111 periods, beside b22777f.

python -m tests.benchmarks.scale [RECORDS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from husid.names import PEER_PERIODS
from tests.analysis.simulate import layout, with_measures
from tests.benchmarks.database import RELEASED, run

SCALARS = ["PGA", "PGV", "IA", "CAV", "RSD575", "RSD595"]
STATIONS = 2_000


def write_table(path, records):
    """One network of stations, 40 records an earthquake, and a usable period for each record."""
    table = layout(records // 40, STATIONS, records, seed=0)
    table["lowest_usable_freq"] = np.random.default_rng(0).lognormal(-2.3, 0.9, records).round(3)
    periods = [period for period in PEER_PERIODS if period <= 10]
    position = np.log([0.05, 1, 0.2, 0.5, 30, 40, *periods])
    rho = 0.99 * np.exp(-np.abs(position[:, None] - position) / 3) + 0.01 * np.eye(len(position))
    table = with_measures(table, SCALARS + [f"SA({t})" for t in periods], rho, rho, rho, seed=0)
    # No model reaches beyond 10 s, where displacement is taken as constant.
    for period in PEER_PERIODS[len(periods) :]:
        table[f"SA({period})_rotd50"] = table["SA(10.0)_rotd50"] * (10 / period) ** 2
    table.assign(simulated=True).to_csv(path, index=False, float_format="%.6g")


def main(records):
    with tempfile.TemporaryDirectory(prefix="husid-bench-") as folder:
        root, runs = Path(folder), []
        for count in (records // 10, records):
            write_table(root / "table.csv", count)
            runs.append(run(root / "table.csv", root / f"out-{count}", "--workers", 2))
            print(f"{count:,} records: {runs[-1]}")
        tenth, whole = runs
        print(f"  ten times the records take {whole.seconds / tenth.seconds:.1f} times as long")
        before = run(root / "table.csv", root / "released", "--workers", 2, husid=RELEASED)
        print(f"b22777f: {before}; today's takes {whole.seconds / before.seconds:.2f} of that")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200_000)
