"""Install into the running Python's environment with uv, or with pip where uv cannot.

The arguments are those that `pip install` and `uv pip install` share. uv reads none of pip's
settings, so the index and certificates that pip would use are handed to it.
"""

import ast
import os
import re
import subprocess
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# pip's setting, uv's variable, and what parts the items of a list there. Variables keep any
# password in an address off the command line.
VARIABLES = {
    "index-url": ("UV_DEFAULT_INDEX", None),
    "extra-index-url": ("UV_INDEX", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "trusted-host": ("UV_INSECURE_HOST", " "),
    "constraint": ("UV_CONSTRAINT", " "),
    "cert": ("SSL_CERT_FILE", None),
    "client-cert": ("SSL_CLIENT_CERT", None),
    "proxy": ("ALL_PROXY", None),
}

# Large folders that Husid never imports, or hardly. Python compiles on first use what it needs.
UNUSED = """.*/tests? pip setuptools apprise dateparser/data fontTools/(?!misc).* pygments/lexers
    numba/cuda dask/(dataframe|bag) distributed/dashboard prefect/cli
    sqlalchemy/(testing|dialects/(mssql|mysql|oracle))
    scipy/(io|cluster|odr) numpy/f2py obspy/(clients|taup) mpl_toolkits/axisartist"""


@cache
def pip() -> list[str]:
    """The command of a pip for this environment.

    A new environment has none, as making one takes seconds. The Python that made it lends its own.
    """
    if not find_spec("pip"):
        base = getattr(sys, "_base_executable", sys.executable)
        lent = [base, "-m", "pip", "--python", sys.executable]
        if subprocess.run([*lent, "--version"], capture_output=True).returncode == 0:
            return lent
        subprocess.run([sys.executable, "-m", "ensurepip", "--default-pip"], capture_output=True)
    return [sys.executable, "-m", "pip"]


def pip_settings(listing: str) -> dict[str, str]:
    """What `pip config list` says for installing: the environment over the files' sections."""
    found = re.findall(r"^(global|install|:env:)\.([\w-]+)=(.*)$", listing, re.MULTILINE)
    found.sort(key=lambda setting: ("global", "install", ":env:").index(setting[0]))
    return {name: ast.literal_eval(value) for _, name, value in found}


def uv_environment(settings: dict[str, str]) -> dict[str, str]:
    """The variables that make uv look where pip does."""
    # pip takes the best version from all of its indexes, and trusts the system's certificates.
    environment = {"UV_INDEX_STRATEGY": "unsafe-best-match", "UV_SYSTEM_CERTS": "1"}
    for name, (variable, separator) in VARIABLES.items():
        if value := settings.get(name):
            environment[variable] = separator.join(value.split()) if separator else value
    if timeout := settings.get("timeout", settings.get("default-timeout")):
        environment["UV_HTTP_TIMEOUT"] = str(max(1, round(float(timeout))))
    return environment


def install_with_uv(arguments: list[str]) -> bool:
    """Whether uv could be had, and installed what was asked."""
    uv = Path(sys.executable).with_name("uv")
    if not uv.exists():
        # From source, uv would need Rust and many minutes.
        wheel = ["--only-binary", ":all:", "--constraint", str(ROOT / "constraints.txt"), "uv"]
        if subprocess.run([*pip(), "install", *wheel], capture_output=True).returncode:
            return False
    listing = subprocess.run([*pip(), "config", "list"], capture_output=True, text=True).stdout
    settings = pip_settings(listing)
    offline = settings.get("no-index", "").lower() in ("1", "true", "yes", "on")
    own = {name: value for name, value in os.environ.items() if name.startswith("UV_")}
    command = [str(uv), "pip", "install", "--quiet", "--python", sys.executable]
    command += [*["--no-index"] * offline, *arguments]
    environment = {**os.environ, **uv_environment(settings), **own}
    return subprocess.run(command, env=environment).returncode == 0


def compile_bytecode() -> None:
    """Compile the packages and the checkout on all cores, which halves each later start-up.

    An installer would compile what is `UNUSED` too, and never an editable project.
    """
    folders = [sysconfig.get_path("purelib"), str(ROOT / "pipeline"), str(ROOT / "flows")]
    unused = f"site-packages/({'|'.join(UNUSED.split())})/"
    # Some packages ship files for a later Python, so a failure here means nothing.
    subprocess.run([sys.executable, "-m", "compileall", "-qq", "-j0", "-x", unused, *folders])


def main(arguments: list[str]) -> int:
    """Install, and return the exit status."""
    arguments = [*arguments, "pip"]  # for the user who adds a package later
    if not install_with_uv(arguments):
        print("uv could not install this, so pip will try. It takes longer.", file=sys.stderr)
        command = [*pip(), "install", "--quiet", "--no-compile", *arguments]
        if status := subprocess.run(command).returncode:
            return status
    compile_bytecode()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
