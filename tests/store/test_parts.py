"""What processes write for each other, and tables that are written in parts."""

import hashlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from husid import open_release
from husid.errors import HusidError
from husid.store import direct, parquet
from husid.store.measure_columns import BLOCK_RECORDS, MeasureArray, MeasureColumns
from husid.store.output import Output
from husid.store.rows import read_rows
from husid.store.splice import Splice
from husid.store.workspace import Workspace


@pytest.mark.parametrize("room", [2**16, 2**16 + 1, 2**22])
def test_spliced_files_are_what_arrow_writes_whole(tmp_path, monkeypatch, room):
    # The system refuses direct writes of an odd size, as some file systems refuse all.
    monkeypatch.setattr(direct, "_ROOM_BYTES", room)
    rng = np.random.default_rng(0)
    columns = {f"x{n}": rng.normal(size=9000) for n in range(20)}
    columns |= {"name": [f"é{n // 100}" if n % 7 else None for n in range(9000)]}
    table = pa.table(columns | {"odd": np.arange(9000) % 2 == 1, "n": -np.arange(9000)})
    options = {"row_group_size": 300, "write_page_index": False}
    pq.write_table(table, tmp_path / "whole", **options)
    for index, (first, size) in enumerate([(0, 300), (300, 6000), (6300, 2700)]):
        pq.write_table(table.slice(first, size), tmp_path / str(index), **options)
    splice = Splice(tmp_path / "spliced")
    for name in "012":
        splice.add(tmp_path / name)
    entry, data = splice.finish(), (tmp_path / "spliced").read_bytes()
    assert entry == {"sha256": hashlib.sha256(data).hexdigest(), "size": len(data)}
    assert {path.name for path in tmp_path.iterdir()} == {"whole", "spliced"}
    assert pq.read_table(tmp_path / "spliced").equals(table)
    whole, spliced = (pq.read_metadata(tmp_path / name).to_dict() for name in ("whole", "spliced"))
    assert whole["row_groups"] == spliced["row_groups"] and spliced["num_rows"] == 9000

    pq.write_table(table.drop_columns("n"), tmp_path / "other")
    with pytest.raises(ValueError, match="other columns"):
        splice.add(tmp_path / "other")


@pytest.mark.parametrize("largest_dictionary", [10, 2**15])
def test_categories_are_stored_as_text(simulated_out, tmp_path, monkeypatch, largest_dictionary):
    monkeypatch.setattr(parquet, "_LARGEST_DICTIONARY", largest_dictionary)
    plain = open_release(simulated_out).residuals
    plain = plain.assign(station_id=plain["station_id"].mask(plain.index % 3 == 0))
    plain.to_parquet(tmp_path / "plain")
    coded = plain.astype({name: "category" for name in plain if plain[name].dtype == "str"})
    parquet.write_table(tmp_path, "residuals", [coded])
    assert pq.read_table(tmp_path / "residuals.parquet").equals(pq.read_table(tmp_path / "plain"))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "residuals.parquet"), plain)


def test_a_stored_value_that_was_replaced_is_never_unpickled(tmp_path):
    workspace = Workspace(Output(tmp_path))
    ours, theirs = workspace.put(bytes(2**21)), workspace.put(bytes(2**22))
    assert ours.load() == bytes(2**21)
    (tmp_path / theirs.name).replace(tmp_path / ours.name)
    for stored in (ours, theirs):
        with pytest.raises(HusidError, match="changed during the run"):
            stored.load()


def test_stored_arrays_come_back_as_copies_and_a_changed_number_is_noticed(tmp_path):
    numbers = np.random.default_rng(0).random((300, 200))
    value = [numbers, numbers.T, numbers[:, ::2], numbers[0], np.arange(99_999)]
    workspace = Workspace(Output(tmp_path))
    stored, other = workspace.put(value), workspace.put([numbers * 2, *value[1:]])
    for given, found in zip(value, stored.load(), strict=True):
        np.testing.assert_array_equal(found, given, strict=True)
        found[:] = 0
    np.testing.assert_array_equal(other.load()[0], numbers * 2)
    with (tmp_path / stored.name).open("r+b") as stream:
        stream.write(b"wrong")
    with pytest.raises(HusidError, match="changed during the run"):
        stored.load()


def test_columns_read_as_a_frame_does_and_a_lost_chunk_is_no_gap(tmp_path):
    rng, names = np.random.default_rng(0), [f"SA({n}.0)_rotd50" for n in range(1, 71)]
    frame = pd.DataFrame(rng.random((2 * BLOCK_RECORDS + 5, 70)), columns=names)
    frame.iloc[:BLOCK_RECORDS] = np.nan
    array = MeasureArray.create(Workspace(Output(tmp_path)), names, len(frame))
    for first in (BLOCK_RECORDS, 0):
        array.write(first, frame.iloc[first : first + BLOCK_RECORDS + first])
    columns = MeasureColumns.stored(array).adding(frame[names[:1]].set_axis(["PGA"], axis=1))
    frame, rows = frame.assign(PGA=frame[names[0]]), np.flatnonzero(rng.random(len(frame)) < 0.3)
    for wanted in (names, [names[60], "PGA", names[3]], ["PGA"]):
        found = columns.at(rows).at(slice(7, None)).read([*wanted, "PGV"])
        pd.testing.assert_frame_equal(found, frame[wanted].iloc[rows[7:]].reset_index(drop=True))
    (tmp_path / array.name / "c/1/1").unlink()
    with pytest.raises(HusidError, match="changed during the run"):
        columns.read(names)


@pytest.mark.parametrize("statistics", [True, False])
def test_a_few_rows_are_those_that_arrow_filters(tmp_path, statistics):
    rng, path = np.random.default_rng(0), str(tmp_path / "table.parquet")
    frame = pd.DataFrame(
        {
            "im": np.sort(rng.choice(["CAV", "PGA", "SA(1.0)"], 900)),
            "model": rng.choice(["é", "b", None], 900),
            "record_id": rng.choice(["r1", "r2", "007", None], 900),
            "total": rng.normal(size=900),
        }
    ).astype(dict.fromkeys(["im", "model", "record_id"], "str"))
    frame.to_parquet(path, index=False, row_group_size=100, write_statistics=statistics)
    for im, model in [("PGA", "é"), ("CAV", "b"), ("IA", "b"), ("PGA", "c")]:
        filters = [("im", "==", im), ("model", "==", model)]
        expected = pd.read_parquet(path, columns=["total", "record_id"], filters=filters)
        found = read_rows(path, ["total", "record_id"], {"im": im, "model": model})
        pd.testing.assert_frame_equal(found, expected)
