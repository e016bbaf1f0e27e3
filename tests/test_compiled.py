"""The kernel cache and the generic processor, in fresh processes."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import husid
from husid.settings.measures import MeasureSettings
from tests.measures.motions import motion
from tests.measures.providers import common_span, measured

ONE_KERNEL = """
import numpy as np
from husid.measures.rotation import rotated_peaks
print("result", rotated_peaks(np.array([3.0]), np.array([4.0]))[0])
"""


def start(script, **environment):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    environment = inherited | {key: str(value) for key, value in environment.items()}
    return subprocess.Popen(
        [sys.executable, "-c", script],
        env=environment,
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output, _ = process.communicate(timeout=600)
    assert process.returncode == 0
    return output


@pytest.fixture
def installed(tmp_path):
    """A copy of the package in which no cache folder can be made, not even by root."""
    package = tmp_path / "site/husid"
    shutil.copytree(Path(husid.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    (package / "measures/__pycache__").touch()
    return package


@pytest.mark.slow
def test_the_cache_of_a_read_only_package(installed, tmp_path):
    def run():
        user = tmp_path / "user"
        return start(
            ONE_KERNEL, PYTHONPATH=installed.parent, XDG_CACHE_HOME=user, NUMBA_DEBUG_CACHE=1
        )

    for name, days in (("0" * 16, 40), ("1" * 16, 20), ("mine", 40)):
        (other := tmp_path / f"user/husid/kernels-{name}").mkdir(parents=True)
        os.utime(other, (time.time() - days * 86400,) * 2)
    together = [finish(process) for process in [run(), run()]]
    assert all("result 3.0" in output for output in together)
    assert sorted("data saved" in output for output in together) == [False, True]
    assert sorted("data loaded" in output for output in together) == [False, True]
    left = {path.name.removeprefix("kernels-") for path in other.parent.iterdir()}
    assert left & {"0" * 16, "1" * 16, "mine"} == {"1" * 16, "mine"}

    (cached,) = (tmp_path / "user/husid").rglob("*.nbc")
    whole = cached.read_bytes()
    cached.write_bytes(whole[:1000])
    assert "result 3.0" in finish(run())
    assert cached.stat().st_size > 1000

    # The kernel's own file stays as it is, so Numba alone would load the old code.
    lanes = installed / "lanes.py"
    lanes.write_text(lanes.read_text().replace('"maxnum"', '"minnum"'))
    assert "result 0.0" in finish(run())


@pytest.mark.slow
def test_kernels_run_with_nowhere_to_cache(installed):
    nowhere = installed / "measures/__pycache__"
    process = start(ONE_KERNEL, PYTHONPATH=installed.parent, XDG_CACHE_HOME=nowhere)
    assert "result 3.0" in finish(process)


@pytest.mark.slow
def test_a_numba_without_the_private_parts_still_compiles_and_caches(tmp_path):
    later = """
import numba.core.caching, numba.core.cpu
del numba.core.cpu.CPUTargetOptions
cache = numba.core.caching.Cache
load = cache._load_overload
del cache._load_overload
cache.load_overload = lambda self, sig, context: context.refresh() or load(self, sig, context)
"""
    for event in ("data saved", "data loaded"):
        output = finish(start(later + ONE_KERNEL, NUMBA_CACHE_DIR=tmp_path, NUMBA_DEBUG_CACHE=1))
        assert event in output
        assert "result 3.0" in output


def some_measures():
    traces = dict(zip(("h1", "h2", "v"), motion("burst", 3000, 0), strict=True))
    dts = dict.fromkeys(traces, 0.01)
    return list(measured(traces, dts, common_span(traces), MeasureSettings()).values())


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gives_the_same_values():
    script = """
import json
from husid.formats.waveforms.numbers import parse_floats
from husid.compiled import warm_up
from tests.test_compiled import some_measures
warm_up()
print(json.dumps([parse_floats(b"-.25E+01 1.5-2.").tolist(), some_measures()]))
"""
    numbers, measures = json.loads(finish(start(script, NUMBA_CPU_NAME="generic")))
    assert numbers == [-2.5, 1.5, -2.0]
    np.testing.assert_allclose(measures, some_measures(), rtol=1e-11)
