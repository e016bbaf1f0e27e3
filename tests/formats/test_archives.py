import bz2
import gzip
import lzma
import zipfile

import pytest

from husid.formats import archives, limits
from tests.formats.waveforms.samples import at2, motion, read_all, read_one, refusal, tarred, zipped

FILES = {"a/one.AT2": at2(motion(1)), "two.AT2": at2(motion(2))}


def kinds(data):
    return {reading.member: reading.kind for reading in read_all(data)}


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("pack", [zipped, tarred])
def test_members_are_read_as_the_files_are(pack, compress):
    readings = read_all(compress(pack(FILES)))
    assert {reading.member: reading.traces for reading in readings} == {
        name: read_one(content).traces for name, content in FILES.items()
    }


def test_nested_names():
    data = zipped({"in.tar.gz": gzip.compress(tarred({"x.gz": gzip.compress(FILES["two.AT2"])}))})
    assert kinds(data) == {"in.tar.gz::x.gz": "waveform"}


def test_names_never_become_paths(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    files = {"../out.AT2": FILES["two.AT2"], str(tmp_path / "abs.AT2"): FILES["two.AT2"]}
    for data in zipped(files), tarred(files):
        assert kinds(data) == dict.fromkeys(files, "waveform")
    assert list(tmp_path.rglob("*")) == [tmp_path / "work"]
    assert kinds(tarred({"link": None})) == {"link": "rejected"}


def test_a_damaged_member_spares_the_others():
    data = zipped(FILES, zipfile.ZIP_STORED).replace(b"Testville", b"Bestville", 1)
    assert kinds(data) == {"a/one.AT2": "rejected", "two.AT2": "waveform"}


def test_cut_archives_say_so():
    assert "truncated" in refusal(zipped(FILES)[:-30])
    assert "truncated" in refusal(gzip.compress(FILES["two.AT2"])[:-30])
    first = tarred(FILES)[: 512 + -(-len(FILES["a/one.AT2"]) // 512) * 512]
    assert kinds(first) == {"a/one.AT2": "waveform", "": "rejected"}
    assert "empty" in refusal(zipped({}))


def test_nesting_is_limited():
    data = FILES["two.AT2"]
    for _ in range(limits.MAX_NESTING):
        data = gzip.compress(data)
    assert read_one(data).kind == "waveform"
    assert "nested" in refusal(gzip.compress(data))


def test_expansion_is_limited_across_levels():
    half = gzip.compress(bytes(limits.FREE_EXPANDED_BYTES // 8), 6) * 5
    assert "expands past the limit" in refusal(half * 2)
    assert "expands past the limit" in refusal(zipped({"a": half, "b": half}))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_too_many_members_are_refused_from_their_count(monkeypatch, pack):
    data = pack(dict.fromkeys("abc", b"x"))
    for opener in ("zipfile.ZipFile", "tarfile.open"):
        monkeypatch.setattr(opener, None)
    with pytest.raises(archives.OverLimit, match="members"):
        list(
            archives.members(
                data, "zip" if pack is zipped else "tar", archives.Budget(99, members=2)
            )
        )
