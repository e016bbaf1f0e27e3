"""The raw records of ../shared: Husid beside their providers, and its speed beside gmprocess's.

Both read, process and measure the same folders on one core, after a first record that is not
timed. gmprocess runs with its defaults and their 21 periods, but is spared its Fourier spectra.
Husid gives every measure, with 111 periods and 401 frequencies. Name
some folders to time only those.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import husid
from tests.processing.providers import differences

RAW = Path(__file__).resolve().parents[3] / "shared/raw"
FREQUENCIES = np.geomspace(0.01, 100, 401)
WARM_UP = "nz20120901"


def chain(folder, frequencies=FREQUENCIES):
    return husid.measure([folder, RAW / "events.csv"], frequencies=frequencies)


def main(*names):
    python = os.environ.get("HUSID_GMPROCESS_PYTHON")
    if not python:
        sys.exit("Set HUSID_GMPROCESS_PYTHON to a Python that has gmprocess 2.8.0.")
    warnings.simplefilter("ignore")
    table = chain(RAW / "records", ())
    found = differences(table, RAW).query("usable")
    for group, own in found.groupby("group", sort=False):
        median, high = 100 * (own["ratio"] - 1).abs().quantile([0.5, 0.9])
        print(f"{group}: {len(own)} values, median {median:.1f} %, 90th percentile {high:.1f} %")

    chain(RAW / "records" / WARM_UP)
    names = names or sorted(path.name for path in (RAW / "records").iterdir())
    command = [python, "-I", Path(__file__).with_name("raw_gmprocess.py"), RAW, WARM_UP, *names]
    lines = subprocess.check_output(command, text=True).splitlines()
    rows = []
    for _, name, seconds, passed in (line.split() for line in lines if line.startswith("timed")):
        start = time.process_time()
        records = len(chain(RAW / "records" / name))
        rows.append((name, records, int(passed), float(seconds), time.process_time() - start))
    times = pd.DataFrame(rows, columns=["folder", "records", "passed", "gmprocess", "husid"])
    print(times.round(2).to_string(index=False))
    # gmprocess stops early on a record that it fails, so only those that it finishes are compared.
    whole = times[times["passed"] >= times["records"]].sum(numeric_only=True)
    theirs, ours = whole[["gmprocess", "husid"]] / whole["records"]
    print(
        f"{whole['records']:.0f} records: {theirs:.2f} and {ours:.3f} s, {theirs / ours:.1f} times"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
