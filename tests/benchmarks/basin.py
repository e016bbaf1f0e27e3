"""The default basin experiment: its CPU time, and what halving the grid step changes.

python -m tests.benchmarks.basin
"""

import time

from husid.synthetic.basin import simulate_basin
from husid.synthetic.settings import BasinSettings


def main():
    tables = []
    for step in (2 * BasinSettings().step, BasinSettings().step):
        start = time.process_time()
        table, misfits, notes = simulate_basin(BasinSettings(step=step))
        print(f"Step {step} km: {time.process_time() - start:.0f} s of CPU; {misfits}", *notes)
        tables.append(table.set_index(["im", "source", "x"]).duration)
    moved = (tables[0] / tables[1] - 1).abs()
    print("Change of the durations, as a share:")
    print(moved.groupby("im").describe(percentiles=[0.5, 0.9]).round(3))
    print(moved.nlargest(4).round(3))


if __name__ == "__main__":
    main()
