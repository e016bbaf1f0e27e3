import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from husid.errors import UsageError
from husid.synthetic.database import write_database
from husid.synthetic.peer_files import format_samples


def digests(folder):
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file()
    }


def backwards(work, jobs, label):
    return reversed([work(job) for job in reversed(jobs)])


def test_bytes_depend_on_the_seed_and_not_on_the_mapper(tmp_path):
    write_database(tmp_path / "a", 52, seed=1)
    write_database(tmp_path / "b", 52, seed=1, mapper=backwards)
    write_database(tmp_path / "c", 52, seed=2)
    a, b, c = (digests(tmp_path / name) for name in "abc")
    assert a == b
    assert len(a) == 3 * 52 + 3
    assert not set(a.values()) & set(c.values())


@pytest.mark.parametrize("records", [1, 2, 7])
def test_every_file_says_that_it_is_simulated(tmp_path, records):
    assert write_database(tmp_path, records).records == records
    flatfile = pd.read_csv(tmp_path / "flatfile.csv")
    assert list(flatfile.record_id) == [f"RSN{900001 + i}" for i in range(records)]
    assert flatfile.simulated.all()
    assert json.loads((tmp_path / "truth.json").read_text())["simulated"]
    for path in [*tmp_path.rglob("*.AT2"), tmp_path / "_SearchResults.csv"]:
        assert b"SIMULATED" in path.read_bytes()[:100]


def test_the_same_database_is_kept_and_another_replaces_it_whole(tmp_path):
    write_database(tmp_path / "a", 9)
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert write_database(tmp_path / "a", 9).reused
    assert stamps == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    write_database(tmp_path / "a", 3, seed=5)
    write_database(tmp_path / "b", 3, seed=5)
    assert digests(tmp_path / "a") == digests(tmp_path / "b")


def test_an_interrupted_database_is_written_again(tmp_path):
    def interrupted(work, jobs, label):
        work(jobs[0])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_database(tmp_path, 3, mapper=interrupted)
    assert not write_database(tmp_path, 3).reused
    assert len(digests(tmp_path)) == 12


@pytest.mark.parametrize("name", ["flatfile.csv", "truth.json", "RSN1_HELENA.A_A-HMC180.AT2"])
def test_a_folder_of_other_files_is_refused(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(UsageError, match=name):
        write_database(tmp_path, 2)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "{}"}


def test_nothing_is_removed_beside_a_users_file(tmp_path):
    write_database(tmp_path, 2)
    (tmp_path / "SIM0001" / "notes.txt").write_text("mine")
    before = digests(tmp_path)
    with pytest.raises(UsageError, match=r"notes\.txt"):
        write_database(tmp_path, 3)
    assert digests(tmp_path) == before


@given(st.lists(st.floats(-50, 50), max_size=23))
def test_numbers_keep_seven_digits_in_fixed_fields(values):
    text = format_samples(np.array(values)).decode()
    assert [len(line) for line in text.splitlines()] == [
        15 * len(values[i : i + 5]) for i in range(0, len(values), 5)
    ]
    assert [float(token) for token in text.split()] == pytest.approx(values, rel=5.1e-7, abs=1e-30)


def test_command(cli, tmp_path):
    assert "simulated" in cli("synth", tmp_path / "a", "--records", 4, "--seed", 3).stdout
    write_database(tmp_path / "b", 4, seed=3)
    assert digests(tmp_path / "a") == digests(tmp_path / "b")
