"""A bad night never becomes the latest release, and a true update does."""

import shutil

import pandas as pd
import pytest

from husid import open_release
from husid.build import publish, study
from husid.build.gates import LossError
from husid.build.pipeline import build
from husid.settings.load import load_settings
from husid_flows.summary import print_summary
from tests.build.database import QUICK, no_figures

pytestmark = pytest.mark.slow

NEAR = {"where": {"rjb": {"max": 200}}}


def build_from(folder, table, **sections):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    (folder / "table.csv").write_text(text)
    places = {"sources": [str(folder / "table.csv")], "out": str(folder / "out")}
    return build(load_settings(None, {**QUICK, "selection": NEAR, **places, **sections}))


@pytest.fixture(scope="module")
def case(shared):
    return {path.stem: pd.read_csv(path) for path in (shared / "cases/unit-changed").glob("*.csv")}


@pytest.fixture(scope="module")
def first(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(publish, "render_report", no_figures)
        build_from(folder, case["before"][:240])
    return folder


@pytest.fixture
def built(first, tmp_path):
    """A folder whose v1 holds the first 240 of the case's 300 records."""
    shutil.copytree(first / "out", tmp_path / "out")
    return tmp_path


def test_pga_in_another_unit_is_refused_until_it_is_allowed(built, case):
    with pytest.raises(LossError, match=r"PGA\w* is 981 times what it was.*as if cm/s2"):
        build_from(built, case["after"])
    assert open_release(built / "out").version == "v1"
    assert build_from(built, case["after"], run={"allow_loss": True}).published


def test_a_build_is_refused_before_its_analysis_and_leaves_nothing_staged(built, case, monkeypatch):
    monkeypatch.setattr(study, "analyse", None)
    with pytest.raises(LossError, match="have shifted"):
        build_from(built, case["after"])
    assert not list((built / "out/.staging").glob("*"))


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda t: t.assign(PGA=t.PGA * 9.80665), r"PGA\w* is 9.81 times .* 240 of 240 .* m/s2"),
        (lambda t: t.assign(PGA=t.PGA.where(t.index > 39, t.PGA / 100)), "0.01 times .* 40 of 240"),
        (lambda t: t.assign(rjb=t.rjb / 1.609), "rjb is 0.622 times"),
        (lambda t: t.assign(mag=t.mag + 0.5), r"mag moved by \+0.5"),
        (lambda t: t.drop(columns="mechanism"), "mechanism is no longer given"),
        (lambda t: t.rename(columns={"rjb": "d_jb"}), r"fell from 240 in v1 to 0.*no distance"),
    ],
)
def test_a_wholesale_shift_is_refused_and_named(built, case, spoil, told):
    with pytest.raises(LossError, match=told):
        build_from(built, spoil(case["before"]))


def test_a_quarter_more_records_with_some_revised_passes(built, case):
    table = case["before"].copy()
    largest = table.event_id == table.event_id[:240].mode()[0]
    assert largest[:240].mean() > 0.1
    table.loc[largest, "mag"] += 1.1
    table.loc[::5, "vs30"] *= 1.6
    table.loc[::2, "PGA"] *= 1.05
    table.loc[:4, "PGA"] *= 10
    assert len(build_from(built, table).release.diff["records"]["added"]) == 60


def test_new_settings_may_select_nothing_and_the_last_line_says_so(built, case, capsys):
    result = build_from(built, case["before"], selection={"where": {"mag": {"min": 9}}})
    print_summary(result)
    assert capsys.readouterr().out.splitlines()[-1].startswith("No record is selected")


def test_a_table_cut_in_its_last_row_is_warned_of(tmp_path, shared):
    def warned(text):
        notes = build_from(tmp_path, text).release.manifest["notes"]["ingest"]
        return any("table.csv may be cut in its last row" in note for note in notes)

    cut = (shared / "cases/cut-table/cut.csv").read_text()
    assert not warned(cut + "0.5\n")
    assert warned(cut)
    assert not warned(cut + "0.5\n")
    assert not warned(cut + "0.5")
