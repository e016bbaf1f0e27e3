import shutil

import numpy as np
import pandas as pd
import pytest

import husid
from husid.errors import InputError, UsageError
from husid.ingest.catalogue import build_catalogue
from husid.ingest.in_process import read_files
from husid.settings.root import Settings
from tests.formats.waveforms.samples import at2, motion

pytestmark = pytest.mark.filterwarnings("ignore:Records with a value marked as estimated")


def test_a_lone_component_is_a_record(tmp_path):
    time = np.arange(2001) * 0.005
    (tmp_path / "sine").write_bytes(at2(0.3 * np.sin(2 * np.pi * time), dt=0.005))
    (record,) = husid.read(tmp_path / "sine")
    assert (list(record.samples), record.metadata["station_name"]) == (["h1"], "Hill Top")
    table = husid.measure(record, periods=np.array([1.0]))
    pd.testing.assert_frame_equal(table, husid.measure([tmp_path], periods=[1]))
    assert table.loc[0, "IA_h1"] == pytest.approx(np.pi * 9.80665 / 2 * 0.3**2 * 10 / 2, rel=1e-6)
    assert table[["PGA_h2", "PGA_geomean", "SA(1.0)_rotd50"]].isna().all(axis=None)


def test_bad_files_warn_and_no_record_is_an_error(tmp_path):
    (tmp_path / "cut").write_bytes(at2(motion())[:-99])
    with pytest.raises(InputError, match="cut: truncated"):
        husid.read(tmp_path)
    (tmp_path / "whole").write_bytes(at2(motion()))
    with pytest.warns(UserWarning, match="cut: truncated"):
        assert len(husid.read(tmp_path)) == 1
    with pytest.raises(UsageError, match="not a unit of acceleration"):
        husid.read(tmp_path, unit="cm/s")


@pytest.mark.slow
def test_peers_horizontals_are_in_peers_order(shared):
    folders = sorted((shared / "data/waveforms/peer").glob("download-*"))
    records = husid.read(folders)
    expected = pd.read_csv(shared / "reference/measures.csv", index_col="record_id")
    assert sorted(record.record_id for record in records) == sorted(expected.index)
    for record in records:
        peaks = [np.abs(record.samples[slot]).max() for slot in ("h1", "h2")]
        stated = expected.loc[record.record_id, ["PGA_h1", "PGA_h2"]].tolist()
        assert peaks == pytest.approx(stated, rel=1e-6), record.record_id
        assert record.span, record.record_id


def test_renamed_peer_files_make_the_same_records(shared, tmp_path):
    folder = shared / "data/waveforms/peer/download-a"
    for index, path in enumerate(sorted(folder.glob("*T2"), key=lambda path: path.name[::-1])):
        shutil.copy(path, tmp_path / f"{index}.txt")

    def content(records):
        return sorted(
            sorted((slot == "v", trace.digest) for slot, trace in record.traces.items())
            for record in records
        )

    assert content(husid.read(tmp_path)) == content(husid.read(folder))


@pytest.mark.slow
def test_every_real_file_is_accounted_for(shared):
    folder = shared / "data/waveforms"
    settings = Settings(read={"process": False})
    catalogue = build_catalogue(read_files([str(folder)], settings, samples=False), settings)
    inputs = catalogue.inputs.set_index("path")
    assert list(inputs.index) == sorted(str(path) for path in folder.rglob("*") if path.is_file())
    reasons = inputs.loc[inputs["status"] == "rejected", "reason"]
    assert reasons.index.str.contains("/sac/|/header-removed/|json.gz").all()
    assert (reasons.str.contains("--unit").sum(), len(reasons)) == (6, 7)
    assert not catalogue.table["record_id"].str.contains("~").any()


def test_files_that_lack_a_unit_or_step_are_read_once_told(shared, tmp_path):
    (tmp_path / "husid.toml").write_text(
        '[read]\nunit = "g"\ndt = 0.01\n'
        '[[read.files]]\npattern = "RSN12806*"\ndt = 0.005\n'
        '[[read.files]]\npattern = "RSN21508*"\ndt = 0.0125\n'
    )
    folders = [shared / "data/waveforms" / name for name in ("peer/header-removed", "other/sac")]
    records = husid.read(folders, settings=tmp_path / "husid.toml")
    assert [(list(record.samples), bool(record.span)) for record in records] == 4 * [
        (["h1", "h2", "v"], True)
    ]
