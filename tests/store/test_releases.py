"""The commands over an output with three releases."""

import hashlib
import json
import os
import shutil

import pandas as pd
import pytest

from husid import open_release
from husid.errors import HusidError, UsageError
from husid.store.diff import compare
from husid.store.gc import collect_garbage, find_garbage
from husid.store.output import Output
from husid.store.segments import list_segments
from husid.store.verify import verify_output
from husid.store.versions import checksums, list_versions
from tests.build.database import Database, flip_a_byte

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    db = Database(tmp_path_factory.mktemp("history"), [1, 2])
    db.build()
    db.add(3)
    db.build()
    db.remove(3)
    db.add(4)
    db.describe(1, vs30=760)
    db.build(run={"allow_loss": True})
    return db


@pytest.fixture
def copy(history, tmp_path):
    return shutil.copytree(history.out, tmp_path / "out")


def test_diff_lists_records_and_equals_the_stored_one(cli, history):
    shown = json.loads(cli("diff", history.out, "v2", "v3", "--json").stdout)
    assert shown == open_release(history.out).diff
    records = shown["records"]
    assert (records["added"], records["removed"], records["changed"]) == (
        ["RSN4"],
        ["RSN3"],
        ["RSN1"],
    )
    assert records["changed_columns"]["vs30"] == 1
    assert "It has v1, v2, v3" in cli("diff", history.out, "v1", "v9", status=2).stderr


def test_diff_gives_shifts_in_standard_errors(simulated_out, tmp_path):
    old = open_release(simulated_out)
    edited = shutil.copytree(old.location, tmp_path / "edited")
    path = min(edited.glob("models/*.json"))
    fit = json.loads(path.read_text())
    fit["coefficients"]["c2"]["value"] -= 2 * fit["coefficients"]["c2"]["se"]
    path.write_text(json.dumps(fit))
    table = old.table("correlations")
    table.loc[(table.im_1 == "PGA") & (table.im_2 == "RSD575"), "rho"] += 0.25
    table.to_parquet(edited / "correlations.parquet")
    changes = compare(old, open_release(edited))
    moved = {c["name"]: c["shift_se"] for c in changes["coefficients"] if c["shift_se"]}
    assert moved == {"c2": pytest.approx(-2)}
    (shift,) = changes["correlations"]["largest"]
    assert (shift["im_1"], shift["im_2"], shift["shift"]) == ("PGA", "RSD575", pytest.approx(0.25))


def test_verify_names_what_is_wrong(cli, copy):
    flip_a_byte(copy / "releases/v1/exclusions.parquet")
    (copy / "releases/v2/report.html").unlink()
    shown = cli("verify", copy, status=1).stdout
    assert "exclusions.parquet differs from its checksum" in shown
    assert "report.html is missing" in shown and "v3: sound" in shown


def test_verify_compares_with_the_sources(history):
    assert verify_output(Output(history.out), "v3", sources=True) == {"v3": []}
    problems = "\n".join(verify_output(Output(history.out), "v2", sources=True)["v2"])
    assert "STA000.AT2 is gone" in problems and "flatfile.csv has changed" in problems


def test_gc_removes_only_what_no_kept_release_needs(cli, copy):
    output = Output(copy)
    (copy / "waveforms/notes.txt").write_text("a user's own")
    assert {g.reason for g in find_garbage(output)} == {"unused cache"}
    before = output.files("")
    assert "releases/v2" in cli("gc", copy, "--keep", 1, "--pin", "v1", "--dry-run").stdout
    assert output.files("") == before
    traces = {v: open_release(copy, v).table("waveforms") for v in ("v1", "v3")}
    needed = {segment for table in traces.values() for segment in table["segment"]}
    assert set(list_segments(output)) > needed
    collect_garbage(output, keep=1, pins=["v1"])
    assert list_versions(output) == ["v1", "v3"]
    assert set(list_segments(output)) == needed
    assert verify_output(output) == {"v1": [], "v3": []}
    assert (copy / "waveforms/notes.txt").exists()


def test_gc_refuses_what_it_cannot_judge(copy, tmp_path):
    with pytest.raises(HusidError, match="not an output"):
        collect_garbage(Output(tmp_path))
    with pytest.raises(UsageError, match="no release v7"):
        collect_garbage(Output(copy), keep=1, pins=["v7"])
    (copy / "releases/v2/manifest.json").unlink()
    with pytest.raises(HusidError, match="lost its manifest"):
        collect_garbage(Output(copy))


def test_asking_for_no_records_gives_none(history):
    assert list(open_release(history.out).records([])) == []


def test_a_release_opens_by_version_or_by_its_own_folder(history):
    assert open_release(history.out, 1).version == "v1"
    assert open_release(history.out / "releases/v2").record("RSN3").metadata["vs30"] == 400


def test_tables_are_read_as_pandas_reads_them(history):
    release = open_release(history.out)
    for name in release.table_names:
        path = f"{release.location}/{name}.parquet"
        whole = pd.read_parquet(path)
        pd.testing.assert_frame_equal(release.table(name), whole)
        for columns in ([], list(whole)[:1:-2]):
            expected = pd.read_parquet(path, columns=columns)
            pd.testing.assert_frame_equal(release.table(name, columns), expected)
    with pytest.raises(ValueError, match="no_such"):
        release.table("flatfile", ["record_id", "no_such"])


def test_checksums_flush_each_file_as_released(tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(b"abc")
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    entry = {"sha256": hashlib.sha256(b"abc").hexdigest(), "size": 3}
    assert checksums(tmp_path) == {"file": entry}
    assert flushed == [(tmp_path / "file").stat().st_ino]
