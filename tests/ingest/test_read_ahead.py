"""Files that are brought from the disk before their turn."""

import os

import numpy as np
import pytest

from husid.build.read_task import hash_files
from husid.ingest import read_ahead as module
from husid.ingest.files import FileEntry, find_files
from husid.ingest.read_ahead import read_ahead
from husid.store.keys import sha256

pytestmark = pytest.mark.skipif(not hasattr(os, "RWF_NOWAIT"), reason="only Linux reads ahead")

SIZES = [1, 4095, 4096, 4097, 0, 70_000, *range(9000, 60_000, 1700), 2**16 - 1, 2**16]


@pytest.fixture
def contents(tmp_path, monkeypatch):
    """Files for many runs, which all seem to be on the disk alone."""
    monkeypatch.setattr(module, "_RUN_BYTES", 2**16)
    monkeypatch.setattr(module, "_in_memory", lambda file: False)
    rng = np.random.default_rng(0)
    made = [rng.bytes(size) for size in SIZES]
    for index, data in enumerate(made):
        (tmp_path / f"{index:02}").write_bytes(data)
    return made


@pytest.mark.parametrize("page", [4096, 1])
def test_each_file_comes_whole_unless_it_is_empty_or_large(tmp_path, monkeypatch, contents, page):
    # The system refuses direct reads of an odd size, as some file systems refuse all.
    monkeypatch.setattr(module, "_PAGE", page)
    expected = [data if 0 < len(data) < 2**16 else None for data in contents]
    assert list(read_ahead(find_files([str(tmp_path)]))) == expected


def test_files_that_changed_since_they_were_listed_are_read_again(tmp_path, contents):
    files = find_files([str(tmp_path)])
    changed = {1: b"short", 2: contents[2] + b"more", 3: contents[3][::-1]}
    for index, data in changed.items():
        (tmp_path / "new").write_bytes(data)
        os.replace(tmp_path / "new", files[index].path)
    os.remove(files[6].path)
    os.remove(files[7].path)
    os.mkfifo(files[7].path)
    expected = [sha256(changed.get(at, data)) for at, data in enumerate(contents)]
    assert [digest for *_, digest in hash_files(files)] == expected[:6] + expected[8:]


def test_what_is_in_memory_or_remote_is_left_to_the_usual_way(tmp_path, monkeypatch, contents):
    monkeypatch.setattr(module, "_in_memory", lambda file: True)
    assert not any(read_ahead(find_files([str(tmp_path)])))
    assert list(read_ahead([FileEntry("memory://a", 5, "")])) == [None]
    assert list(read_ahead([])) == []
