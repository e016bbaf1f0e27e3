"""The suite, the installer and the package as a whole."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import husid
from husid.compiled import kernel_sources

ROOT = Path(__file__).parents[1]
PACKAGE = Path(husid.__file__).parent


@pytest.mark.slow
def test_every_file_of_tests_is_collected():
    command = [sys.executable, "-m", "pytest", "--collect-only", "-q"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    collected = {line.partition("::")[0] for line in listed.splitlines()}
    written = {
        path.relative_to(ROOT).as_posix()
        for path in ROOT.glob("tests/**/*.py")
        if path.name.startswith("test_")
        or re.search(r"^(def test_|class Test)", path.read_text(encoding="utf-8"), re.M)
    }
    assert "tests/build/test_faults.py" in written
    assert written - collected == set()


def test_the_kernel_cache_knows_every_file_of_kernels():
    decorated = re.compile(r"^@(kernel|inline)$", re.M)
    found = {path for path in PACKAGE.rglob("*.py") if decorated.search(path.read_text("utf-8"))}
    assert found and found <= set(kernel_sources())


@pytest.mark.slow
def test_files_that_a_file_manager_leaves_in_the_package_do_no_harm(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "husid", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("formats/tables/mappings", "studies"):
        for name in (".DS_Store", "._esm.toml", "Thumbs.db", "esm.toml~"):
            (tmp_path / "husid" / folder / name).write_bytes(b"\0\0\0\1Bud1\xff\xfe")
    script = """
from husid.formats.tables.mapping import layouts
from husid.settings.load import study_names
print(list(layouts()), study_names())
"""
    clean, littered = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | more)
        for more in ({}, {"PYTHONPATH": str(tmp_path)})
    )
    assert littered == clean


def test_uv_is_given_the_index_and_certificates_that_pip_has(tmp_path):
    install = runpy.run_path(str(ROOT / "tools/install.py"))
    (tmp_path / "pip.conf").write_text(
        "[global]\nindex-url = https://a.invalid/simple\ncert = /ca.pem\n"
        "extra-index-url =\n  https://b.invalid/simple\n  https://c.invalid/simple\n"
        "[install]\nindex-url = https://d.invalid/simple\n[download]\ncert = /other.pem\n"
    )
    environment = {"PIP_CONFIG_FILE": str(tmp_path / "pip.conf"), "PIP_FIND_LINKS": "/one /two"}
    listing = subprocess.check_output([*install["pip"](), "config", "list"], env=environment)
    found = install["uv_environment"](install["pip_settings"](listing.decode()))
    assert found["UV_DEFAULT_INDEX"] == "https://d.invalid/simple"
    assert found["UV_INDEX"] == "https://b.invalid/simple https://c.invalid/simple"
    assert (found["SSL_CERT_FILE"], found["UV_FIND_LINKS"]) == ("/ca.pem", "/one,/two")
