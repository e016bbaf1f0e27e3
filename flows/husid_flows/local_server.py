"""A temporary Prefect server on loopback that cannot outlive the run that started it.

Prefect's own temporary server writes to the user's Prefect database, starts only after Prefect
is imported, and stays up if its parent is killed. This one starts at once, in a folder of its
own, and ends when the pipe from its parent closes, however the parent ends. It also runs the flow,
as that pipe tells it of the stages, so the build neither imports Prefect nor waits to begin.
"""

import gc
import gzip
import os
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

from husid.errors import HusidError

T = TypeVar("T")

_STARTUP_S = 300
_NICENESS = 5
"""The server is not needed until the end, so it gives way to the build."""
_MAY_NAME_A_SERVER = re.compile(r"(?i)PREFECT_(API_URL|PROFILE)|tool\.prefect|^prefect\.toml")
_ASK_PREFECT = "import prefect.settings as s; print(bool(s.get_current_settings().api.url))"
_OF_A_FLOW = ("", "/admin", "/csrf-token", "/events", "/flows", "/flow_runs")
"""The parts of the API that a flow run calls."""
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def silence_telemetry() -> None:
    """Turn Prefect's telemetry off, unless the user has set it. Call before importing Prefect."""
    for name, value in _NO_TELEMETRY.items():
        os.environ.setdefault(name, value)


def _has_own_server() -> bool:
    """Whether the user has set a server anywhere that Prefect looks.

    Prefect fixes its settings when it is imported, so it is asked in another process, and only if
    one of its files may name a server.
    """
    if os.environ.get("PREFECT_API_URL"):
        return True
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml"
    texts = []
    for path in (profiles, ".env", "prefect.toml", "pyproject.toml"):
        with suppress(OSError):
            texts.append(f"{path}\n{Path(os.path.expanduser(path)).read_text(errors='replace')}")
    if not os.environ.get("PREFECT_PROFILE") and not any(map(_MAY_NAME_A_SERVER.search, texts)):
        return False
    asked = subprocess.run([sys.executable, "-P", "-c", _ASK_PREFECT], capture_output=True)
    return asked.stdout.strip().endswith(b"True")


@dataclass
class TemporaryServer:
    """The parent's hold on the server. Calling it waits until the server is up."""

    process: "subprocess.Popen[bytes]"
    port: int
    home: Path

    def __call__(self) -> None:
        deadline = time.monotonic() + _STARTUP_S
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.05)
        raise self._error("is not running")

    def as_task(self, name: str, work: Callable[[], T]) -> T:
        """Run a stage, and have the flow follow it. Only publishing waits for the server."""
        if name == "publish" or self.process.poll() is not None:
            self()
        self._tell(name)
        try:
            found = work()
        except Exception as error:
            self._tell(type(error).__name__)
            raise
        self._tell("")
        return found

    def end_flow(self) -> None:
        """Wait until the flow has followed the build to its end."""
        self()
        self._tell("")
        assert self.process.stdout
        if not self.process.stdout.readline():
            raise self._error("failed")

    def _tell(self, line: str) -> None:
        assert self.process.stdin
        with suppress(OSError):  # The next wait says why the server is gone.
            os.write(self.process.stdin.fileno(), f"{line}\n".encode())

    def _error(self, what: str) -> HusidError:
        log = (self.home / "server.log").read_text(errors="replace").strip().splitlines()
        return HusidError(
            f"The temporary Prefect server {what}: {log[-1] if log else 'it gave no reason'}. "
            "Set PREFECT_API_URL to use a server of your own."
        )


@contextmanager
def prefect_server() -> Iterator[Callable[[], None]]:
    """Use the server that the user has set, or start one. Yields a function that waits for it."""
    # The server runs this module too, and its port is awaited, so the top imports little.
    from husid_flows.proxies import mend_proxies

    silence_telemetry()
    mend_proxies()
    if _has_own_server():
        yield lambda: None
        return
    home = Path(tempfile.mkdtemp(prefix="husid-prefect-"))
    # The user's own server settings, its database above all, must not reach this one.
    inherited = {name: value for name, value in os.environ.items() if "PREFECT_" not in name}
    with (home / "server.log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            cwd=home,
            env={**inherited, **_NO_TELEMETRY, "PREFECT_HOME": str(home)},
            process_group=0,  # Out of Ctrl-C's reach.
        )
    assert process.stdin and process.stdout
    before = dict(os.environ)
    try:
        port = int(process.stdout.readline() or 0)
        os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
        os.environ["PREFECT_HOME"] = str(home)
        yield TemporaryServer(process, port, home)
    finally:
        os.environ.clear()
        os.environ.update(before)
        process.kill()
        process.communicate()
        shutil.rmtree(home, ignore_errors=True)


def _serve() -> None:
    listener = socket.socket()
    listener.bind(("127.0.0.1", 0))
    print(port := listener.getsockname()[1], flush=True)
    os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    told: SimpleQueue[str] = SimpleQueue()

    def listen_to_parent() -> None:
        for line in sys.stdin:
            told.put(line.strip())
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)

    def run_flow() -> None:
        while not server.started:
            time.sleep(0.01)
        try:
            follow(iter(told.get, None))
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        print("ended", flush=True)

    threading.Thread(target=listen_to_parent, daemon=True).start()
    os.environ["PREFECT_SERVER_UI_ENABLED"] = os.environ["PREFECT_LOGGING_TO_API_ENABLED"] = "false"
    # Neither has anything to do here, and both slow the imports.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = os.environ["PY_KEY_VALUE_DISABLE_BEARTYPE"] = "1"

    gc.disable()  # Imports make no garbage, and searching for it takes a fifth of their time.
    import ssl

    import uvicorn
    from prefect.server.api import server as api
    from prefect.settings import Settings

    from husid_flows.runs import follow

    _create_database(Path(os.environ["PREFECT_HOME"]) / "prefect.db")
    # FastAPI builds the models of every router that a request is tried against.
    with suppress(AttributeError):
        routers = sorted(api.API_ROUTERS, key=lambda router: router.prefix not in _OF_A_FLOW)
        api.API_ROUTERS = tuple(routers)  # type: ignore[assignment]
    # Each of these takes a twentieth of a second, and Prefect asks several times for the same.
    ssl.create_default_context = cache(ssl.create_default_context)  # type: ignore[assignment]
    Settings.hash_key = lambda self: "the only one"  # type: ignore[method-assign]
    app = api.create_app(ephemeral=True, webserver_only=True)
    # Its lifespan starts services that poll for work, none of which anyone sees of this server.
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="off"))
    gc.freeze()
    gc.enable()
    threading.Thread(target=run_flow, daemon=True).start()
    server.run([listener])


def _create_database(path: Path) -> None:
    """Prefect's migrations take 10 s, so the user's cache keeps a copy of their empty result."""
    import asyncio

    from prefect import __version__
    from prefect.server.database import provide_database_interface

    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "husid"
    template = folder / f"prefect-{__version__}-empty.db.gz"
    # The checksum of gzip keeps a damaged copy from being used.
    with suppress(OSError, EOFError, zlib.error):
        if content := gzip.decompress(template.read_bytes()):
            path.write_bytes(content)
            return
    asyncio.run(provide_database_interface().create_db())
    with suppress(OSError), closing(sqlite3.connect(path)) as database:
        folder.mkdir(parents=True, exist_ok=True)
        template.write_bytes(gzip.compress(database.serialize()))


if __name__ == "__main__":
    _serve()
