"""Start-up of the small commands.

python -m tests.benchmarks.commands
"""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from tests.benchmarks.database import HUSID, synth


def median_seconds(*arguments):
    times = []
    for _ in range(7):
        started = time.perf_counter()
        subprocess.run([HUSID, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def main():
    with tempfile.TemporaryDirectory(prefix="husid-bench-") as folder:
        root = Path(folder)
        synth(root / "one", 1)
        print(f"husid --help: {median_seconds('--help'):.2f} s")
        files = sorted((root / "one").rglob("*.AT2"))
        print(f"husid measure, one record: {median_seconds('measure', *files):.2f} s")


if __name__ == "__main__":
    main()
