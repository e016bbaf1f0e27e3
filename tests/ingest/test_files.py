import os

import fsspec
import pytest

from husid.errors import InputError, UsageError
from husid.formats.limits import MAX_FILE_BYTES
from husid.ingest.files import FileEntry, find_files, load_bytes, stat_file
from husid.settings.read import ReadSettings

NAMES = ("b", "a/x", ".hidden", ".git/config", "old/.husid", "old/y", "out/z")


def test_outputs_hidden_folders_and_loops_are_not_entered(tmp_path):
    for name in NAMES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    found = find_files([str(tmp_path), str(tmp_path / "b")], exclude=[str(tmp_path / "out")])
    assert [load_bytes(entry) for entry in found] == [b".hidden", b"a/x", b"b"]


def test_urls_are_walked_alike(tmp_path):
    root = f"memory://{tmp_path.name}"
    for name in NAMES:
        with fsspec.open(f"{root}/{name}", "w") as stream:
            stream.write(name)
    found = find_files([root], exclude=[f"{root}/out"])
    assert [load_bytes(entry) for entry in found] == [b".hidden", b"a/x", b"b"]
    assert find_files([found[1].path]) == [found[1]]
    with pytest.raises(UsageError, match="does not exist"):
        find_files([f"{root}/nothing"])


def test_a_missing_source_gets_the_nearest_name(tmp_path):
    (tmp_path / "download").mkdir()
    with pytest.raises(UsageError, match="Did you mean 'download'"):
        find_files([str(tmp_path / "donwload")])


def test_the_stamp_sees_a_replacement_of_equal_size_and_time(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(name)
        os.utime(tmp_path / name, (1, 1))
    before = stat_file(str(tmp_path / "a"))
    (tmp_path / "b").replace(tmp_path / "a")
    assert stat_file(str(tmp_path / "a")) != before


def test_what_cannot_be_loaded_is_listed_and_says_why(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "gone")
    os.mkfifo(tmp_path / "pipe")
    link, pipe = find_files([str(tmp_path)])
    with pytest.raises(FileNotFoundError):
        load_bytes(link)
    with pytest.raises(InputError, match="not a regular file"):
        load_bytes(pipe)
    with pytest.raises(InputError, match="limit"):
        load_bytes(FileEntry(link.path, MAX_FILE_BYTES + 1, ""))


def test_options_by_pattern_survive_being_saved():
    files = [
        {"pattern": "*.sac", "unit": "Gal"},
        {"pattern": "net-b/*", "dt": 0.02, "unit": "m/s^2"},
    ]
    settings = ReadSettings(unit="g", dt=0.01, files=files)
    for each in settings, ReadSettings.model_validate_json(settings.model_dump_json()):
        paths = ("/d/x.txt", "/d/X.SAC", "/d/net-b/1/x.sac", "/d/subnet-b/x")
        options = [(each.for_path(path).unit, each.for_path(path).dt) for path in paths]
        assert options == [("g", 0.01), ("cm/s2", 0.01), ("m/s2", 0.02), ("g", 0.01)]
