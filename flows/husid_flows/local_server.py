"""A temporary Prefect server on loopback that cannot outlive the run that started it.

Prefect's own temporary server writes to the user's Prefect database, starts only after Prefect
is imported, and stays up if its parent is killed. This one starts at once, in a folder of its
own, and ends when the pipe from its parent closes, however the parent ends.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from husid.errors import HusidError

_STARTUP_S = 300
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


@contextmanager
def prefect_server() -> Iterator[Callable[[], None]]:
    """Use the server at PREFECT_API_URL, or start one. Yields a function that waits for it."""
    silence_telemetry()
    if os.environ.get("PREFECT_API_URL"):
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
            start_new_session=True,
        )
    assert process.stdin and process.stdout
    before = dict(os.environ)
    try:
        port = int(process.stdout.readline() or 0)
        os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
        os.environ["PREFECT_HOME"] = str(home)
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = ",".join(filter(None, [before.get(name), "127.0.0.1"]))
        yield lambda: _wait(process, port, home)
    finally:
        os.environ.clear()
        os.environ.update(before)
        process.kill()
        process.communicate()
        shutil.rmtree(home, ignore_errors=True)


def _wait(process: "subprocess.Popen[bytes]", port: int, home: Path) -> None:
    deadline = time.monotonic() + _STARTUP_S
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    log = (home / "server.log").read_text(errors="replace").strip().splitlines()
    raise HusidError(
        f"The temporary Prefect server did not start: {log[-1] if log else 'it timed out'}. "
        "Set PREFECT_API_URL to use a server of your own."
    )


def _serve() -> None:
    listener = socket.socket()
    listener.bind(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)

    def end_with_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    os.environ["PREFECT_SERVER_UI_ENABLED"] = "false"
    os.environ["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"

    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error")
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _serve()
