import numpy as np
import pytest
import xarray as xr
import zarr

from husid.records import Trace, digest_of
from husid.store import direct
from husid.store.output import Output
from husid.store.segments import CHUNK_SAMPLES, DamagedSegmentError, read_traces, write_segment


@pytest.fixture
def stored(tmp_path):
    rng = np.random.default_rng(0)
    arrays = [rng.standard_normal(n, dtype="float32") for n in (1, 3 * CHUNK_SAMPLES, 777)]
    traces = [(Trace(digest_of(a, 0.005), len(a), 0.005), a) for a in arrays]
    return traces, *write_segment(Output(tmp_path), [*traces, traces[0]])


def test_plain_xarray_reads_a_segment_as_a_ragged_array(tmp_path, stored):
    traces, segment, _ = stored
    dataset = xr.open_zarr(tmp_path / f"waveforms/{segment}.zarr")
    assert dataset["row_size"].attrs["sample_dimension"] == "sample"
    assert dataset["dt"].values.tolist() == [0.005] * 3
    rows = np.split(dataset["acceleration"].values, np.cumsum(dataset["row_size"].values)[:-1])
    for row, (_, samples) in zip(rows, traces, strict=True):
        np.testing.assert_array_equal(row, samples, strict=True)


def test_the_chunks_are_those_that_zarr_writes(tmp_path, stored):
    folder = tmp_path / f"waveforms/{stored[1]}.zarr/acceleration"
    written = {path: path.read_bytes() for path in (folder / "c").iterdir()}
    array = zarr.open_array(folder, mode="r+")
    samples = array[:]
    for path in written:
        path.unlink()
    array[:] = samples
    assert {path: path.read_bytes() for path in (folder / "c").iterdir()} == written


@pytest.mark.parametrize("page", [4096, 1])
def test_direct_writes_give_the_same_files(tmp_path, stored, monkeypatch, page):
    # The system refuses direct writes of an odd size, as some file systems refuse all.
    monkeypatch.setattr(direct, "_PAGE", page)
    write_segment(Output(tmp_path / "direct"), stored[0], meanwhile=list)
    plain, found = (
        {p.relative_to(f): (p.read_bytes(), p.stat().st_mode) for p in f.rglob("*") if p.is_file()}
        for f in (tmp_path / "waveforms", tmp_path / "direct/waveforms")
    )
    assert found == plain and max(len(data) for data, _ in found.values()) > 2**19


def test_a_lost_chunk_is_an_error_only_for_the_traces_in_it(tmp_path, stored):
    traces, segment, firsts = stored
    (tmp_path / f"waveforms/{segment}.zarr/acceleration/c/1").unlink()
    places = [(trace, firsts[trace.digest]) for trace, _ in traces]
    found = read_traces(Output(tmp_path), segment, places[::2])
    np.testing.assert_array_equal(found[traces[2][0].digest], traces[2][1])
    with pytest.raises(DamagedSegmentError, match=segment):
        read_traces(Output(tmp_path), segment, places[1:2])
