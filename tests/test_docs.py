"""The manual's commands, snippets and settings work as printed, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import husid
from husid.settings.load import load_settings
from husid_flows.cli import COMMANDS, app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(language, code) for language, code in found if language in languages]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.name
)
def test_commands_and_snippets_run(page, simulated_out, tmp_path):
    shutil.copytree(simulated_out, tmp_path / "demo/out")
    (tmp_path / "demo/data").symlink_to(simulated_out.with_name("data"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in blocks(page, "sh", "python"):
        command = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        done = subprocess.run(
            [*command, "-c", code],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_the_api_page_lists_every_function():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in husid.__all__ if f"| `husid.{name}(" not in page] == []


def test_settings_load(tmp_path):
    examples = [code for page in PAGES for _, code in blocks(page, "toml")]
    assert examples
    for code in examples:
        (tmp_path / "husid.toml").write_text(code, encoding="utf-8")
        load_settings(str(tmp_path / "husid.toml"))


def test_commands_on_the_readers_own_data_use_options_that_exist():
    from typer.main import get_command

    commands = get_command(app).commands
    shown = [code for page in PAGES for _, code in blocks(page, "console")]
    examples = [commands[name].help for name in COMMANDS]
    assert all("husid " + name in help for name, help in zip(COMMANDS, examples, strict=True))
    for name, rest in re.findall(r"^(?:\$ | +)husid (\w+)(.*)", "\n".join(shown + examples), re.M):
        command = commands[name]
        if hasattr(command, "commands"):
            command = command.commands[rest.split()[0]]
        known = {option for parameter in command.params for option in parameter.opts}
        assert set(re.findall(r" (--[\w-]+)", rest)) <= known, f"husid {name}{rest}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
