"""What keeps large builds quick and small leaves their results as they are."""

import builtins
import io
import multiprocessing
import os
import shutil
import tarfile
import tracemalloc
import zipfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

from husid.build import pipeline, read_task
from husid.build.pipeline import build
from husid.build.unchanged import list_sources
from husid.names import PEER_PERIODS
from husid.settings.load import load_settings
from husid.store import readings
from husid.store.output import Output
from husid.store.verify import verify_output
from tests.analysis.simulate import layout, with_measures
from tests.build.database import Database, assert_same_numbers, flip_a_byte


class Counting(dict):
    """A mapper that counts the jobs of each label."""

    def __call__(self, work, jobs, label):
        self[label] = self.get(label, 0) + len(jobs)
        return map(work, jobs)


def test_records_are_measured_as_they_are_read_where_their_components_come_together(db):
    together = build(db.settings(run={"batch_mb": 50}), jobs := Counting())
    assert (together.records_measured, jobs["Measuring records"]) == (4, 0)
    apart = build(db.settings(db.root / "apart", run={"batch_mb": 0.001}), jobs := Counting())
    assert (apart.records_measured, jobs["Measuring records"]) == (4, 4)
    assert_same_numbers(together.release, apart.release)


def test_a_batch_runs_on_to_the_end_of_a_record(db):
    # Little work is cut into sixteenths of a batch: here, of three and a half files.
    batch_mb = 16 * 3.5e-6 * db.path(1, "000").stat().st_size
    build(db.settings(run={"batch_mb": batch_mb}), jobs := Counting())
    assert jobs["Reading files"] > 1 and not jobs["Measuring records"]


def test_nothing_is_measured_on_the_way_when_only_the_cache_was_lost(db):
    db.build()
    shutil.rmtree(db.out / "cache")
    assert not db.build().published and not (db.out / "cache/measures").exists()


def test_a_table_that_swaps_the_horizontals_beats_what_was_measured_on_the_way(db):
    plain = db.build().release.flatfile.set_index("record_id").loc["RSN1"]
    names = [db.path(1, channel).name for channel in ("090", "000")]
    (db.data / "z").mkdir()
    (db.data / "z/files.csv").write_text(f"record_id,file_h1,file_h2\nRSN1,{','.join(names)}\n")
    cold = db.build(db.root / "cold", run={"batch_mb": 0.014}).release
    swapped = cold.flatfile.set_index("record_id").loc["RSN1"]
    assert (swapped["PGA_h1"], swapped["PGA_h2"]) == (plain["PGA_h2"], plain["PGA_h1"])
    assert_same_numbers(cold, db.build().release)


def test_an_update_neither_lists_the_sources_again_nor_reads_all_of_its_parent(db, monkeypatch):
    db.build()
    db.add(5)
    listed, opened, real = list_sources(db.settings()), [], builtins.open
    monkeypatch.setattr(pipeline, "list_sources", None)
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: opened.append(str(path)) or real(path, *a, **k)
    )
    assert build(db.settings(), listed=listed).release.version == "v2"
    of_parent = {os.path.basename(path) for path in opened if "/releases/v1/" in path}
    assert "flatfile.parquet" in of_parent and "residuals.parquet" not in of_parent


def packed(db, kind):
    """Replace the database's files by one archive, with a nested one and a stray file in it."""
    files = {path.name: path.read_bytes() for path in sorted(db.data.iterdir())}
    with zipfile.ZipFile(inner := io.BytesIO(), "w") as nested:
        for name in list(files)[:3]:
            nested.writestr(name, files.pop(name))
    files |= {"inner.zip": inner.getvalue(), "a/" * 60 + "stray.bin": b"\0\1\2"}
    shutil.rmtree(db.data)
    db.data.mkdir()
    path = db.data / "archive"
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in files.items():
                archive.writestr(name, data)
        return path
    with tarfile.open(path, f"w:{kind.partition('.')[2]}") as archive:
        for name, data in files.items():
            (entry := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return path


SHARED_OUT, WHOLE = {"batch_mb": 0.03}, {"batch_mb": 50}


@pytest.mark.parametrize("kind", ["zip", "tar", "tar.gz", "tar.xz"])
def test_a_large_archive_is_unpacked_by_several_jobs_and_never_loaded(tmp_path, monkeypatch, kind):
    db = Database(tmp_path, range(1, 13))
    packed(db, kind)
    whole = db.build(tmp_path / "whole", run=WHOLE).release
    monkeypatch.setattr(read_task, "load_bytes", None)
    shared_out = build(db.settings(run=SHARED_OUT), jobs := Counting())
    assert jobs["Unpacking archives"] > 4 and shared_out.records_measured == 12
    assert_same_numbers(whole, shared_out.release)
    pd.testing.assert_frame_equal(whole.table("inputs"), shared_out.release.table("inputs"))
    assert verify_output(Output(db.out), sources=True) == {"v1": []}
    assert not list((db.out / ".staging").iterdir())

    changed = db.build(run=SHARED_OUT, selection={"where": {"rrup": {"max": 20}}})
    assert (changed.published, changed.files_parsed) == (True, 0)
    flip_a_byte(next((db.out / "waveforms").glob("*/acceleration/c/0")))
    assert db.build(run=SHARED_OUT).files_parsed == 1
    assert not any(verify_output(Output(db.out)).values())


@pytest.mark.parametrize("kind", ["zip", "tar", "tar.gz"])
@pytest.mark.parametrize("damage", ["cut", "overwritten"])
def test_a_damaged_large_archive_is_told_of_as_a_small_one_is(tmp_path, kind, damage):
    db = Database(tmp_path, range(1, 13))
    path = packed(db, kind)
    data, middle = path.read_bytes(), path.stat().st_size // 2
    path.write_bytes(data[:middle] + (b"\xff" * 999 + data[middle + 999 :]) * (damage != "cut"))
    db.add(99)
    whole, shared_out = (
        db.build(tmp_path / name, run=run).release.table("inputs")
        for name, run in (("whole", WHOLE), ("shared", SHARED_OUT))
    )
    assert (whole["status"] == "rejected").sum() > whole["path"].str.endswith("stray.bin").sum()
    pd.testing.assert_frame_equal(whole, shared_out)


def test_a_large_archive_of_folders_alone_is_accounted_for(db):
    with tarfile.open(db.data / "folders.tar", "w") as archive:
        for number in range(60):
            (entry := tarfile.TarInfo(f"{number}")).type = tarfile.DIRTYPE
            archive.addfile(entry)
    inputs = db.build(run=SHARED_OUT).release.table("inputs")
    assert inputs["status"][inputs["path"].str.endswith("folders.tar")].tolist() == ["rejected"]


def test_few_unpacked_archives_are_in_staging_at_once_and_no_damaged_one_stays(tmp_path):
    db = Database(tmp_path, range(1, 13))
    data = packed(db, "tar.gz").read_bytes()
    (db.data / "a-cut").write_bytes(data[:-99])
    for number in range(7):
        (db.data / f"copy-{number}").write_bytes(data[:4] + bytes([number]) * 4 + data[8:])
    held = {}

    def mapper(work, jobs, label):
        copies = [path for path in (db.out / ".staging").rglob("*") if path.is_file()]
        held.setdefault(label, []).append(sum(path.stat().st_size > len(data) for path in copies))
        return map(work, jobs)

    build(db.settings(run={"batch_mb": len(data) / 4e6}), mapper)
    assert 0 < max(held["Unpacking archives"]) <= 3 and max(held["Reading files"]) == 0


def table_of(path, records, periods):
    ims = ["PGA", *(f"SA({period})" for period in periods)]
    table = with_measures(layout(records // 40, 60, records, 0), ims, *[np.eye(len(ims))] * 3, 0)
    table.to_parquet(path)
    return table


def settings_of(path, out, **analysis):
    sections = {"fit": {"models": []}, "analysis": {"bootstrap": 0, **analysis}}
    return load_settings(None, {"sources": [str(path)], "out": str(out), **sections})


def test_a_large_tables_measures_reach_the_release_without_the_catalogue(tmp_path, monkeypatch):
    table = table_of(path := tmp_path / "table.parquet", 9000, [0.2, 1.0])
    held = build(settings_of(path, tmp_path / "held")).release
    monkeypatch.setattr(readings, "_MOST_MEASURES_WITH_A_TABLE", 100)
    settings = settings_of(path, tmp_path / "apart")
    apart = build(settings, jobs := Counting()).release
    assert jobs["Joining tables"] == 1
    names = ["record_id", "PGA_rotd50", "SA(1.0)_rotd50"]
    pd.testing.assert_frame_equal(apart.flatfile[names], table[names], check_exact=True)
    apart.manifest["key"] = held.manifest["key"]
    assert_same_numbers(held, apart)

    for attachment in (tmp_path / "apart/cache/attachments").iterdir():
        if attachment.read_bytes()[32:34] == b'["':
            flip_a_byte(attachment)
    path.touch()
    again = build(settings)
    assert (again.published, again.files_parsed) == (False, 1)
    assert "Corrupt cache" in again.repairs[0]

    table.loc[5, "PGA_rotd50"] *= 1.01
    table.to_parquet(path)
    assert build(settings).release.diff["records"]["changed"] == [table["record_id"][5]]


@pytest.mark.slow
def test_the_building_process_holds_no_more_for_more_measures(tmp_path):
    def peak(periods):
        table_of(path := tmp_path / f"{len(periods)}.parquet", 24_000, periods)
        settings = settings_of(path, tmp_path / f"out-{len(periods)}", ims=["PGA"])
        tracemalloc.start()
        try:
            assert build(settings, mapper).release.measures["SA"].sizes["period"] == len(periods)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def mapper(work, jobs, label):
        return pool.map(work, jobs)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        few, many = peak(PEER_PERIODS[:12]), peak(PEER_PERIODS[:105])
    assert many - few < 0.2 * 24_000 * (105 - 12) * 8
