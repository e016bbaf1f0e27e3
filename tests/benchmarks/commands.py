"""Start-up of the small commands, and a release from a 200,000-row flatfile.

python -m tests.benchmarks.commands
"""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

from tests.benchmarks.database import HUSID, run, synth
from tests.conftest import SHARED

ROWS = 200_000


def median_seconds(*arguments):
    times = []
    for _ in range(7):
        started = time.perf_counter()
        subprocess.run([HUSID, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def large_flatfile(path):
    """Copies of the NGA-West2 flatfile, each with its own events and half its own stations."""
    table = pd.read_csv(SHARED / "data/flatfiles/ngaw2-21540.csv.gz", dtype="str")
    copies = [
        table.assign(
            record_id=table["record_id"] + f"-{copy}",
            event_id=table["event_id"] + f"-{copy}",
            station_id=table["station_id"] + f"-{copy // 2}",
        )
        for copy in range(ROWS // len(table) + 1)
    ]
    pd.concat(copies).head(ROWS).to_csv(path, index=False)


def main():
    with tempfile.TemporaryDirectory(prefix="husid-bench-") as folder:
        root = Path(folder)
        synth(root / "one", 1)
        print(f"husid --help: {median_seconds('--help'):.2f} s")
        files = sorted((root / "one").rglob("*.AT2"))
        print(f"husid measure, one record: {median_seconds('measure', *files):.2f} s")
        large_flatfile(root / "large.csv")
        print(f"{ROWS:,} rows: {run(root / 'large.csv', root / 'out', '--workers', 2)}")


if __name__ == "__main__":
    main()
