import json
from itertools import pairwise

import pandas as pd
import pytest
import xarray as xr

from husid import open_release
from husid.build.pipeline import build
from husid.names import PEER_PERIODS
from husid.settings.load import load_settings
from tests.build.database import assert_same_numbers

pytestmark = pytest.mark.slow


def test_a_second_download_is_added_to_the_first(cli, shared, tmp_path):
    a, b = (shared / f"data/waveforms/peer/download-{letter}" for letter in "ab")
    out = tmp_path / "out"
    first = cli("run", a, "--out", out, "--workers", 1)
    assert "Published v1" in first.stdout and "100 records measured" in first.stdout
    second = cli("run", a, b, "--out", out, "--workers", 2)
    assert "42 records measured, 100 reused" in second.stdout
    assert "42 added, 0 removed, 0 changed" in second.stdout
    assert "INFO" not in second.stderr
    assert "Up to date" in cli("run", a, b, "--out", out).stdout
    assert [r["records"] for r in json.loads(cli("releases", out, "--json").stdout)] == [100, 142]

    # Plain pandas and xarray, against values that Husid did not produce.
    folder = out / "releases" / json.loads((out / "latest.json").read_text())["version"]
    flatfile = pd.read_parquet(folder / "flatfile.parquet").set_index("record_id")
    expected = pd.read_csv(shared / "reference/measures.csv", index_col="record_id")
    columns = ["PGA_h1", "PGV_h2", "RSD595_h1", "CAV_rotd50", "RSD575_rotd50"]
    expected = expected.loc[flatfile.index, columns]
    pd.testing.assert_frame_equal(flatfile[columns], expected, rtol=1e-3, check_index_type=False)
    spectra = xr.open_zarr(folder / "measures.zarr")["SA"].sel(component="rotd50", period=1.0)
    assert spectra.to_series().to_dict() == flatfile["SA(1.0)_rotd50"].to_dict()
    correlations = pd.read_parquet(folder / "correlations.parquet")
    assert (
        correlations.query("im_1 == 'RSD575' and im_2 == 'PGA' and term == 'dW_es'").rho.item() < 0
    )
    assert len(list(folder.glob("models/*.json"))) == 2

    # Few events hold most of these records. The total must still stay near Pearson's of the totals.
    residuals = pd.read_parquet(folder / "residuals.parquet").query("im.str.startswith('SA')")
    residuals = residuals[residuals["model"] == "campbell-bozorgnia-2014"]
    assert residuals["dS2S_s"].notna().any()
    plain = residuals.pivot(index="record_id", columns="im", values="total").corr()
    total = correlations.query("term == 'total'").set_index(["im_1", "im_2"])["rho"]
    for pair in pairwise(f"SA({period})" for period in PEER_PERIODS if period <= 3):
        assert total[pair] == pytest.approx(plain.loc[pair], abs=0.02)

    cold = build(load_settings(None, {"sources": [str(b), str(a)], "out": str(tmp_path / "cold")}))
    assert_same_numbers(open_release(out), cold.release)


def test_one_earthquake_is_released_without_a_fit(shared, tmp_path):
    source = shared / "data/waveforms/esm/turkey-2023"
    release = build(load_settings(None, {"sources": [str(source)], "out": str(tmp_path)})).release
    assert len(release.flatfile) == 5 and not release.models
    assert "1 event" in release.manifest["skipped"][0]["reason"]
    assert "campbell-bozorgnia-2014" in set(release.residuals["model"])


def test_wrong_usage_ends_with_status_2_and_the_remedy(cli, tmp_path):
    (tmp_path / "data").mkdir()
    for arguments, remedy in [
        (["data"], "--out"),
        (["dta", "--out", "out"], "Did you mean 'data'"),
        (["data", "--out", "out", "--study", "du-wang"], "du-wang-2017"),
        ([], "husid init"),
    ]:
        assert remedy in cli("run", *arguments, status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "out").exists()
