"""infra/prefect.yaml on a work pool, with the server on PostgreSQL: `make try-infra`."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from husid import open_release
from husid_flows.local_server import silence_telemetry
from tests.build.database import Database, assert_same_numbers
from tests.flows.processes import is_listening, started, tool, until
from tests.trials.sealed import INFRA, run, seal


def main(home, stack):
    home.chmod(0o755)
    (data := home / "postgres").mkdir()
    shutil.chown(data, "postgres")
    as_postgres = ["/usr/bin/env", "runuser", "-u", "postgres", "--"]
    run(*as_postgres, shutil.which("initdb"), "--auth=trust", "--encoding=UTF8", data, cwd=home)
    postgres = [shutil.which("postgres"), "-D", data, "-h", "127.0.0.1", "-k", data]
    stack.enter_context(started([*as_postgres, *postgres], home / "postgres.log"))
    until(lambda: "ready to accept" in (home / "postgres.log").read_text(), "PostgreSQL", 60)

    silence_telemetry()
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    os.environ |= {
        "PREFECT_HOME": str(home / "prefect"),
        "PREFECT_API_URL": "http://127.0.0.1:4200/api",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": "postgresql+asyncpg://postgres@127.0.0.1/postgres",
    }
    server = [tool("prefect"), "server", "start", "--host", "127.0.0.1"]
    stack.enter_context(started(server, home / "server.log"))
    until(lambda: is_listening(4200), "the server")

    def prefect(*arguments):
        return run("prefect", "--no-prompt", *arguments, cwd=home, timeout=900)

    def sql(query):
        return run("psql", "-h", "127.0.0.1", "-U", "postgres", "-Atc", query)

    db = Database(home / "study")
    prefect("work-pool", "create", "husid", "--type", "process")
    prefect("deploy", "--prefect-file", INFRA / "prefect.yaml", "--name", "nightly")
    study = f"settings_file={db.settings_file()}"
    prefect("deployment", "run", "husid-build/nightly", "--param", study)
    print(prefect("worker", "start", "--pool", "husid", "--run-once"))
    assert sql("select state_type from flow_run where not auto_scheduled") == "COMPLETED"
    assert "0 3 * * *" in sql("select schedule from deployment_schedule")
    until(lambda: "husid.release.published" in sql("select event from events"), "the event", 60)
    assert_same_numbers(open_release(db.out), db.build(db.root / "cold").release)
    return f"PostgreSQL {sql('show server_version')}: the release equals a build in one process."


if __name__ == "__main__":
    for folder in sorted(Path("/usr/lib/postgresql").glob("*/bin"))[-1:]:
        os.environ["PATH"] = f"{folder}:{os.environ['PATH']}"
    seal("tests.trials.work_pool", "initdb", "postgres", "psql", "runuser")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        verdict = main(Path(folder), stack)
    print(verdict)
