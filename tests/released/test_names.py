"""Programs written against a released main keep working.

Each `<commit>.txt` beside this file lists that release's modules, a line each, with their public
names and the parameters of their functions; `=` marks one that has a default. Never edit one.
"""

import inspect
import pickle
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from husid.moved import MOVED

ROOT = Path(__file__).parents[2]
RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


def has_field(owner, name):
    return isinstance(owner, type) and any(name in inspect.get_annotations(c) for c in owner.mro())


def accepts(function, parameters):
    """Whether the fullest and the barest of the old calls still bind, by position and by name."""
    positional, _, keywords = re.sub(r"\*\w*", "*", parameters).partition("*")
    positional, keywords = ([p for p in part.split(",") if p] for part in (positional, keywords))
    signature = inspect.signature(function)
    try:
        for needed in (lambda p: True, lambda p: not p.endswith("=")):
            first, named = (
                [p.rstrip("=") for p in ps if needed(p)] for ps in (positional, keywords)
            )
            bound = signature.bind(*first, **{name: name for name in named})
            if any(bound.arguments.get(name) != name for name in first):
                return False
    except TypeError:
        return False
    return True


def broken(module, entry):
    path, _, parameters = entry.rstrip(")").partition("(")
    found = module
    for name in path.split("."):
        if not hasattr(found, name):
            return not has_field(found, name)
        found = getattr(found, name)
    return entry.endswith(")") and not accepts(found, parameters)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_is_at_its_old_path(release):
    lines = [line.split() for line in release.read_text().splitlines()]
    assert len(lines) > 250
    lost = [f"{m} {e}" for m, *entries in lines for e in entries if broken(import_module(m), e)]
    assert lost == []
    assert all(import_module(module) for module, *_ in lines)


def test_an_old_path_is_the_new_module_and_old_pickles_load():
    script = """
from husid.formats import at2
import husid.models.du_wang_2017, husid.formats.waveforms.at2, husid.models.papers.du_wang_2017
assert at2 is husid.formats.waveforms.at2
assert husid.models.du_wang_2017 is husid.models.papers.du_wang_2017
assert at2.__spec__.name == at2.__name__ == "husid.formats.waveforms.at2"
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)
    assert pickle.loads(b"chusid.formats.direction\nDirection\n.").__name__ == "Direction"


def test_the_project_uses_only_the_new_paths():
    dotted = [rf"husid\.{re.escape(old)}\b" for old in MOVED]
    parts = (old.rpartition(".") for old in MOVED)
    imported = [rf"from husid\.{re.escape(a)} import (\w+, )*{b}\b" for a, _, b in parts]
    old = re.compile("|".join(dotted + imported))
    patterns = ("pipeline/**/*.py", "flows/**/*.py", "tests/**/*.py", "docs/*.md", "README.md")
    files = [file for each in patterns for file in ROOT.glob(each) if file != Path(__file__)]
    assert [str(file) for file in files if old.search(file.read_text(encoding="utf-8"))] == []
