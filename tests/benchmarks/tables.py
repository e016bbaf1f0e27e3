"""Read, join and select 200,000 simulated rows, beside pandas merely parsing the same CSV.

Then read and join 50 rows of 2,000 columns.
"""

import io
import resource
import time

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from husid.formats.tables.flatfile import read_flatfile
from husid.ingest.join import join_metadata
from husid.names import PEER_PERIODS
from husid.selection.ledger import select
from husid.settings.load import load_settings

ROWS, EVENTS, STATIONS = 200_000, 5_000, 8_000
WIDE = 2_000


def simulated_csv():
    rng = np.random.default_rng(0)
    event, station = rng.integers(EVENTS, size=ROWS), rng.integers(STATIONS, size=ROWS)
    columns = {
        "record_id": np.char.add("RSN", np.arange(ROWS).astype(str)),
        "event_id": event,
        "station_id": station,
        "mag": rng.uniform(3, 8, EVENTS).round(2)[event],
        "mechanism": rng.choice(["SS", "NM", "RV"], EVENTS)[event],
        "rrup": rng.uniform(-1, 400, ROWS).round(2),
        "vs30": rng.uniform(150, 1500, STATIONS).round(1)[station],
        "sta_lat": rng.uniform(36, 46, STATIONS).round(4)[station],
        "sta_lon": rng.uniform(7, 18, STATIONS).round(4)[station],
    }
    for period in PEER_PERIODS[::5]:
        columns[f"SA({period})_rotd50"] = rng.uniform(0.001, 1, ROWS).round(6)
    data = io.BytesIO()
    csv.write_csv(pa.table(columns), data)
    return data.getvalue()


def wide_csv(cell):
    rng = np.random.default_rng(0)
    columns = {"record_id": range(50), "mag": 6.1}
    columns |= {f"x{j}": [cell.format(x) for x in rng.random(50)] for j in range(WIDE)}
    return pd.DataFrame(columns).to_csv(index=False).encode()


def read_and_join(data, settings):
    tables = [("wide.csv", read_flatfile(data, settings.flatfiles))]
    join_metadata(pd.DataFrame({"record_id": []}), tables, settings.flatfiles, settings.measures)


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def main():
    data, settings = simulated_csv(), load_settings(None)
    seconds = {"pandas.read_csv": timed(pd.read_csv, io.BytesIO(data))[1]}
    reading, seconds["read"] = timed(read_flatfile, data, settings.flatfiles)
    (table, *_), seconds["join"] = timed(
        join_metadata,
        pd.DataFrame({"record_id": []}),
        [("simulated.csv", reading)],
        settings.flatfiles,
        settings.measures,
    )
    for study in ("du-wang-2017", "huang-galasso-2019", "pinilla-ramos-2023"):
        rules = load_settings(None, {"study": study}).selection
        seconds[f"select {study}"] = timed(select, table, rules)[1]
    print(f"{ROWS:,} rows, {len(data) / 1e6:.0f} MB of CSV")
    for name, spent in seconds.items():
        print(f"{name:28}{spent:6.2f} s{spent / seconds['pandas.read_csv']:6.1f} x read_csv")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    for kind, cell in (("numbers", "{:.4f}"), ("text", "w{:.4f}")):
        spent = timed(read_and_join, wide_csv(cell), settings)[1]
        print(f"{WIDE:,} columns of {kind:11}{spent:6.2f} s{1000 * spent / WIDE:6.2f} ms a column")


if __name__ == "__main__":
    main()
