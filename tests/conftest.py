import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "husid", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("husid")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and right answers, read in place."""
    if not (SHARED / "reference").is_dir():
        reason = "needs the real data in ../shared"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def husid_command():
    return str(Path(sys.executable).with_name("husid"))


@pytest.fixture(scope="session")
def cli(husid_command):
    """Run the installed command, and check its exit status and that it shows no traceback."""

    def run(*arguments, status=0, **options):
        command = [husid_command, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def simulated_data(tmp_path_factory):
    """A small simulated database. Tests only read it."""
    from husid.synthetic.database import write_database

    folder = tmp_path_factory.mktemp("simulated") / "data"
    write_database(folder, 200)
    return folder


@pytest.fixture(scope="session")
def simulated_out(simulated_data):
    """The output folder of the default study on that database. Tests only read it."""
    from husid.build.pipeline import build
    from husid.settings.load import load_settings

    out = simulated_data.with_name("out")
    build(load_settings(None, {"sources": [str(simulated_data)], "out": str(out)}))
    return out
