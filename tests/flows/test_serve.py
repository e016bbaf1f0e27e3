import json
import os

import httpx
import pytest

from husid import open_release
from tests.build.database import Database
from tests.flows.processes import free_port, is_listening, started, tool, until

pytestmark = pytest.mark.slow


def test_serve_says_how_to_start_a_server(cli, tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment["PREFECT_HOME"] = str(tmp_path / "prefect")
    done = cli("serve", Database(tmp_path).settings_file(), status=2, env=environment)
    assert "prefect server start" in done.stderr


def test_a_real_server_fires_the_flow_and_a_change_gives_a_release(tmp_path):
    db, port = Database(tmp_path / "study <b>"), free_port()
    api = f"http://127.0.0.1:{port}/api"
    environment = {
        "DO_NOT_TRACK": "1",
        "PREFECT_HOME": str(tmp_path / "prefect"),
        "PREFECT_API_URL": api,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5",
        "PREFECT_RUNNER_POLL_FREQUENCY": "2",
    }
    server = [tool("prefect"), "server", "start", "--host", "127.0.0.1", "--port", port]
    # A sixth field is the seconds, so turns come far faster than builds end.
    serve = [tool("husid"), "serve", db.settings_file(), "--cron", "* * * * * */4"]

    def ask(path, **body):
        return httpx.post(f"{api}/{path}/filter", json=body, trust_env=False, timeout=60).json()

    def published():
        only = {"event": {"name": ["husid.release.published"]}}
        return sorted(event["payload"]["version"] for event in ask("events", filter=only)["events"])

    def runs(*states):
        return ask("flow_runs", flow_runs={"state": {"type": {"any_": states}}})

    with started(server, tmp_path / "server.log", **environment):
        until(lambda: is_listening(port), "the server")
        with started(serve, tmp_path / "serve.log", **environment):
            until((db.out / "latest.json").exists, "v1")
            db.add(5)
            until(lambda: len(open_release(db.out).flatfile) == 5, "the new record")
            until(lambda: len(runs("COMPLETED")) >= 2 and len(published()) >= 2, "the events")
            done = sorted(runs("COMPLETED"), key=lambda run: run["start_time"])
            assert not runs("FAILED", "CRASHED")
        assert published()[:2] == ["v1", "v2"]
        assert done[0]["end_time"] <= done[1]["start_time"]
        (deployment,) = ask("deployments")
        assert deployment["schedules"][0]["schedule"]["cron"] == "* * * * * */4"
        stages = {run["name"] for run in ask("task_runs")}
        assert stages >= {"find", "ingest", "measure", "select", "fit", "analyse", "publish"}
        artifacts = ask("artifacts")
        names = ("summary", "exclusions", "coefficients", "diff")
        assert {artifact["key"] for artifact in artifacts} == {f"husid-{name}" for name in names}
        assert "1 added" in json.dumps(artifacts)


def test_text_from_data_is_no_markup_in_an_artifact():
    from markdown_it import MarkdownIt

    from husid_flows.artifacts import table

    name = "<img src=x> [a](b) *c* | d\n# e"
    html = MarkdownIt("commonmark").enable("table").render(table(["Name"], [[name]]))
    assert "<td>&lt;img src=x&gt; [a](b) *c* | d # e</td>" in html
