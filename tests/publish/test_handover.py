"""The exports in the hands of the tools that they are for."""

import os
import subprocess
from io import StringIO

import numpy as np
import pandas as pd
import pytest

import husid
from husid.build.pipeline import build
from husid.publish.exports.targets import export
from husid.settings.load import load_settings
from tests.conftest import once_a_run

pytestmark = pytest.mark.slow

# eGSIM's types for the columns that it knows, from its smtk/flatfile_columns.yaml.
FLOATS = "mag evt_lat evt_lon evt_depth rup_top_depth rup_width dip rake repi rhypo rjb rrup rx"
FLOATS += " vs30 z1pt0 z2pt5 sta_lat sta_lon PGA PGV"
ALIASES = "event_id station_id event_time magnitude hypo_lat hypo_lon hypo_depth ztor width z1"


def built(tmp_path_factory, source, ims):
    def make(folder):
        settings = {"sources": [str(source)], "out": str(folder / "out")}
        build(load_settings(None, settings | {"analysis": {"ims": ims, "bootstrap": 0}}))

    return once_a_run(tmp_path_factory, f"handover-{source.name}", make) / "out"


def test_egsim_reads_the_export_of_real_peer_data(shared, tmp_path_factory, tmp_path):
    source = shared / "data/flatfiles/peer-selected-columns.csv"
    release = husid.open_release(built(tmp_path_factory, source, ["PGA"]))
    notes = export(release, "egsim", tmp_path).notes
    # As eGSIM's read_flatfile does: fixed types, # for comments, and pandas' one inferred format.
    types = dict.fromkeys(FLOATS.split(), float) | {"vs30measured": bool, "evt_id": "category"}
    options = {"encoding": "utf-8-sig", "comment": "#", "parse_dates": ["evt_time"]}
    table = pd.read_csv(tmp_path / "flatfile.csv", dtype=types, **options)
    assert pd.api.types.is_datetime64_dtype(table["evt_time"])
    assert not set(ALIASES.split()) & set(table)
    ours = release.flatfile.query("selected")
    assert ours["event_time"].str.len().nunique() > 1
    assert table["evt_time"].tolist() == [pd.Timestamp(time) for time in ours["event_time"]]
    np.testing.assert_allclose(table["PGA"], ours["PGA_rotd50"])
    assert any("no time of day" in note for note in notes)


def test_a_hash_in_an_id_does_not_cut_its_row_in_egsim(tmp_path):
    rows = "record_id,event_id,station_id,mag,rrup,vs30,PGA\nA,E,Array #4,6,10,400,0.2\n"
    (tmp_path / "table.csv").write_text(rows)
    settings = {"sources": [str(tmp_path / "table.csv")], "out": str(tmp_path / "out")}
    export(build(load_settings(None, settings)).release, "egsim", tmp_path / "egsim")
    table = pd.read_csv(tmp_path / "egsim" / "flatfile.csv", comment="#")
    assert (table["sta_id"].item(), table["PGA"].item()) == ("Array #4", 0.2)


@pytest.mark.openquake
def test_the_engine_runs_the_jobs_and_draws_correlate_as_released(
    openquake_python, cli, shared, tmp_path_factory, tmp_path, capsys
):
    out = built(tmp_path_factory, shared / "databases/new-zealand", ["PGA", "RSD595"])
    folder, home = tmp_path / "hazard", tmp_path / "home"
    home.mkdir()
    cli("export", out, "--to", "logic-tree", "--out", folder)
    command = [openquake_python, "run_job.py", "job.ini", "job_PGA.ini"]
    environment = os.environ | {"HOME": str(home)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    for im in ("RSD595", "PGA"):
        (path,) = folder.glob(f"results/hazard_curve-mean-{im}_*.csv")
        curve = pd.read_csv(path, comment="#").filter(like="poe-").iloc[0]
        assert curve.is_monotonic_decreasing
        # Nearly every earthquake of the source, 10^-1.5 - 10^-3.5 a year, exceeds the lowest level.
        assert curve.iloc[0] == pytest.approx(1 - np.exp(-50 * (10**-1.5 - 10**-3.5)), rel=0.01)
        assert curve.iloc[-1] < 1e-3

    flags = ["--mag", 7, "--rrup", 20, "--vs30", 400, "--im", "PGA", "--im", "D5-95"]
    draws = pd.read_csv(StringIO(cli("target", out, *flags, "--draws", 20_000).stdout))
    drawn = np.log(draws).corr().loc["PGA", "RSD595"]
    pairs = husid.open_release(out).correlations.set_index(["im_1", "im_2", "term"])
    released = pairs.loc[("PGA", "RSD595", "total"), "rho"]
    with capsys.disabled():
        print(f"\nPGA and D5-95: released {released:.3f}, in 20,000 draws {drawn:.3f}")
    assert released < -0.2
    assert drawn == pytest.approx(released, abs=0.025)  # Four standard errors.
