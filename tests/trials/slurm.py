"""infra/slurm.sbatch on a Slurm of one node: `make try-infra`."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from husid import open_release
from tests.build.database import Database, assert_same_numbers
from tests.flows.processes import is_listening, started, until
from tests.trials.sealed import INFRA, run, seal

CONFIGURATION = """\
ClusterName=husid
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def main(home, stack):
    home.chmod(0o755)
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
    os.environ["SLURM_CONF"] = str(home / "slurm.conf")
    run("mungekey", "--create", "--keyfile", home / "munge.key")
    places = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
    munged = ["munged", "--foreground", f"--socket={home}/munge.socket", *places]
    stack.enter_context(started(["/usr/bin/env", *munged], home / "munged.log"))
    until((home / "munge.socket").exists, "munge", 30)
    for daemon, port in (("slurmctld", 6817), ("slurmd", 6818)):
        stack.enter_context(started(["/usr/bin/env", daemon, "-D"], home / f"{daemon}.log"))
        until(lambda port=port: is_listening(port), daemon, 60)

    db, log = Database(home / "study", range(1, 9)), home / "job.log"
    job = ["--ntasks=2", "--time=10", f"--output={log}", INFRA / "slurm.sbatch", db.settings_file()]
    try:
        run("sbatch", "--wait", *job, timeout=900, cwd=home)
    finally:
        print(log.read_text() if log.exists() else "The job did not start.")
    assert_same_numbers(open_release(db.out), db.build(db.root / "cold").release)
    return f"{run('sinfo', '--version')}: the job's release equals a build in one process."


if __name__ == "__main__":
    seal("tests.trials.slurm", "munged", "mungekey", "slurmctld", "slurmd", "sbatch")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        verdict = main(Path(folder), stack)
    print(verdict)
