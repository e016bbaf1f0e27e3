"""Real databases, with no settings, beside their own cells as pandas reads them."""

import gzip
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from husid.build.pipeline import build
from husid.formats.tables.load import load_table
from husid.ingest.catalogue import build_catalogue
from husid.ingest.in_process import read_files
from husid.publish.exports import egsim
from husid.publish.exports.request import Request
from husid.settings.load import load_settings
from husid.store.release import open_release
from tests.formats.tables.samples import ESM, GEONET, GMPROCESS, NGA_SUB, joined, read

pytestmark = pytest.mark.slow


def catalogued(folder):
    settings = load_settings(None)
    catalogue = build_catalogue(read_files([str(folder)], settings, samples=False), settings)
    assert not catalogue.rejections()
    return catalogue.table.set_index("record_id")


def source(folder, pattern, **options):
    (path,) = folder.glob(pattern)
    return pd.read_csv(path, na_values=[-999, -99999], **options)


def assert_same(table, ids, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(table.loc[ids, name], values, rtol=1e-9, err_msg=name)


def test_new_zealand(shared):
    folder = shared / "databases/new-zealand"
    table, spectra, times = catalogued(folder), source(folder, "*PSA*"), source(folder, "*Dur*")
    assert (len(table), table["RSD595_geomean"].count()) == (4284, 4266)
    assert (table.loc[times["Record"], "tectonic_region"] == "crustal").sum() == 2301
    assert table["poor_quality"].sum() == spectra["S_Trigger_Flag"].sum()
    assert_same(
        table,
        spectra["Record"],
        {
            "PGA_rotd100": spectra["PGA_RotD100"],
            "PGV_rotd50": 100 * spectra["PGV_RotD50"],
            "SA(0.075)_rotd50": spectra["f13.3333SA_RotD50"],
            "SA(3.0)_rotd100": spectra["f0.3333SA_RotD100"],
            "rrup": spectra["Rrup_km"],
            "lowest_usable_freq": spectra["fmin"],
        },
    )
    both = {"RSD575_geomean": times["D5_75_GM_sec"], "RSD2080_h2": times["D20_80_H2_sec"]}
    assert_same(table, times["Record"], both)


def test_nga_sub(shared):
    folder = shared / "databases/nga-sub"
    table, rows = catalogued(folder), source(folder, "*").dropna(subset="NGAsubRSN")
    assert (len(table), (table["tectonic_region"] == "interface").sum()) == (1401, 1125)
    assert table["free_field"].isna().all()
    expected = {"PGA_rotd50": rows["PGA_g"], "SA(1.0)_rotd50": rows["T = 1.0"]}
    expected |= {
        "rrup": rows["ClstD_km"],
        "ztor": rows["Ztor_km"],
        "mag": rows["Earthquake_Magnitude"],
    }
    assert_same(table, [f"NGAsubRSN{number:.0f}" for number in rows["NGAsubRSN"]], expected)


def test_gmprocess_ridgecrest(shared):
    folder = shared / "databases/gmprocess-ridgecrest"
    table, rows = catalogued(folder), source(folder, "*")
    assert (len(table), table["event_id"].nunique()) == (22375, 131)
    table.index = table["event_id"] + "." + table["station_id"] + ".HN"
    expected = {"PGA_rotd50": rows["PGA"] / 100, "SA(1.0)_rotd50": rows["SA(1.000)"] / 100}
    expected |= {"PGV_rotd50": rows["PGV"], "lowpass": rows["Lowpass"]}
    expected["vs30"] = (
        rows[["Measured_VS30", "Vs30_mps_CA_map", "Vs30_mps_slope"]].bfill(axis=1).iloc[:, 0]
    )
    assert_same(table, rows["EarthquakeId"] + "." + rows["StationID"], expected)


def test_gmprocess_tutorial(shared):
    folder = shared / "databases/gmprocess-tutorial"
    table = catalogued(folder)
    h1, h2, rotd = (source(folder, f"*_{name}.*") for name in ("h1", "h2", "rotd50"))
    expected = {"PGA_rotd50": rotd["PGA"] / 100, "PGA_h2": h2["PGA"] / 100}
    expected["RSD595_geomean"] = np.sqrt(h1["DURATION5-95"] * h2["DURATION5-95"])
    assert_same(table, table.index, expected)


def test_esm_subduction(shared):
    folder = shared / "databases/esm-subduction"
    table, rows = (
        catalogued(folder),
        source(folder, "*inslab*", sep=";", dtype={"station_code": str}),
    )
    assert table["tectonic_region"].value_counts().to_dict() == {"slab": 624, "interface": 546}
    # The third party's rrup is the hypocentral distance, and its rake -90 throughout.
    assert table["rrup_estimated"].all() and table["rake"].isna().all()
    ids = rows["event_id"] + "." + rows["network_code"] + "." + rows["station_code"]
    ids += rows["location_code"].map(".{:02d}".format)
    expected = {"PGA_rotd50": rows["rotD50_pga"] / 980.665, "RSD595_h1": rows["U_T90"]}
    assert_same(table, ids, expected | {"mag": rows["mag"]})


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Of a table in each provider's layout."""
    folder = tmp_path_factory.mktemp("providers")
    (folder / "data").mkdir()
    for name, text in {"esm": ESM, "nz": GEONET, "sub": NGA_SUB, "rotd50": GMPROCESS}.items():
        (folder / "data" / name).write_text(text)
    given = {"sources": [str(folder / "data")], "out": str(folder / "out"), "fit": {"models": []}}
    given |= {"analysis": {"ims": ["PGA"], "bootstrap": 0}, "flatfiles": {"other_spectra": "keep"}}
    build(load_settings(None, given))
    return open_release(folder / "out"), next((folder / "out").rglob("flatfile.parquet"))


def test_a_releases_flatfile_loads_as_it_is(release):
    written, loaded = pd.read_parquet(release[1]), load_table(release[1])
    assert "provider_sa" in written
    for name in ("record_id", "station_id", "mag", "rrup", "vs30", "PGA_rotd50", "PGA_h1"):
        pd.testing.assert_series_equal(loaded[name], written[name])


def test_an_egsim_export_reads_back(release, tmp_path):
    egsim.write(Request(release[0], tmp_path))
    table, _ = joined({"flatfile.csv": (tmp_path / "flatfile.csv").read_bytes()})
    written = release[0].table("flatfile").set_index("record_id").loc[table.index]
    assert len(table) == release[0].table("flatfile")["selected"].sum() > 5
    assert table["PGA"].tolist() == approx(written["PGA_rotd50"].tolist(), nan_ok=True)
    names = ["event_id", "station_id", "mag", "hypo_lat", "hypo_depth", "ztor", "width", "vs30"]
    names += ["hypo_depth_estimated", "ztor_estimated", "width_estimated", "rrup_estimated"]
    pd.testing.assert_frame_equal(table[names], written[names])


def test_only_tables_are_taken_for_tables_and_each_for_its_own_kind(shared):
    kinds = {
        "new-zealand": "geonet-flatfile",
        "nga-sub": "nga-sub-flatfile",
        "gmprocess-ridgecrest": "gmprocess-flatfile",
        "gmprocess-tutorial": "gmprocess-flatfile",
        "esm-laquila": "esm-flatfile",
        "esm-subduction": "esm-flatfile",
    }
    folders = (shared / name for name in ("raw", "cases", "databases"))
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        data = path.read_bytes()
        if path.name.endswith(".csv.gz") and path.parent.name in kinds:
            head = b"".join(islice(gzip.GzipFile(path), 3))
            assert read(head).format == kinds[path.parent.name], path
        elif (
            not {".csv", ".xlsx", ".md"} & set(path.suffixes) or path.parent.name == "plain-refused"
        ):
            assert read(gzip.decompress(data) if path.suffix == ".gz" else data) is None, path
