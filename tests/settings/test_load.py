import random
import re
import tomllib
from pathlib import Path

import pytest

from husid.errors import UsageError
from husid.settings import reference
from husid.settings.load import load_settings, study_names
from husid.settings.template import render_settings

CLEAN = """\
study = "du-wang-2017"
sources = ["data"]
[selection.where.rrup]
max = 200.5
blank = "keep"
"""


@pytest.fixture
def load(tmp_path):
    def run(content, **overrides):
        path = tmp_path / "husid.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(str(path), overrides)

    return run


def test_preset_then_file_then_overrides(load):
    settings = load(
        CLEAN + "[run]\nworkers = 3\nbatch_mb = 5", run={"workers": 2, "batch_mb": None}
    )
    assert settings.selection.where["rrup"].max == 200.5
    assert settings.selection.where["hypo_depth"].below == 20.5
    assert (settings.run.workers, settings.run.batch_mb) == (2, 5)
    assert load(CLEAN, study="default").selection.noise is None


def test_paths_are_relative_to_the_file(load, tmp_path):
    settings = load(
        "sources = ['a\\b', 's3://bucket/c']\n[[fit.models]]\nform = 'forms/mine.py:median'"
    )
    assert settings.sources == (str(tmp_path / "a/b"), "s3://bucket/c")
    assert settings.out == str(tmp_path / "out")
    assert settings.fit.models[0].form == f"{tmp_path}/forms/mine.py:median"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("# Düzce\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.upper().replace('["DATA"]', '" data "'),
    ],
    ids=["mark", "UTF-16", "code page", "returns", "no-break", "case"],
)
def test_settings_as_saved_or_typed(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[measures]\ndampnig = 0.05", "'measures.dampnig'. Did you mean 'damping'?"),
        ("damping = 0.05", "belongs under [measures]"),
        ("[run]\nsources = ['a']", "top of the file"),
        ("study = 'du-wang'", "Did you mean 'du-wang-2017'?"),
        ("[selection.where.mag]\nblank = 'kep'", "Did you mean 'keep'?"),
        ("[selection.where.mag]\nmin = 7\nmax = 5", "no value lies between 7 and 5"),
        ("[selection]\nnoise = false", "Write [selection.noise]"),
        ("[flatfiles.columns]\nvs3O = 'V'", "Did you mean 'vs30'?"),
        ("[flatfiles.units]\nPGA = 'km'", "does not convert to g"),
        ("[measures]\ndamping = 0,05", "decimals with a point"),
        ('out = "C:\\Users"', "use /"),
        ('out = "data\\new"', "read as an escape"),
        ("out = \u201cx\u201d", "straight quotes"),
        ('out = "Düzce"'.encode("cp1252"), "Save it as UTF-8"),
        ("[run]\nworkers = 0", "run.workers: should be greater than or equal to 1, not 0"),
    ],
)
def test_errors_name_the_file_the_cause_and_the_remedy(load, content, message):
    with pytest.raises(UsageError, match=f"husid.toml: .*{re.escape(message)}"):
        load(content)


@pytest.mark.parametrize("study", study_names())
def test_the_template_loads_as_it_is_and_with_its_settings_uncommented(load, tmp_path, study):
    text = render_settings(['we"ird ü'], "out", study)
    settings = load(text)
    assert settings.sources == (str(tmp_path / 'we"ird ü'),)
    assert settings.selection == load_settings(None, {"study": study}).selection
    head, _, preset = text.partition("# [selection.where.repi]")
    assert load(re.sub(r"(?m)^# (\w+ = )", r"\1", head)).read.dt == 0.01
    assert tomllib.loads(re.sub(r"(?m)^# ?", "", preset.partition("#\n")[2]))["fit"]


def test_damaged_settings_load_or_get_a_usage_error(load):
    rng, refused = random.Random(0), 0
    values = ["1", "-1", "true", "nan", "''", "'x'", "[]", "[1]", "{}", "{a = 1}", "1979-05-27"]
    for _ in range(200):
        lines = (CLEAN + "[[fit.models]]\nform = 'x'\n[flatfiles]\nunits = {}").splitlines()
        at = rng.randrange(len(lines))
        key = lines[at].partition(" =")[0].strip("[]")
        lines[at] = rng.choice([f"{key} = {rng.choice(values)}", lines[at][: rng.randrange(9)]])
        try:
            load("\n".join(lines))
        except UsageError:
            refused += 1
    assert 0 < refused < 200


def test_the_settings_page_is_current():
    page = Path(__file__).parents[2] / "docs/settings.md"
    assert page.read_text(encoding="utf-8") == reference.render(), "run `make schemas`"
