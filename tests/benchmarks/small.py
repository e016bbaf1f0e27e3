"""A first run on two real PEER downloads, beside b22777f.

python -m tests.benchmarks.small
"""

import statistics
import tempfile
from pathlib import Path

from tests.benchmarks.database import HUSID, RELEASED, run
from tests.conftest import SHARED

DOWNLOADS = [SHARED / "data/waveforms/peer" / name for name in ("download-a", "download-b")]
TURNS = 5


def main():
    runs = {HUSID: [], RELEASED: []}
    with tempfile.TemporaryDirectory(prefix="husid-bench-") as folder:
        # They take turns, as the machine's speed drifts. The first turn fills the caches.
        for turn in range(TURNS + 1):
            for index, (husid, found) in enumerate(runs.items()):
                out = Path(folder, f"{turn}-{index}")
                found.append(run(DOWNLOADS[0], out, DOWNLOADS[1], "--workers", 2, husid=husid))
    now, before = (found[1:] for found in runs.values())
    for name, found in (("today", now), ("b22777f", before)):
        print(f"{name}, the median of {TURNS}: {sorted(found)[TURNS // 2]}")
    ratios = sorted(one.seconds / other.seconds for one, other in zip(now, before, strict=True))
    print(f"  {statistics.median(ratios):.2f} of its time ({ratios[0]:.2f} to {ratios[-1]:.2f})")


if __name__ == "__main__":
    main()
