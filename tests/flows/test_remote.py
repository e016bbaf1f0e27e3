"""A Dask cluster that others started, and an S3 store: moto, on loopback."""

import json
import re
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import fsspec
import pytest
from moto.server import ThreadedMotoServer

from husid import open_release
from husid.errors import HusidError
from husid.settings.load import load_settings
from husid.store import lock, retry
from husid.store.gc import collect_garbage
from husid.store.output import Output
from husid.store.verify import verify_output
from husid.store.versions import commit, list_versions, next_version
from husid_flows import cluster
from husid_flows.progress import Bars
from tests.build.database import Database, assert_same_numbers
from tests.flows.processes import free_port, is_listening, started, tool, until

pytestmark = pytest.mark.slow


class Moto:
    """An S3 server that can go away and come back. Its objects stay in this process."""

    def __init__(self):
        self.port = free_port()
        self.start()

    def start(self):
        self.server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.server.start()


@pytest.fixture
def moto():
    yield (moto := Moto())
    moto.server.stop()


@pytest.fixture
def s3(moto, monkeypatch, tmp_path):
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{moto.port}",
        "AWS_MAX_ATTEMPTS": "1",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    bucket = re.sub("[^a-z0-9]", "", tmp_path.name)
    fsspec.filesystem("s3").mkdir(bucket)
    return f"s3://{bucket}"


def test_a_cluster_builds_into_s3_while_a_worker_is_killed(s3, tmp_path, monkeypatch):
    from distributed import Client

    db, port = Database(tmp_path, range(1, 25)), free_port()
    fsspec.filesystem("s3").put(str(db.data), f"{s3}/data", recursive=True)
    address, config = f"tcp://127.0.0.1:{port}", db.settings_file()
    config.write_text(config.read_text() + "[run]\nbatch_mb = 0.04\n")
    dask = [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, *loopback, "--nthreads", 1, "--no-nanny"]
    run = [tool("husid"), "run", config, f"{s3}/data", "--out", f"{s3}/out", "--scheduler", address]
    with ExitStack() as stack:
        stack.enter_context(
            started([*dask, "scheduler", *loopback, "--port", port], tmp_path / "s")
        )
        until(lambda: is_listening(port), "the scheduler")
        workers = [stack.enter_context(started(worker, tmp_path / f"w{n}")) for n in (0, 1)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2)

        building = stack.enter_context(started(run, tmp_path / "log"))
        busy = lambda: all(client.processing().values())  # noqa: E731
        until(lambda: busy() or building.poll() is not None, "both workers to be busy")
        workers[0].kill()
        assert building.wait(300) == 0
        assert len(client.nthreads()) == 1

        def use(**overrides):
            settings = load_settings(str(config), {"run": {"scheduler": address}, **overrides})
            with cluster.Cluster(settings, Bars()) as mapper:
                return list(mapper(abs, [-1], "Trying"))

        with pytest.raises(HusidError, match=r"cannot see .*elsewhere"):
            use(out=str(tmp_path / "elsewhere"))
        monkeypatch.setattr(cluster, "build_id", lambda: "0.0.1")
        with pytest.raises(HusidError, match=r"this run has 0\.0\.1"):
            use()

    release = open_release(f"{s3}/out")
    assert_same_numbers(release, db.build().release)
    assert release.record("RSN7").samples["h1"].shape == (300,)
    output = Output(f"{s3}/out")
    output.write("releases/v2/flatfile.parquet", b"an upload that never committed")
    assert [g.name for g in collect_garbage(output)] == ["releases/v2"]
    assert verify_output(output, sources=True) == {"v1": []}


def test_a_commit_to_s3_never_replaces_a_release(s3, tmp_path):
    output = Output(f"{s3}/out")
    (tmp_path / "table").write_text("ours")

    def rival_commits_first():
        if output.exists("releases/v1/table"):
            output.create("releases/v1/manifest.json", b"theirs")

    with pytest.raises(HusidError, match="written by another run"):
        commit(output, tmp_path, {"version": "v1"}, rival_commits_first)
    assert output.read("releases/v1/manifest.json") == b"theirs"
    assert not output.exists("latest.json")

    output.write("releases/v2/left-by-a-crash", b"")
    commit(output, tmp_path, {"version": next_version(output)}, lambda: None)
    assert list_versions(output) == ["v1", "v2"]
    assert output.names("releases/v2") == ["manifest.json", "table"]
    assert json.loads(output.read("latest.json")) == {"version": "v2"}


def test_a_lease_excludes_others_until_it_is_released_or_its_holder_falls_silent(s3, monkeypatch):
    output = Output(f"{s3}/out")
    with lock.locked(output, 0), pytest.raises(HusidError, match="in use"):
        lock.locked(output, 0).__enter__()
    monkeypatch.setattr(lock, "RENEW_S", 1000)
    monkeypatch.setattr(lock, "EXPIRE_S", 0.3)
    with lock.locked(output, 0) as silent, lock.locked(output, 60) as successor:
        successor()
        with pytest.raises(HusidError, match="took over"):
            silent()


def test_a_short_outage_is_waited_out(s3, moto, monkeypatch):
    output = Output(f"{s3}/out")
    output.write("file", b"kept")
    moto.server.stop()
    monkeypatch.setattr(retry, "time", SimpleNamespace(sleep=lambda seconds: moto.start()))
    assert output.read("file") == b"kept"


def test_a_lease_outlives_an_outage(s3, moto, monkeypatch):
    output = Output(f"{s3}/out")
    monkeypatch.setattr(retry, "PAUSES", ())
    monkeypatch.setattr(lock, "RENEW_S", 0.02)
    with lock.locked(output, 0) as check:
        moto.server.stop()
        time.sleep(0.3)
        moto.start()
        (lease,) = output.names(".leases")
        beat = output.read(f".leases/{lease}")
        until(lambda: output.read(f".leases/{lease}") != beat, "the lease to be renewed", 20)
        check()


def test_a_conflict_is_known_by_its_status_alone(s3, moto, monkeypatch):
    """MinIO's 412 has no <Condition>."""
    app, stripped = moto.server._server.app, []

    def as_minio(environ, start_response):
        body = b"".join(app(environ, start_response))
        stripped.append(b"<Condition>" in body)
        return [re.sub(b"<Condition>.*</Condition>", lambda found: b" " * len(found[0]), body)]

    monkeypatch.setattr(moto.server._server, "app", as_minio)
    output = Output(f"{s3}/out")
    output.create("file", b"first")
    output.create("file", b"first")
    with pytest.raises(FileExistsError):
        output.create("file", b"second")
    assert any(stripped)


def test_a_scheduler_without_husid_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_NO_WORKERS_S", 1)
    (tmp_path / "husid.py").write_text("raise ModuleNotFoundError(\"No module named 'husid'\")")
    port = free_port()
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", "scheduler", *loopback, "--port", port]
    settings = load_settings(None, {"run": {"scheduler": f"tcp://127.0.0.1:{port}"}})
    with started(command, tmp_path / "log", PYTHONPATH=str(tmp_path)):
        until(lambda: is_listening(port), "the scheduler")
        with (
            cluster.Cluster(settings, Bars()) as mapper,
            pytest.raises(HusidError, match=r"scheduler .* cannot run Husid: No module"),
        ):
            list(mapper(abs, [-1], "Trying"))
