"""A release's measures, as plain xarray reads them."""

import hashlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from husid.settings.measures import MeasureSettings
from husid.store import arrays


@pytest.mark.parametrize("chunk_values", [2**20, 60, 8])
def test_measures_read_as_they_were_given_in_chunks_of_any_size(
    tmp_path, monkeypatch, chunk_values
):
    monkeypatch.setattr(arrays, "_CHUNK_VALUES", chunk_values)
    names = ["PGA_h1", "PGA_rotd50", "SA(0.2)_h1", "SA(1.0)_h1", "SA(1.0)_v", "SA(3.0)_rotd50"]
    table = pd.DataFrame(np.random.default_rng(0).random((23, len(names))), columns=names)
    table.loc[:19, "SA(1.0)_v"] = np.nan
    ids = [f"R{number}" for number in range(len(table))]
    path = tmp_path / "measures.zarr"
    written = arrays.write_measures(path, table.assign(record_id=ids), MeasureSettings())

    found = xr.open_zarr(path, chunks=None)
    assert found.record.values.tolist() == ids
    for name in names:
        im, component = name.split("_")
        values = found.PGA if im == "PGA" else found.SA.sel(period=float(im[3:-1]))
        np.testing.assert_array_equal(values.sel(component=component), table[name])
    assert found.PGA.count() + found.SA.count() == table.count().sum()

    chunks = [p for im in ("PGA", "SA") for p in (path / im / "c").rglob("*") if p.is_file()]
    assert written == {
        p.relative_to(path).as_posix(): {
            "sha256": hashlib.sha256(p.read_bytes()).hexdigest(),
            "size": p.stat().st_size,
        }
        for p in chunks
    }
    if chunk_values == 60:  # Two blocks of records, and the vertical has values in only one.
        assert sum("SA" in name for name in written) == 5
