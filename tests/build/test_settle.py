"""A build that leaves settled records alone gives what grouping every file anew does."""

import random
import shutil

import numpy as np
import pandas as pd
import pytest

from husid.build import ingest, pipeline
from husid.ingest import catalogue
from tests.build.database import Database, assert_same_numbers, flip_a_byte
from tests.formats.waveforms.samples import at2, at2_body, dyna, motion, zipped

pytestmark = pytest.mark.slow

M = [motion(seed) for seed in range(30)]
AWAY = {"station": "Valley Floor", "event": "Elsewhere, 5/6/1994"}
TWICE = {"station": "Two", "event": "Twice, 3/4/2005"}
NORTH = {"STREAM": "HNN"}
EVENTLESS = {"EVENT_ID": "", "EVENT_DATE_YYYYMMDD": "", "STATION_CODE": "LOW"}
TWO_SHOCKS = [np.diff([*each, *1e-3 * M[29], *1e-3 * M[28], *0.7 * each], 2) for each in M[20:22]]


def table(header, *rows):
    return "\n".join([header, *rows, ""]).encode()


FILES = {
    "RSN7_TEST_HIL090.AT2": at2(M[0], "90"),
    "RSN7_TEST_HIL180.AT2": at2(M[1], "180"),
    "RSN8_AWAY_VAL000.AT2": at2(M[2], "0", **AWAY),
    "RSN8_AWAY_VAL090.AT2": at2(M[3], "90", **AWAY),
    "RSN4_TEST_TWO000.AT2": at2(TWO_SHOCKS[0], "0", **TWICE),
    "RSN4_TEST_TWO090.AT2": at2(TWO_SHOCKS[1], "90", **TWICE),
    "esm/e": dyna(M[4], PROCESSING="automatic"),
    "esm/n": dyna(M[5], PROCESSING="automatic", **NORTH),
    "esm/eventless": dyna(M[6], **EVENTLESS),
    "kobe_EW.txt": at2_body(M[7]).encode(),
    "kobe_NS.txt": at2_body(M[8]).encode(),
    "download.zip": zipped(
        {
            "RSN5_ZIP_ZIP000.AT2": at2(M[9], "0", station="Zip"),
            "RSN5_ZIP_ZIP090.AT2": at2(M[10], "90", station="Zip"),
            "own.csv": table("record_id,mag", "RSN5,5.5"),
        }
    ),
    "more.zip": zipped({"RSN6_ZAP_ZAP000.AT2": at2(M[11], "0", station="Zap"), "README": b"Hi"}),
    "broken.AT2": at2(M[12])[:500],
}
CHANGES = {
    "a stranger": {"RSN20_NEW_NEW000.AT2": at2(M[13], "0", station="New")},
    "a late vertical": {"RSN7_TEST_HIL-UP.AT2": at2(M[14], "UP")},
    "a vertical by its header alone": {"up.AT2": at2(M[15], "UP", **AWAY)},
    "a vertical by its number alone": {"RSN7_TEST_HILDWN.AT2": at2_body(M[16]).encode()},
    "a vertical by its name alone": {"kobe_UD.txt": at2_body(M[17]).encode()},
    "a vertical for an archive": {"RSN5_ZIP_ZIP-UP.AT2": at2(M[18], "UP", station="Zip")},
    "a copy": {"0/RSN7_TEST_HIL090.AT2": FILES["RSN7_TEST_HIL090.AT2"]},
    "a copy of a rejected file": {"also-broken.AT2": FILES["broken.AT2"]},
    "bare samples of a record": {"mine.txt": at2_body(M[2]).encode()},
    "a rival for an id": {"x/RSN7_A000.AT2": at2(M[19], "0", station="Far", event="No, 1/1/2001")},
    "a namesake": {"other/kobe.txt": at2_body(M[22]).encode()},
    "two namesakes": {f"{n}/kobe.txt": at2_body(M[n]).encode() for n in (28, 29)},
    "an older edition": {"old/HIL000.AT2": at2(M[23], "0", event="Trial, 2/9/1971")},
    "a better version": {"esm/mp-e": dyna(M[24]), "esm/mp-n": dyna(M[25], **NORTH)},
    "another sensor": {"esm/hg": dyna(M[26], STREAM="HGE")},
    "an edit": {"RSN8_AWAY_VAL000.AT2": at2(M[27], "0", **AWAY)},
    "a loss": {"RSN8_AWAY_VAL090.AT2": None, "more.zip": None},
    "a table of files": {
        "files.csv": table("record_id,mag,file_h1,file_h2", "K1,6,kobe_NS.txt,kobe_EW.txt")
    },
    "a table of another record": {
        "names.csv": table("record_id,event_name,station_name", "RSN8,Chi-Chi,TCU068")
    },
    "a great magnitude": {"mag.csv": table("record_id,mag", "RSN4,7.9")},
    "a catalogue": {
        "events.csv": table(
            "event_id,event_time,hypo_lat,hypo_lon,hypo_depth,mag",
            "us1,2020-03-04T05:06:01,45,10,8,6.0",
        )
    },
}


class Folder(Database):
    def __init__(self, root):
        super().__init__(root, [])
        self.held = {}

    def hold(self, *changes):
        """Touch only the files that differ."""
        files = {n: content for each in (FILES, *changes) for n, content in each.items()}
        for name in files | self.held:
            path = self.data / name
            if files.get(name) is None:
                path.unlink(missing_ok=True)
            elif files[name] != self.held.get(name):
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(files[name])
        self.held = files

    def release(self, out=None, **read):
        options = {"unit": "g", "dt": 0.01} | read
        return self.build(out, read=options, run={"allow_loss": True}).release

    def check(self, **read):
        ours = self.release(**read)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(pipeline, "settle", lambda *arguments: arguments[-1])
            shutil.rmtree(self.root / "cold", ignore_errors=True)
            cold = self.release(self.root / "cold", **read)
        assert_same_numbers(ours, cold)
        for name in ("inputs", "warnings", "waveforms"):
            one, other = (
                each.table(name).drop(columns=["segment", "first"], errors="ignore")
                for each in (ours, cold)
            )
            pd.testing.assert_frame_equal(one, other)
        for part in ("notes", "counts"):
            assert ours.manifest[part] == cold.manifest[part]
        assert set(ours.table("waveforms")["segment"]) <= set(ours.manifest["segments"])
        # Samples are checked against their digests as they are loaded.
        records = ours.records(ours.table("waveforms")["record_id"].unique().tolist())
        assert len(list(records)) == ours.manifest["counts"]["computed"]


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path)
    folder.hold()
    folder.release()
    return folder


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_and_its_undoing(folder, change):
    folder.hold(CHANGES[change])
    folder.check()
    folder.hold()
    folder.check()


def test_many_changes_at_once(folder):
    rng, chosen = random.Random(0), set()
    for _ in range(10):
        chosen ^= set(rng.sample(sorted(CHANGES), 3))
        folder.hold(*(CHANGES[name] for name in sorted(chosen)))
        folder.check()


def test_other_settings_unsettle_all(folder):
    folder.check(dt=0.02)


def test_only_new_files_and_those_in_doubt_are_loaded_and_grouped(folder, monkeypatch):
    loaded, grouped = [], set()
    decode, make_part = ingest.decode, catalogue.make_part

    def decoding(cache, entry, **options):
        loaded.append(entry.size)
        return decode(cache, entry, **options)

    def making(path, *arguments):
        grouped.add(path.rpartition("/")[2][:5])
        return make_part(path, *arguments)

    monkeypatch.setattr(ingest, "decode", decoding)
    monkeypatch.setattr(catalogue, "make_part", making)
    folder.hold(CHANGES["a stranger"])
    folder.release()
    # Whether RSN4's second shock makes it unfit depends on its magnitude.
    assert grouped == {"RSN20", "RSN4_"}
    assert len(loaded) == 4  # Those three files, and the archive with a table.


@pytest.mark.parametrize("lost", ["state/settled", "readings/*", "measures/*"])
def test_damage_to_the_cache_only_costs_work(folder, lost):
    for path in (folder.out / "cache").glob(lost):
        flip_a_byte(path)
    folder.hold(CHANGES["a stranger"])
    folder.check()
