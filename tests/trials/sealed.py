"""A network of its own for a trial, with nothing in it but loopback."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

INFRA = Path(__file__).parents[2] / "infra"


def seal(module, *programs):
    """Start this module again in new namespaces. What it starts there ends with it."""
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    if missing := [name for name in ("unshare", "ip", *programs) if not shutil.which(name)]:
        sys.exit(f"This trial needs {', '.join(missing)}: see the Makefile.")
    if os.getpid() != 1:
        spaces = ["--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
        os.execvp("unshare", ["unshare", *spaces, sys.executable, "-m", module])
    run("hostname", "localhost")
    run("ip", "link", "set", "lo", "up")
    # With 127.0.0.1 alone, the resolver takes the machine to have no IPv4, and Slurm stops.
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")


def run(*command, **options):
    """A command's output. It must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout.strip()
