"""A first run on two real PEER downloads, beside b22777f.

python -m tests.benchmarks.small
"""

import tempfile
from pathlib import Path

from tests.benchmarks.database import HUSID, RELEASED, TURNS, print_turns, run
from tests.conftest import SHARED

DOWNLOADS = [SHARED / "data/waveforms/peer" / name for name in ("download-a", "download-b")]


def main():
    runs = {HUSID: [], RELEASED: []}
    with tempfile.TemporaryDirectory(prefix="husid-bench-") as folder:
        # They take turns, as the machine's speed drifts. The first turn fills the caches.
        for turn in range(TURNS + 1):
            for index, (husid, found) in enumerate(runs.items()):
                out = Path(folder, f"{turn}-{index}")
                found.append(run(DOWNLOADS[0], out, DOWNLOADS[1], "--workers", 2, husid=husid))
    print_turns(*(found[1:] for found in runs.values()))


if __name__ == "__main__":
    main()
