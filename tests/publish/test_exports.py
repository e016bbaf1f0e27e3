import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from husid.errors import HusidError, UsageError
from husid.publish.exports.targets import export
from tests.publish.conftest import ODD


def read(path, **options):
    return pd.read_csv(path, engine="pyarrow", **options)


def test_csv_keeps_every_digit_and_describes_every_column(simulated, tmp_path):
    done = export(simulated, "csv", tmp_path)
    dictionary = read(tmp_path / "columns.csv")
    assert dictionary.description.notna().all()
    for name in set(done.files) - {"columns.csv"}:
        described = dictionary.column[dictionary.table == name.removesuffix(".csv")]
        assert list(pd.read_csv(tmp_path / name, nrows=0)) == list(described)
    for name in ("flatfile", "residuals", "correlations"):
        numbers = simulated.table(name).select_dtypes(float)
        np.testing.assert_array_equal(read(tmp_path / f"{name}.csv")[list(numbers)], numbers)
    spectra = read(tmp_path / "spectra.csv").query("component == 'v'")
    np.testing.assert_array_equal(
        spectra["SA(1.0)"], simulated.measures.SA.sel(component="v", period=1.0)
    )


@pytest.mark.parametrize("target", ["csv", "egsim"])
def test_no_cell_is_a_formula(awkward, tmp_path, target):
    for name in export(awkward, target, tmp_path).files:
        with open(tmp_path / name, newline="", encoding="utf-8") as stream:
            cells = {cell for row in csv.reader(stream) for cell in row}
        assert not any(cell.startswith(("=", "@", "+", "-2+")) for cell in cells)


def test_odd_ids_survive_netcdf(awkward, tmp_path):
    export(awkward, "netcdf", tmp_path)
    records = xr.load_dataset(tmp_path / "measures.nc").record.values.tolist()
    assert records[0] == f"+RSN900001{ODD}"


def test_netcdf_equals_the_zarr_stores(simulated, tmp_path):
    export(simulated, "netcdf", tmp_path)
    for name, stored in (("measures", simulated.measures), ("correlations", simulated.matrices)):
        found = xr.load_dataset(tmp_path / f"{name}.nc")
        assert set(found.variables) == set(stored.variables)
        for key, variable in stored.variables.items():
            np.testing.assert_array_equal(found[key], np.array(variable.values.tolist()))
        assert "SIMULATED" in found.attrs["history"]


def test_egsim_has_its_names_and_only_usable_spectra(simulated, tmp_path):
    export(simulated, "egsim", tmp_path, component="geomean")
    table, ours = read(tmp_path / "flatfile.csv"), simulated.flatfile
    assert {"evt_id", "sta_id", "evt_time", "evt_depth", "rup_width", "vs30measured"} <= set(table)
    assert not {"event_id", "station_id", "ztor", "hypo_depth", "width"} & set(table)
    np.testing.assert_array_equal(table.rup_top_depth, ours.ztor)
    np.testing.assert_array_equal(table.PGV, ours.PGV_geomean)
    usable = ours.lowest_usable_freq <= 1 / 4
    assert 0 < usable.sum() < len(ours)
    spectra = simulated.measures.SA.sel(component="geomean", period=4.0)
    np.testing.assert_array_equal(table["SA(4.0)"], np.where(usable, spectra, np.nan))


def test_egsim_leaves_out_excluded_records(awkward, tmp_path):
    export(awkward, "egsim", tmp_path)
    selected = "'" + awkward.flatfile.query("selected").record_id
    assert list(read(tmp_path / "flatfile.csv").record_id) == list(selected)


def test_matrices_can_be_factorised_in_single_precision(simulated, tmp_path):
    export(simulated, "matrices", tmp_path)
    content = json.loads((tmp_path / "openquake.json").read_text())
    assert list(content["rho_arrays"]) == ["total", "dB_e", "dS2S_s", "dWS_es"]
    ims = [f"SA({period})" for period in content["rho_periods"]]
    for term, block in content["rho_arrays"].items():
        matrix = read(tmp_path / f"{term}.csv", index_col="im")
        assert np.isfinite(np.linalg.cholesky(matrix.to_numpy(np.float32))).all()
        np.testing.assert_array_equal(matrix.loc[ims, ims], block)
    pair = simulated.correlations.query("im_1 == 'PGA' and im_2 == 'RSD575' and term == 'total'")
    assert read(tmp_path / "total_raw.csv", index_col="im").PGA["RSD575"] == pair.rho.item()


def test_figures_are_written_for_a_paper(lone, tmp_path):
    done = export(lone, "figures", tmp_path)
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    assert "Latitude" in (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert any(note.startswith("No ranking figure") for note in done.notes)


@pytest.mark.parametrize("target", ["matrices", "logic-tree", "openquake"])
def test_an_export_without_data_says_so_and_leaves_nothing(lone, tmp_path, target):
    with pytest.raises(HusidError, match="report says why"):
        export(lone, target, tmp_path / "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("inside", [".", "models", "new/folder", "../v9"])
def test_nothing_is_written_among_the_releases(lone, inside):
    with pytest.raises(UsageError, match="releases never change"):
        export(lone, "csv", Path(lone.location) / inside)


def test_a_users_file_is_replaced_only_when_asked(lone, tmp_path):
    (tmp_path / "flatfile.csv").write_text("mine")
    with pytest.raises(UsageError, match="--overwrite"):
        export(lone, "egsim", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    export(lone, "egsim", tmp_path, overwrite=True)
    export(lone, "egsim", tmp_path)
    assert len(read(tmp_path / "flatfile.csv")) == 1


def test_wrong_choices_are_named(lone):
    with pytest.raises(UsageError, match="Did you mean 'netcdf'"):
        export(lone, "netcfd")
    with pytest.raises(UsageError, match="--model has no effect"):
        export(lone, "csv", models=["du-wang-2017"])


def test_command_writes_beside_the_releases(cli, lone):
    out = Path(lone.location).parents[1]
    assert "flatfile.csv" in cli("export", out, "--to", "csv", "--version", "v1").stdout
    assert len(read(out / "exports" / "v1" / "csv" / "flatfile.csv")) == 1
