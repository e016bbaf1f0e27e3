"""Which Prefect server a run uses, and that it can reach it."""

import os
import re
import socket

import httpx
import pytest

from husid.errors import HusidError
from husid_flows.local_server import prefect_server
from tests.build.test_urls import web


@pytest.fixture
def environment(monkeypatch, tmp_path):
    """This process's own, without Prefect's or a proxy's variables."""
    before = dict(os.environ)
    for name in before:
        if name.startswith("PREFECT_") or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield os.environ
    os.environ.clear()
    os.environ.update(before)


@pytest.mark.slow
@pytest.mark.parametrize("active", ["ours", "none"])
def test_a_server_in_the_active_profile_is_used(environment, tmp_path, active):
    with web(tmp_path) as host:
        (tmp_path / "profiles.toml").write_text(
            f'active = "{active}"\n[profiles.none]\n'
            f'[profiles.ours]\nPREFECT_API_URL = "http://{host}/api"\n'
        )
        with prefect_server():
            assert ("PREFECT_API_URL" in environment) == (active == "none")


@pytest.mark.slow
def test_the_temporary_server_runs_a_task_for_each_stage(environment):
    with prefect_server() as server:
        assert server.as_task("ingest", lambda: 7) == 7
        with pytest.raises(ZeroDivisionError):
            server.as_task("group", lambda: 1 / 0)
        server.as_task("publish", lambda: None)
        server.end_flow()
        (run,) = httpx.post(f"{environment['PREFECT_API_URL']}/flow_runs/filter").json()
        log = (server.home / "server.log").read_text()
    assert run["state_type"] == "COMPLETED"
    ends = re.findall(r"Task run '(\w+)' - Finished in state (\w+)", log)
    assert ends == [("ingest", "Completed"), ("group", "Failed"), ("publish", "Completed")]


def test_nothing_is_published_without_the_temporary_server(environment):
    with prefect_server() as server:
        server.process.kill()
        with pytest.raises(HusidError, match="temporary Prefect server"):
            server.as_task("publish", pytest.fail)


@pytest.mark.parametrize("scheme", ["socks5", "socks", "socks4"])
def test_a_socks_proxy_does_not_come_between_a_run_and_loopback(environment, tmp_path, scheme):
    with web(tmp_path) as host, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        environment["all_proxy"] = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        environment["PREFECT_API_URL"] = f"http://{host}"
        with prefect_server():
            assert httpx.get(f"http://{host}").status_code == 200
