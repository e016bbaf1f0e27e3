"""The server and the cluster stay on loopback, and end with the run however it ends."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from husid import open_release
from tests.build.database import Database, assert_same_numbers
from tests.flows.processes import family, is_running, listeners, started, tool, until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("ending", ["done", "ctrl-c", "kill"])
def test_demo_leaves_nothing_running(tmp_path, ending):
    log, scratch = tmp_path / "log", tmp_path / "tmp"
    scratch.mkdir()
    command = [tool("husid"), "demo", "--records", 40, "--workers", 1]
    members, addresses = set(), set()
    with started(command, log, TMPDIR=str(scratch)) as demo:

        def watch():
            members.update(family(demo.pid))
            addresses.update(listeners(members))
            return demo.poll() is not None or (ending != "done" and "find" in log.read_text())

        until(watch, "the flow")
        if ending == "ctrl-c":
            os.killpg(demo.pid, signal.SIGINT)
        elif ending == "kill":
            demo.kill()
        status = demo.wait(300)
        until(lambda: not any(map(is_running, members)), "the server and workers to end")
    assert len(members) >= 3 and len(addresses) >= 3
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    assert status == {"done": 0, "ctrl-c": 130, "kill": -signal.SIGKILL}[ending]
    assert "Traceback" not in log.read_text()
    assert (tmp_path / "husid-demo/out/latest.json").exists() == (ending == "done")
    if ending == "done":
        assert "The data are simulated" in log.read_text()
    if ending != "kill":
        assert list(scratch.iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_a_local_worker_that_dies_is_replaced(tmp_path):
    db, log = Database(tmp_path), tmp_path / "log"
    with started([tool("husid"), "run", db.settings_file(), "--workers", 1], log) as run:

        def copies():
            parent, *children = family(run.pid)
            with suppress(psutil.NoSuchProcess):
                return [child for child in children if child.cmdline() == parent.cmdline()]

        until(lambda: "find" in log.read_text(), "the build")
        (worker,) = copies()
        worker.kill()
        assert run.wait(300) == 0
    assert_same_numbers(open_release(db.out), db.build(tmp_path / "serial").release)


def test_a_run_ends_when_no_one_reads_its_progress_any_more(tmp_path):
    command = [tool("husid"), "run", Database(tmp_path).settings_file(), "--workers", "1"]
    run = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        assert any(line.startswith("analyse") for line in run.stderr)
        members = family(run.pid)
        run.stderr.close()
        until(lambda: not any(map(is_running, members)), "the run to end", 60)
    finally:
        run.kill()
        run.wait()


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("husid_flows.cli", {"numpy", "pandas", "prefect", "pydantic"}),
        ("husid_flows.launch", {"prefect", "distributed", "numba", "scipy", "matplotlib"}),
        ("husid_flows.worker, husid_flows.stages", {"prefect", "obspy"}),
    ],
)
def test_slow_imports_stay_where_they_are_needed(module, unwanted):
    code = f"import sys, {module}; print(*sys.modules)"
    assert not unwanted & set(
        subprocess.check_output([sys.executable, "-c", code], text=True).split()
    )
