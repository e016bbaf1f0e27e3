"""Sources on web and FTP servers that the tests start on loopback. All passwords are dummies."""

import base64
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest

from husid.build.pipeline import build
from husid.errors import HusidError, UsageError
from husid.store import retry
from husid_flows.terminal import plain
from tests.build.database import assert_same_numbers

SECRET = "hunter2"


@contextmanager
def web(folder, without=(), login=None, busy=()):
    """Python's own server, less some headers. It is busy with a file once for each of `busy`."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            given = base64.b64decode(self.headers.get("Authorization", "Basic ")[6:]).decode()
            if login and given != login:
                return self.send_error(401)
            if busy and self.command == "GET" and self.path.endswith("AT2"):
                return self.send_error(busy.pop())
            return super().send_head()

        def send_header(self, name, value):
            if name not in without:
                super().send_header(name, value)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def ftp(folder):
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.servers import FTPServer

    users = DummyAuthorizer()
    users.add_user("me", SECRET, str(folder))
    server = FTPServer(("127.0.0.1", 0), type("Handler", (FTPHandler,), {"authorizer": users}))
    done = threading.Event()

    def serve():
        while not done.is_set():
            server.serve_forever(0.01, blocking=False, handle_exit=False)
        server.close_all()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield f"127.0.0.1:{server.address[1]}"
    finally:
        done.set()
        thread.join()


def build_from(db, *sources):
    return build(db.settings().model_copy(update={"sources": sources}))


def assert_no_secret(db, release):
    for name in release.table_names:
        assert SECRET not in release.table(name).to_csv()
    files = [path for path in db.out.rglob("*") if path.is_file()]
    assert [path for path in files if SECRET.encode() in path.read_bytes()] == []


@pytest.mark.parametrize("without", [(), ("Last-Modified", "Content-Length")])
def test_a_web_server_is_read_whether_or_not_it_gives_versions(db, without):
    with web(db.root, without) as host:
        first = build_from(db, f"http://{host}/data/")
        assert first.release.manifest["counts"]["used"] == 13
        assert not build_from(db, f"http://{host}/data/").published
        db.describe(1, 1400)
        second = build_from(db, f"http://{host}/data/")
    assert second.files_parsed == 1 and second.release.flatfile["vs30"][0] == 1400


def test_an_ftp_folder_gives_what_the_same_files_do(db):
    with ftp(db.root) as host:
        release = build_from(db, f"ftp://me:{SECRET}@{host}/data").release
        assert not build_from(db, f"ftp://me:{SECRET}@{host}/data").published
    assert f"ftp://{host}/data/flatfile.csv" in set(release.table("inputs")["path"])
    assert_same_numbers(release, db.build(db.root / "cold").release)
    assert_no_secret(db, release)


def test_no_password_or_signature_is_written_or_shown(db, monkeypatch):
    monkeypatch.undo()  # The real report.
    (db.data / "junk.bin").write_bytes(b"\x01\x02")
    with web(db.root, login=f"me:{SECRET}") as host:
        at = f"http://me:{SECRET}@{host}/data"
        sources = [f"{at}/junk.bin", f"{at}/flatfile.csv?v=2&X-Amz-Signature={SECRET}"]
        release = build_from(db, *sources, str(db.path(1))).release
        with pytest.raises(UsageError, match=f"http://{host}/data/gone does not exist"):
            build_from(db, f"{at}/gone?token={SECRET}")
    assert release.table("rejected")["path"].item() == f"http://{host}/data/junk.bin"
    assert f"http://{host}/data/flatfile.csv?v=2" in set(release.table("inputs")["path"])
    assert_no_secret(db, release)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("ftp://me:p@ss@host/a", "ftp://host/a"),
        ("ftp://me:a/b#c d@host:21/a: gone", "ftp://host:21/a: gone"),
        ("https://TOKEN@host/a?sv=1&sig=x%3D, twice", "https://host/a?sv=1, twice"),
        ("url='https://host/a?api_key=x'", "url='https://host/a'"),
        ("http://host:80/a@b.AT2?event=7", None),
        ("tcp://host:8786. Ask me@there. Why?", None),
        ("http://[::1]:80/a@b", None),
        ("abfs://container@account/a", None),
    ],
)
def test_the_terminal_shows_a_url_without_its_credentials(text, shown):
    assert plain(text) == (shown or text)


def test_a_busy_server_is_asked_again_and_a_lasting_outage_rejects_no_file(db, monkeypatch):
    monkeypatch.setattr(retry, "PAUSES", (0, 0, 0))
    with web(db.root, busy=[503] * 6) as host:
        with pytest.raises(HusidError, match="cannot be reached"):
            build_from(db, f"http://{host}/data/")
        assert build_from(db, f"http://{host}/data/").release.table("rejected").empty


def test_http_without_aiohttp_names_the_right_extra(db, monkeypatch):
    registry = sys.modules["fsspec.registry"]
    for protocol in {"http", "https"} & set(fsspec.registry):
        monkeypatch.delitem(registry._registry, protocol)
    monkeypatch.setitem(sys.modules, "fsspec.implementations.http", None)
    with web(db.root) as host, pytest.raises(UsageError, match=r"aiohttp.*`http` extra"):
        build_from(db, f"http://{host}/data/")
