import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "husid", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("husid")

# A test that uses one of these starts the command or a whole build.
SLOW_FIXTURES = {"husid_command", "simulated_data", "awkward", "db"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        return item.get_closest_marker("slow") or SLOW_FIXTURES & set(item.fixturenames)

    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI nothing may skip, but for the tests that `make test-openquake` runs afterwards."""
    report = yield
    in_ci = os.environ.get("CI") == "true"
    if report.skipped and in_ci and not item.get_closest_marker("openquake"):
        report.outcome, report.longrepr = "failed", f"CI=true allows no skip: {report.longrepr}"
    return report


def once_a_run(tmp_path_factory, name, make):
    """A folder that `make` fills once, for all of pytest's worker processes."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / name
    with FileLock(f"{folder}.lock"):
        if not (done := Path(f"{folder}.done")).exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
            done.touch()
    return folder


@pytest.fixture(scope="session")
def openquake_python():
    """The Python of an environment with OpenQuake. Tests that use it are marked `openquake`."""
    if "HUSID_OPENQUAKE_PYTHON" not in os.environ:
        pytest.skip("needs OpenQuake: run `make test-openquake`")
    return os.environ["HUSID_OPENQUAKE_PYTHON"]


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

    folder = once_a_run(tmp_path_factory, "simulated", lambda f: write_database(f / "data", 200))
    return folder / "data"


@pytest.fixture(scope="session")
def simulated_out(simulated_data, tmp_path_factory):
    """The output folder of the default study on that database. Tests only read it."""
    from husid.build.pipeline import build
    from husid.settings.load import load_settings

    out = simulated_data.with_name("out")
    settings = load_settings(None, {"sources": [str(simulated_data)], "out": str(out)})
    once_a_run(tmp_path_factory, "simulated-built", lambda _: build(settings))
    return out
