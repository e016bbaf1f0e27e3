import errno
import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from husid import open_release
from husid.build import read_task
from husid.build.gates import LossError
from husid.build.pipeline import build
from husid.errors import HusidError
from husid.publish.exports.targets import export
from husid.store import retry
from husid.store.gc import collect_garbage
from husid.store.lock import locked
from husid.store.output import Output
from husid.store.segments import find_damage, list_segments
from husid.store.verify import verify_output
from tests.build.crash import build_and_die
from tests.build.database import assert_same_numbers, flip_a_byte, samples_of


def assert_sound(db):
    assert not any(verify_output(Output(db.out), sources=True).values())


def chunk_of(db):
    return min(db.out.glob("waveforms/*.zarr/acceleration/c/0"))


def test_a_kill_at_each_change_to_the_disk_leaves_a_whole_release_and_the_next_run_resumes(db):
    db.build()
    db.add(5)
    cold = db.build(db.root / "cold").release
    shutil.copytree(db.out, db.root / "before")
    fatal = 0
    while build_and_die(db.settings(run={"batch_mb": 50}), fatal):
        assert not any(verify_output(Output(db.out)).values())
        assert len(open_release(db.out).flatfile) in (4, 5)
        resumed = db.build().release
        assert resumed.version == open_release(db.out).version == "v2"
        assert_same_numbers(resumed, cold)
        shutil.rmtree(db.out)
        shutil.copytree(db.root / "before", db.out)
        fatal += 1
    assert fatal >= 7


def test_work_done_before_a_kill_is_not_done_again(db):
    assert build_and_die(db.settings(), "v1")
    resumed = db.build()
    assert (resumed.published, resumed.files_parsed, resumed.records_measured) == (True, 0, 0)
    assert not list(db.out.glob(".staging/*"))


@pytest.mark.parametrize("where", [(Path, "write_bytes"), (os, "fsync")])
def test_a_full_disk_is_named_and_costs_nothing(db, monkeypatch, where):
    db.build()
    db.add(5)

    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(*where, full)
        with pytest.raises(HusidError, match="the disk is full"):
            db.build()
    assert verify_output(Output(db.out)) == {"v1": []}
    assert not list(db.out.glob(".staging/*"))
    assert db.build().release.version == "v2"


def test_every_file_is_on_the_disk_before_its_release_appears(db, monkeypatch):
    flushed, fsync = set(), os.fsync

    def noting(descriptor):
        if not (db.out / "releases/v1").exists():
            flushed.add((os.fstat(descriptor).st_ino, os.fstat(descriptor).st_size))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    db.build()
    files = [path.stat() for path in (db.out / "releases/v1").rglob("*") if path.is_file()]
    assert len(files) > 20
    assert {(file.st_ino, file.st_size) for file in files} <= flushed


def test_a_corrupt_cache_is_named_and_redone(db):
    db.build()
    for path in db.out.glob("cache/*/*"):
        flip_a_byte(path)
    db.add(5)
    result = db.build()
    assert "Corrupt cache" in result.repairs[0]
    assert result.records_measured == 5
    assert_same_numbers(result.release, db.build(db.root / "cold").release)
    assert db.build(run={"rehash": True}).repairs == []


@pytest.mark.parametrize(
    "damage", [flip_a_byte, Path.unlink, lambda chunk: shutil.rmtree(chunk.parents[2])]
)
def test_a_damaged_segment_is_named_and_restored(db, damage):
    db.build()
    chunk = chunk_of(db)
    damage(chunk)
    assert chunk.parents[2].name in verify_output(Output(db.out))["v1"][0]
    result = db.build()
    assert chunk.parents[2].name in result.repairs[0]
    assert not result.published and 0 < result.files_parsed < 13
    assert_sound(db)
    collect_garbage(Output(db.out))
    for number in db.vs30:
        stored = open_release(db.out).record(f"RSN{number}").samples["h2"]
        np.testing.assert_array_equal(stored, samples_of(number, "090").astype("float32"))


def test_a_repair_keeps_the_sound_traces_that_only_an_older_release_has(db):
    whole = {"batch_mb": 50}
    db.build(run=whole)
    db.add(4, edition=1)
    db.build(run=whole)
    old = open_release(db.out, "v1")
    segment = old.table("waveforms")["segment"][0]
    (db.out / f"waveforms/{segment}.zarr/zarr.json").write_text("{")
    assert "is corrupt" in db.build(run=whole).repairs[0]
    collect_garbage(Output(db.out))
    np.testing.assert_array_equal(
        old.record("RSN4").samples["h1"], samples_of(4, "000").astype("f4")
    )


def test_a_fault_of_the_machine_is_not_taken_for_damage(db, monkeypatch):
    def out_of_descriptors(*arguments, **options):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

    db.build()
    monkeypatch.setattr(Path, "read_bytes", out_of_descriptors)
    with pytest.raises(OSError, match="open files"):
        find_damage(Output(db.out), list_segments(Output(db.out))[0])


def test_gc_after_a_deleted_cache_costs_no_more_reading(db):
    db.build()
    shutil.rmtree(db.out / "cache")
    db.build(run={"batch_mb": 50})
    collect_garbage(Output(db.out))
    result = db.build(run={"batch_mb": 50})
    assert (result.repairs, result.files_parsed) == ([], 0)


def test_the_loss_gate_holds_when_the_latest_release_is_damaged(db):
    db.build()
    (db.out / "releases/v1/report.html").write_text("saved again from a browser")
    db.remove(1)
    with pytest.raises(LossError):
        db.build()


def test_rot_that_leaves_the_times_alone_never_reaches_a_measure(db):
    db.build()
    before = chunk_of(db).stat()
    flip_a_byte(chunk_of(db))
    os.utime(chunk_of(db), ns=(before.st_atime_ns, before.st_mtime_ns))
    other = {"periods": [0.5]}
    result = db.build(measures=other)
    assert "is corrupt" in result.repairs[0]
    assert_same_numbers(result.release, db.build(db.root / "cold", measures=other).release)
    assert_sound(db)


def test_a_damaged_latest_release_is_replaced_and_not_rewritten(db):
    db.build()
    flip_a_byte(db.out / "releases/v1/flatfile.parquet")
    result = db.build()
    assert "flatfile.parquet is missing or differs from its checksum" in result.repairs[0]
    found = verify_output(Output(db.out))
    assert found["v1"] and found["v2"] == []


def test_a_newer_format_is_refused(db):
    db.build()
    path = db.out / "releases/v1/manifest.json"
    path.write_text(json.dumps({"format_version": 99}))
    for action in (db.build, lambda: open_release(db.out), lambda: collect_garbage(Output(db.out))):
        with pytest.raises(HusidError, match=r"format 99.*Upgrade"):
            action()


def while_reading(monkeypatch, path, action):
    """Do something each time that a file has just been read."""
    load = read_task.load_bytes

    def load_then_act(entry):
        data = load(entry)
        if entry.path == str(path):
            action()
        return data

    monkeypatch.setattr(read_task, "load_bytes", load_then_act)


def test_a_file_replaced_while_it_is_read_is_read_again(db, monkeypatch):
    editions = [1]
    while_reading(monkeypatch, db.path(1), lambda: editions and db.add(1, editions.pop()))
    stored = db.build().release.record("RSN1").samples["h1"]
    np.testing.assert_array_equal(stored, samples_of(1, "000", 1).astype("float32"))


def test_a_file_that_keeps_changing_is_rejected_until_it_rests(db, monkeypatch):
    path = db.path(1)
    with monkeypatch.context() as patch:
        while_reading(patch, path, lambda: path.write_text(path.read_text() + "\n"))
        assert "kept changing" in db.build().release.table("rejected")["reason"].item()
    assert db.build().release.table("rejected").empty


@pytest.mark.parametrize(("code", "attempts"), [(errno.EIO, 3), (errno.EACCES, 1)])
def test_only_passing_errors_are_retried(db, monkeypatch, code, attempts):
    seen = []

    def fail_twice():
        seen.append(code)
        if len(seen) < 3:
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(retry, "PAUSES", (0, 0, 0))
    while_reading(monkeypatch, db.path(1), fail_twice)
    rejected = db.build().release.table("rejected")
    assert len(seen) == attempts
    assert len(rejected) == (code == errno.EACCES)


def test_a_second_run_and_gc_leave_a_running_build_alone(db):
    refused = []

    def stage(name, work):
        for other in (db.build, lambda: collect_garbage(Output(db.out))):
            with pytest.raises(HusidError, match=f"in use by another run .process {os.getpid()}"):
                other()
            refused.append(name)
        return work()

    build(db.settings(), stage=stage)
    assert "publish" in refused
    assert_sound(db)


def test_a_run_waits_its_turn(db):
    output = Output(db.out)
    output.prepare()
    first = locked(output, 0)
    first.__enter__()
    result = build(
        db.settings(run={"wait_s": 60}), on_wait=lambda _: first.__exit__(None, None, None)
    )
    assert result.published


def test_a_segment_that_only_releases_know_is_checked_and_restored(db):
    run = {"batch_mb": 50, "allow_loss": True}
    db.build(run=run)
    chunk = chunk_of(db)
    db.remove(1)
    db.build(run=run)
    shutil.rmtree(db.out / "cache")
    db.build(run=run)
    # Bytes that no trace outlives, so that what is lost for good is known.
    chunk.write_bytes(b"rot")
    repairs = db.build(run=run | {"rehash": True}).repairs
    assert chunk.parents[2].name in repairs[0]
    assert repairs[1].startswith("v1: ") and "waveforms of RSN1." in repairs[1]
    found = verify_output(Output(db.out))
    assert found["v2"] == [] and "RSN1" in found["v1"][0]
    db.add(1)
    db.build(run=run)
    assert_sound(db)


def test_a_file_system_without_flock_is_refused(db, monkeypatch):
    def missing(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", missing)
    with pytest.raises(HusidError, match="without locks"):
        db.build()


def test_a_users_own_form_reaches_workers_that_cannot_see_its_file(db):
    form = db.root / "mine.py"
    form.write_text("def median(rrup, a=0.0, b=0.0):\n    return a + b * rrup\n")
    rows = [
        f"R{n},E{n % 6},S{n},6,{5 + n},400,{0.1 + 0.03 * (n % 6) + 0.01 * (n % 7)}"
        for n in range(42)
    ]
    header = "record_id,event_id,station_id,mag,rrup,vs30,PGA_geomean"
    (db.data / "flatfile.csv").write_text("\n".join([header, *rows]) + "\n")

    def elsewhere(work, jobs, label):
        sent = pickle.dumps((work, jobs))
        hidden = form.rename(form.with_suffix(".away"))
        try:
            return iter(list(map(*pickle.loads(sent))))
        finally:
            hidden.rename(form)

    settings = db.settings(fit={"models": [{"form": f"{form}:median", "ims": ["PGA"]}]})
    release = build(settings, elsewhere).release
    assert set(release.models) & set(release.residuals["model"])


def test_an_export_to_a_full_disk_names_its_folder(db, monkeypatch):
    def full(request):
        Path("/dev/full").write_text("table")

    monkeypatch.setattr("husid.publish.exports.csv.write", full)
    with pytest.raises(HusidError, match=r"tables could not be written: the disk is full"):
        export(db.build().release, "csv", db.root / "tables")
