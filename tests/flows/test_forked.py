"""Copies of the process, and the order of jobs. Each case has a new process, with one thread."""

import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def printed(code):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()


def test_a_copy_works_while_steps_are_taken_and_leaves_no_process():
    found = printed("""
        import itertools, os, psutil
        from husid_flows.forked import in_a_copy
        pid, large = in_a_copy(lambda: (os.getpid(), bytes(10**7)), itertools.count())
        print(pid != os.getpid(), len(large), psutil.Process().children())
    """)
    assert found == ["True", "10000000", "[]"]


@pytest.mark.parametrize("fault", ["1 / 0", "os.kill(os.getpid(), 9)"])
def test_work_that_fails_in_the_copy_is_done_here(fault):
    found = printed(f"""
        import os
        from husid_flows.forked import in_a_copy
        here = os.getpid()
        print(in_a_copy(lambda: "here" if os.getpid() == here else {fault}, iter(())))
    """)
    assert found == ["here"]


def test_numpy_is_whole_after_the_imports():
    found = printed("""
        import sys, numpy
        from husid_flows.launch import _importing
        with _importing():
            import scipy.special
        print("numpy.f2py" in sys.modules, numpy.f2py.__name__)
    """)
    assert found == ["False", "numpy.f2py"]


@pytest.mark.slow
def test_jobs_start_in_the_order_in_which_they_were_handed_out():
    found = printed("""
        import time
        from husid.settings.root import Settings
        from husid_flows.cluster import Cluster
        from husid_flows.progress import Bars

        def started(pause):
            now = time.monotonic()
            time.sleep(pause)
            return now

        with Cluster(Settings(run={"workers": 1}), Bars(), may_fork=True) as cluster:
            first, second = cluster(started, [0.5] + [0.01] * 7, "A"), cluster(started, [0, 0], "B")
            times = [*first, *second]
        print(times == sorted(times))
    """)
    assert found == ["True"]


@pytest.mark.slow
def test_a_later_stage_gives_no_job_to_a_worker_that_is_busy(tmp_path):
    found = printed(f"""
        import os, time
        from husid.settings.root import Settings
        from husid_flows.cluster import Cluster
        from husid_flows.progress import Bars

        def held(flag):
            while not os.path.exists(flag):
                time.sleep(0.01)

        def until(holds):
            while not cluster.client.run_on_scheduler(holds):
                time.sleep(0.01)

        with Cluster(Settings(run={{"workers": 2}}), Bars(), may_fork=True) as cluster:
            cluster.start().wait_for_workers(2)
            list(cluster(abs, range(8), "A"))
            until(lambda dask_scheduler: len(dask_scheduler.tasks) <= 1)
            results = cluster(held, [{str(tmp_path / "flag")!r}] * 4, "B")
            until(lambda dask_scheduler: len(dask_scheduler.tasks) >= 4)
            print(max(map(len, cluster.client.processing().values())))
            open({str(tmp_path / "flag")!r}, "w").close()
            list(results)
    """)
    assert found == ["1"]


def test_xarray_does_without_dask_arrays_which_can_still_be_imported(tmp_path):
    found = printed(f"""
        import sys, xarray
        from husid_flows.launch import _spare_xarray_dask
        _spare_xarray_dask()
        xarray.Dataset({{"a": ("x", [1.0, 2.0])}}).to_zarr({str(tmp_path / "a.zarr")!r})
        print("dask.array" in sys.modules)
        print(float(xarray.open_zarr({str(tmp_path / "a.zarr")!r}, chunks=1).a.sum()))
    """)
    assert found == ["False", "3.0"]
