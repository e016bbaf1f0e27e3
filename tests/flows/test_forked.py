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
