import os
import shutil

import numpy as np
import pytest

from husid.build.gates import LossError
from husid.build.pipeline import build
from husid.errors import UsageError
from husid.settings.load import load_settings
from husid.store.output import Output
from husid.store.verify import verify_output
from husid.store.versions import list_versions, read_latest
from tests.build.database import assert_same_numbers, samples_of


def work(result):
    return result.release.version, result.published, result.files_parsed, result.records_measured


def test_only_what_depends_on_a_change_is_redone(db):
    assert work(db.build()) == ("v1", True, 13, 4)
    assert work(db.build()) == ("v1", False, 0, 0)
    db.add(5)
    assert work(db.build()) == ("v2", True, 4, 1)
    db.add(2, edition=1)
    changed = db.build()
    assert work(changed) == ("v3", True, 3, 1)
    assert changed.release.diff["records"]["changed"] == ["RSN2"]
    db.describe(3, vs30=760)
    assert work(db.build()) == ("v4", True, 1, 0)
    near = {"where": {"rrup": {"max": 13}}}
    selected = db.build(selection=near)
    assert work(selected) == ("v5", True, 0, 0)
    assert selected.release.manifest["counts"]["selected"] == 3
    periods = db.build(measures={"periods": [0.5]})
    assert work(periods) == ("v6", True, 0, 5)
    assert "SA(0.5)_rotd50" in periods.release.flatfile
    back = db.build()
    assert work(back) == ("v7", True, 0, 0)
    assert_same_numbers(back.release, db.build(db.root / "cold", run={"batch_mb": 50}).release)


def test_moved_and_touched_files_and_a_deleted_cache_give_no_release(db):
    db.build()
    (db.data / "moved").mkdir()
    db.path(1).rename(db.data / "moved" / db.path(1).name)
    db.path(2).touch()
    assert work(db.build()) == ("v1", False, 0, 0)
    assert verify_output(Output(db.out), sources=True) == {"v1": []}
    shutil.rmtree(db.out / "cache")
    assert work(db.build()) == ("v1", False, 13, 0)


def test_a_change_that_keeps_the_size_and_time_is_noticed(db):
    db.build()
    before = db.path(1).stat()
    db.add(1, edition=1)
    os.utime(db.path(1), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert db.path(1).stat().st_size == before.st_size
    stored = db.build().release.record("RSN1").samples["h1"]
    np.testing.assert_array_equal(stored, samples_of(1, "000", 1).astype("float32"))


def test_a_bad_file_is_rejected_and_spares_the_rest(db):
    db.path(1, "-UP").write_bytes(db.path(1, "-UP").read_bytes()[:900])
    (db.data / "empty.AT2").touch()
    (db.data / "dangling.AT2").symlink_to("nowhere")
    release = db.build().release
    rejected = [os.path.basename(path) for path in release.table("rejected")["path"]]
    assert sorted(rejected) == [db.path(1, "-UP").name, "dangling.AT2", "empty.AT2"]
    row = release.flatfile.set_index("record_id").loc["RSN1"]
    assert row["PGA_h1"] == pytest.approx(abs(samples_of(1, "000")).max())
    assert row["selected"] and np.isnan(row["PGA_v"])
    assert len(release.table("inputs")) == len(list(db.data.iterdir()))


def test_waveforms_win_over_the_providers_measures_and_a_gap_is_told(db):
    peak = abs(samples_of(2, "000")).max()
    rows = ["record_id,event_id,mag,rrup,PGA_h1,SA(3.0)_rotd50", "RSN1,E1,7,11,2.5,0.1"]
    rows += [f"RSN2,E0,6,12,{peak},0.1", "RSN9,E1,7,19,0.3,0.1"]
    (db.data / "provider.csv").write_text("\n".join(rows) + "\n")
    release = db.build().release
    flatfile = release.flatfile.set_index("record_id")
    assert flatfile["measures_source"][["RSN1", "RSN9"]].tolist() == ["computed", "provider"]
    assert flatfile["PGA_h1"]["RSN1"] == pytest.approx(abs(samples_of(1, "000")).max())
    assert flatfile["SA(3.0)_rotd50"].dropna().to_dict() == {"RSN9": 0.1}
    assert release.table("warnings").query("column == 'PGA_h1'")["record_id"].tolist() == ["RSN1"]


@pytest.mark.parametrize("gone", ["RSN[12]_*", "*090.AT2", "flatfile.csv", "*"])
def test_a_build_that_loses_much_is_not_published_unless_allowed(db, gone):
    db.build()
    for path in db.data.glob(gone):
        path.unlink()
    with pytest.raises(LossError, match="--allow-loss"):
        db.build()
    assert list_versions(Output(db.out)) == ["v1"]
    db.build(run={"allow_loss": True})
    assert read_latest(Output(db.out)) == "v2"
    assert verify_output(Output(db.out)) == {"v1": [], "v2": []}


def test_no_records_is_an_error_that_gives_the_causes(tmp_path):
    (tmp_path / "empty.AT2").touch()
    settings = {"sources": [str(tmp_path / "empty.AT2")], "out": str(tmp_path / "out")}
    with pytest.raises(LossError, match=r"No records(.|\n)*empty\.AT2: .*empty"):
        build(load_settings(None, settings))
    assert not (tmp_path / "out/latest.json").exists()


def test_an_output_inside_the_sources_is_not_read_and_one_over_them_is_refused(db):
    db.build(db.data / "out")
    assert not db.build(db.data / "out").published
    with pytest.raises(UsageError, match="would write into the source"):
        db.build(db.data)
    (db.data / "more").mkdir()
    db.path(1).rename(db.data / "more" / db.path(1).name)
    with pytest.raises(UsageError, match="would write into the source"):
        db.build(db.data / "more")


def test_losing_the_table_of_the_providers_measures_is_a_loss(db):
    db.describe(9, vs30=400)
    (db.data / "provider.csv").write_text("record_id,event_id,mag,PGA_rotd50\nRSN9,E1,7,0.3\n")
    db.build()
    (db.data / "provider.csv").unlink()
    with pytest.raises(LossError, match="RSN9"):
        db.build()
