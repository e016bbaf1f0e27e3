"""Kill builds at random moments, while the sources change: `make soak`.

After each kill the latest release must be whole, and at the end every release must be, and the
last equal to a cold build. Moments are in CPU time, so a busy machine does not move them.
"""

import multiprocessing
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from husid import open_release
from husid.build import publish
from husid.build.pipeline import build
from husid.store.gc import collect_garbage
from husid.store.keys import sha256
from husid.store.output import Output
from husid.store.verify import verify_output
from husid.store.versions import list_versions
from tests.build.database import Database, assert_same_numbers, no_figures

RUN = {"allow_loss": True}


def _build(settings, stage_now):
    def stage(name, work):
        stage_now.value = name.encode()
        result = work()
        stage_now.value = b"after " + name.encode()
        return result

    publish.render_report = no_figures
    build(settings, stage=stage)


def run_for(context, settings, seconds):
    """Build, and kill after so much CPU time. Gives the stage that died, if any, and the time."""
    stage_now, used = context.Array("c", 32, lock=False), 0.0
    process = context.Process(target=_build, args=(settings, stage_now))
    process.start()
    with suppress(psutil.NoSuchProcess):
        watched = psutil.Process(process.pid)
        while process.is_alive() and (used := sum(watched.cpu_times()[:2])) < seconds:
            time.sleep(0.005)
    process.kill()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL), "a build failed by itself"
    return (stage_now.value.decode() or "start") if process.exitcode else None, used


def main(kills):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.trials.warm"])
    publish.render_report = no_figures
    rng, stages, finished, manifests = random.Random(1), Counter(), 0, {}
    with tempfile.TemporaryDirectory() as folder:
        db = Database(Path(folder))
        output, settings = Output(db.out), db.settings(run=RUN)
        _, whole = run_for(context, settings, float("inf"))
        while stages.total() < kills:
            number = rng.randint(1, 8)
            if rng.random() < 0.2 and len(db.vs30) > 2:
                db.remove(number)
            elif rng.random() < 0.8:
                db.add(number, rng.randint(0, 99))
            if rng.random() < 0.05:
                collect_garbage(output)
            stage, _ = run_for(context, settings, rng.uniform(0, 1.25 * whole))
            stages.update([stage] if stage else [])
            finished += not stage
            for version in list_versions(output):
                seen = sha256(output.read(f"releases/{version}/manifest.json"))
                assert manifests.setdefault(version, seen) == seen, f"{version} has changed"
            assert all(map((latest := open_release(db.out)).is_sound, latest.manifest["files"]))
        last = db.build(run=RUN).release
        assert_same_numbers(last, db.build(db.root / "cold").release)
        found = verify_output(output, sources=True)
        assert not any(found.values()), found
    print(f"{kills} builds killed, and {finished} finished first. Killed in: {dict(stages)}")
    print(f"All {len(found)} releases are whole, and {last.version} equals a cold build.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
