"""Builds in another process that is really killed, at a chosen change to the disk."""

import itertools
import multiprocessing
import os
import signal

from husid.build import publish
from husid.build.pipeline import build
from tests.build.database import no_figures

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["husid.build.pipeline"])


def _build_until(settings, fatal):
    count, replace = itertools.count(), os.replace

    def replace_or_die(source, target):
        # Files within a staged release are renamed too, but no one else can see those.
        if ".staging" not in str(target) and fatal in (next(count), os.path.basename(target)):
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    os.replace = replace_or_die
    publish.render_report = no_figures
    build(settings)


def build_and_die(settings, fatal):
    """Kill a build just before the rename with this number or target. Says whether it died."""
    process = CONTEXT.Process(target=_build_until, args=(settings, fatal))
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0
