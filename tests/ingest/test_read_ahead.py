"""Files that are brought from the disk before their turn."""

import os
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from husid.build.read_task import hash_files
from husid.ingest import read_ahead as module
from husid.ingest.aio import Room
from husid.ingest.files import FileEntry, find_files
from husid.ingest.read_ahead import read_ahead
from husid.store.keys import sha256

pytestmark = pytest.mark.skipif(not hasattr(os, "RWF_NOWAIT"), reason="only Linux reads ahead")

SIZES = [1, 4095, 4096, 4097, 0, 70_000, *range(9000, 60_000, 1700), 2**16 - 1, 2**16]


@pytest.fixture
def contents(tmp_path, monkeypatch):
    """Files for many runs, which all seem to be on the disk alone."""
    monkeypatch.setattr(module, "_RUN_BYTES", 2**16)
    monkeypatch.setattr(module, "_SPARE", defaultdict(list))
    monkeypatch.setattr(module, "_in_memory", lambda file: False)
    rng = np.random.default_rng(0)
    made = [rng.bytes(size) for size in SIZES]
    for index, data in enumerate(made):
        (tmp_path / f"{index:02}").write_bytes(data)
    return made


def can_read_directly(path):
    try:
        Room(4096, 1)
        os.close(os.open(path, os.O_DIRECT))
    except OSError:
        return False
    return True


def test_each_file_comes_whole_unless_it_is_empty_or_large(tmp_path, monkeypatch, contents):
    files = find_files([str(tmp_path)])
    if not can_read_directly(files[0].path):
        pytest.skip("this system or its temporary folder has no direct asynchronous reads")
    expected = [data if 0 < len(data) < 2**16 else None for data in contents]
    descriptors = len(os.listdir("/proc/self/fd"))
    next(abandoned := read_ahead(files[::-1]))
    abandoned.close()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(list, map(read_ahead, [files] * 9))) == [expected] * 9
    assert len(os.listdir("/proc/self/fd")) == descriptors
    monkeypatch.setattr(module, "_RUN_FILES", 2)
    assert list(read_ahead(files)) == expected


@pytest.mark.parametrize("refused", ["the reads", "the room"])
def test_what_the_system_refuses_is_read_as_usual(tmp_path, monkeypatch, contents, refused):
    files = find_files([str(tmp_path)])
    assert len(hash_files(files[::-1])) == len(files)  # The rooms now hold other files' bytes.
    if refused == "the reads":
        monkeypatch.setattr(module, "_PAGE", 1)  # Direct ones cannot be of an odd size.
    else:
        module._SPARE.clear()
        monkeypatch.setattr(module, "_RUN_FILES", 2**30)
    assert [digest for *_, digest in hash_files(files)] == list(map(sha256, contents))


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
