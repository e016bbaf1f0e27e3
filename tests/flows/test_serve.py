import json
import os
import time
import traceback

import httpx
import pytest

from husid import open_release
from husid.errors import HusidError
from tests.build.database import Database
from tests.flows.processes import free_port, is_listening, started, tool, until
from tests.providers.standin import AQUILA, TURKEY, serving, status

pytestmark = pytest.mark.slow


def test_serve_says_how_to_start_a_server(cli, tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment["PREFECT_HOME"] = str(tmp_path / "prefect")
    done = cli("serve", Database(tmp_path).settings_file(), status=2, env=environment)
    assert "prefect server start" in done.stderr


@pytest.fixture
def esm(shared):
    with serving(shared) as standin:
        yield standin


def test_a_real_server_follows_esm_and_tells_of_bad_nights(tmp_path, esm):
    study, port = tmp_path / "study <b>", free_port()
    study.mkdir()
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
    serve = [tool("husid"), "serve", esm.settings_file(study), "--cron", "* * * * * */4"]

    def ask(path, **body):
        time.sleep(1)  # Asked without a pause, the server takes more CPU than the builds.
        return httpx.post(f"{api}/{path}/filter", json=body, trust_env=False, timeout=60).json()

    def events(name):
        only = {"event": {"name": [f"husid.{name}"]}}
        return [event["payload"] for event in ask("events", filter=only)["events"]]

    def runs(*states):
        return ask("flow_runs", flow_runs={"state": {"type": {"any_": states}}})

    with started(server, tmp_path / "server.log", **environment):
        until(lambda: is_listening(port), "the server")
        with started(serve, tmp_path / "serve.log", **environment):
            until(lambda: len(runs("COMPLETED")) >= 2, "two turns")
            assert open_release(study / "out").version == "v1"
            asked = [query["eventid"] for query in esm.asked()]
            assert len(asked) == len(set(asked))

            esm.reprocess(TURKEY, "4611")
            until(lambda: len(events("release.published")) == 2, "v2")
            assert [query["eventid"] for query in esm.asked()] == [TURKEY]
            done = sorted(runs("COMPLETED"), key=lambda run: run["start_time"])
            assert not runs("FAILED", "CRASHED")

            esm.withdraw(AQUILA)
            assert "4 of the 12" in until(lambda: events("build.refused"), "a refusal")[0]["reason"]
            esm.faults["flatfile"] = [status(503)] * 1000
            assert "HTTP 503" in until(lambda: events("build.failed"), "a failure")[0]["reason"]
        assert sorted(event["version"] for event in events("release.published")) == ["v1", "v2"]
        assert open_release(study / "out").version == "v2"
        assert done[0]["end_time"] <= done[1]["start_time"]
        (deployment,) = ask("deployments")
        assert deployment["schedules"][0]["schedule"]["cron"] == "* * * * * */4"
        stages = {run["name"] for run in ask("task_runs")}
        assert stages >= {
            "fetch",
            "find",
            "ingest",
            "measure",
            "select",
            "fit",
            "analyse",
            "publish",
        }
        artifacts = [artifact for artifact in ask("artifacts") if artifact["key"]]
        names = ("summary", "exclusions", "coefficients", "diff")
        assert {artifact["key"] for artifact in artifacts} == {f"husid-{name}" for name in names}
        assert "1 changed" in json.dumps(artifacts)
        assert "1 records measured" in json.dumps(artifacts)


def test_text_from_data_is_no_markup_in_an_artifact():
    from markdown_it import MarkdownIt

    from husid_flows.artifacts import table

    name = "<img src=x> [a](b) *c* | d\n# e"
    html = MarkdownIt("commonmark").enable("table").render(table(["Name"], [[name]]))
    assert "<td>&lt;img src=x&gt; [a](b) *c* | d # e</td>" in html


def test_an_error_reaches_prefect_without_the_url_that_a_library_quoted():
    from husid_flows.runs import _through

    def work():
        raise HusidError("It failed.") from OSError("https://host/a?sig=" + "dummy"[::-1])

    with pytest.raises(HusidError, match="It failed") as caught:
        _through(lambda run: run, work)
    assert "ymmud" not in "".join(traceback.format_exception(caught.value))
