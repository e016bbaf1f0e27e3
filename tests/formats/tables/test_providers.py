"""The layouts of GeoNet, NGA-Sub, gmprocess, eGSIM and ESM 3.0, on invented rows."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from husid.formats.tables.load import load_table
from tests.formats.tables.samples import (
    EGSIM,
    ESM,
    GEONET,
    GMPROCESS,
    NGA_SUB,
    findings,
    joined,
    read,
)

pytestmark = pytest.mark.slow


def test_geonet_frequencies_become_periods_and_its_codes_ours():
    table, notes = joined({"NZdatabase_flatfile_PSA_05pc.csv": GEONET})
    first = table.loc["A1"]
    assert first[["SA(0.03)_rotd50", "PGV_rotd50", "RSD575_geomean"]].tolist() == [0.5, 25, 6]
    assert table["SA(7.5)_rotd50"].isna().tolist() == [True, False]
    assert first[["rake", "lowest_usable_freq", "highest_usable_freq"]].tolist() == [-153, 0.25, 30]
    assert table["mechanism"].tolist() == ["RV", "NM"]
    assert table["tectonic_region"].tolist() == ["crustal", "slab"]
    assert table["poor_quality"].tolist() == table["vs30_estimated"].tolist() == [False, True]
    assert "damping" not in notes


@pytest.mark.parametrize(
    ("name", "text"), [("NZ_PSA_10pc.csv", GEONET), ("NGAsub_RotD50_100_R2.csv", NGA_SUB)]
)
def test_a_damping_in_the_name_is_heeded(name, text):
    table, notes = joined({name: text})
    assert table.filter(like="SA(").columns.empty
    assert "damping is 10 %" in notes


def test_nga_sub_keeps_its_own_numbers_and_the_rows_that_have_none():
    table, notes = joined({"flatfile.csv": NGA_SUB})
    assert table.index.tolist() == ["NGAsubRSN9000001", "NGAsubRSN9000002", "us1.AK.CCC.00"]
    assert table["station_id"].tolist() == ["901", "902", "AK.CCC"]
    assert table["tectonic_region"].fillna("").tolist() == ["interface", "slab", ""]
    assert table["vs30_estimated"].tolist() == [False, True, False]
    assert table["z2pt5_estimated"].tolist() == [False, True, True]
    assert table["sensor_depth"].fillna(-1).tolist() == [0, 100, -1]
    first = table.iloc[0]
    assert first[["z2pt5", "lowest_usable_freq", "SA(0.01)_rotd50"]].tolist() == [1.5, 0.08, 0.26]
    assert "taken as rotd50" in notes


@pytest.mark.parametrize("number", ['"9,000,001.0"', "9.000001E+06", "9000001.0"])
def test_a_serial_number_survives_a_spreadsheet(number):
    table = read(NGA_SUB.replace("9000001", number).replace("-999", "\u2212999")).table
    pd.testing.assert_frame_equal(table, read(NGA_SUB).table)


def test_a_rounded_serial_number_is_reported():
    assert findings(read(NGA_SUB.replace("9000001", "9.00E+06"))) == [(2, "record_id")]


def test_nga_sub_tables_of_one_component_and_of_durations_are_joined():
    single = "NGAsubRSN,PGA_g,T1pt000S,accFilePathH1\n9000001,{0},{0},a\n"
    durations = "NGAsubRSN,H1_Duration_0pt05_0pt75,H2_Duration_0pt05_0pt75\n9000001,4,16\n"
    files = {"NGAsub_RotD50_050.csv": NGA_SUB, "durations.csv": durations}
    files |= {"PSA_H1_050_public.csv": single.format(0.1), "PSA_H2_050.csv": single.format(0.4)}
    row = joined(files)[0].loc["NGAsubRSN9000001"]
    names = ["PGA_rotd50", "SA(1.0)_geomean", "PGA_larger", "RSD575_geomean"]
    assert row[names].tolist() == approx([0.25, 0.2, 0.4, 8])


def test_gmprocess_accelerations_are_percent_of_g():
    table, _ = joined({"p_default_metrics_h1.csv": GMPROCESS})
    assert table.index.tolist() == ["e1.XX.AAA.01", "e2.XX.0904.00"]
    names = ["PGA_h1", "SA(1.0)_h1", "PGV_h1", "RSD575_h1"]
    assert table.iloc[0][names].tolist() == approx([0.125, 0.015, 2.5, 2.5])
    assert table["mag_estimated"].tolist() == [False, True]
    assert table["rrup_estimated"].tolist() == [True, False]
    # Its Fourier amplitudes are by period, in cm/s.
    assert table.filter(like="FAS(").columns.empty


def test_a_table_that_merely_resembles_gmprocess_is_not_scaled():
    text = "record_id,earthquake_id,earthquake_magnitude,station_id,PGA\na,e,6,s,0.5\n"
    assert read(text).table["PGA"].tolist() == [0.5]


def test_gmprocess_pseudo_spectra_come_before_its_absolute_ones():
    table = read(GMPROCESS.replace("FAS(", "PSA(")).table
    assert table["SA(1.0)"].tolist() == approx([0.005, 0.0025])


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("h2_default_metrics_rotd(percentile=100.0).csv", "PGA_rotd100"),
        ("p_default_metrics_greater_of_two_horizontals.csv", "PGA_larger"),
        ("p_default_metrics_z.csv", "PGA_v"),
        ("p_default_metrics_gmrotd50.0.csv", "PGA"),
        ("march1.csv", "PGA"),
    ],
)
def test_the_component_is_a_whole_token_of_the_name(name, column, tmp_path):
    (tmp_path / name).write_text(GMPROCESS)
    heard = []
    assert load_table(tmp_path / name, heard.append).filter(like="PGA").columns.tolist() == [column]
    assert bool(heard) == (column == "PGA")


def test_gmprocess_tables_join_by_instrument():
    """A pair's row shows no location, and a seismometer shares the site of an accelerometer."""
    seismometer = GMPROCESS.splitlines()[1].replace("HNE", "HHE").replace("12.5", "7.5") + "\n"
    h2 = GMPROCESS.replace("HNE", "HNN").replace("12.5,", "50,").replace("v1,0.25", "v1,0.5")
    pair = GMPROCESS.replace(".01.HNE", ".HN").replace("..HNE,", ".HN,")
    files = {"h1.csv": GMPROCESS + seismometer, "h2.csv": h2, "rotd50.0.csv": pair}
    table, notes = joined(files, component="rotd100")
    assert table.index.tolist() == ["e1.XX.AAA.01", "e1.XX.AAA.01.HH", "e2.XX.0904.00"]
    names = ["PGA_h1", "PGA_geomean", "PGA_rotd50", "highpass"]
    assert table.iloc[0][names].tolist() == approx([0.125, 0.25, 0.125, 0.5])
    assert table.iloc[1][names].tolist() == approx([0.075, np.nan, np.nan, 0.25], nan_ok=True)
    assert "disagrees" not in notes


def test_egsim_names_are_read_and_stay_to_be_selected_on():
    table, _ = joined({"t.csv": EGSIM}, units={"PGA": "%g"})
    row = table.loc["e.s"]
    names = ["hypo_depth", "ztor", "width", "sta_lat", "z1pt0", "PGA", "rup_width"]
    assert row[names].tolist() == approx([8.5, 1.5, 12.5, 40.25, 150.5, 0.00125, 12.5])
    assert "ztor_estimated" not in table
    assert table["vs30_estimated"].tolist() == [False, True]
    assert table["region"].tolist() == ["north", "south"]


def test_vague_names_need_egsims_others():
    assert not {"sta_lat", "z1pt0"} & set(read("event_id,mag,lat,z1\ne,6,40,0.2\n").table)


def test_esm_names_of_2026():
    text = """\
esm_event_id;network_code;station_code;preferred_vs30_m_s;preferred_ec8_code;\
preferred_estimation_method_vs30_ec8;quality_class;u_lp;v_lp;rotd50_ai;data_license;data_citation
e;IT;AAA;450.5;B;vs_profile;BEST;40;30;2.5;CC-BY4_0;Someone (2020)
e;IT;BBB;300.5;C;topography;BAD;25;25;1.5;;
"""
    table = read(text).table
    first = table.iloc[0]
    assert first[["vs30", "site_class", "lowpass", "IA_rotd50"]].tolist() == [450.5, "B", 30, 0.025]
    assert first[["licence", "citation"]].tolist() == ["CC-BY4_0", "Someone (2020)"]
    for name in ("vs30_estimated", "site_class_estimated", "poor_quality"):
        assert table[name].tolist() == [False, True]


def test_of_esms_rows_for_one_record_the_accelerometers_manual_one_is_used():
    text = "esm_event_id;network_code;station_code;channel_code;processing_type;u_pga;u_pgv\n"
    text += "e;IT;A;HH;MP;1;1\ne;IT;A;HN;AP;2;2\ne;IT;A;HN;MP;980.665;\n"
    table, notes = joined({"t": text})
    assert table["PGA_h1"].tolist() == approx([1])
    assert "row 2" in notes and "row 3" in notes


@pytest.mark.parametrize(
    ("name", "setting"),
    [("subduction-inslab.csv", "slab"), ("no_subduction_interface.csv", None), ("slab.csv", None)],
)
def test_a_tectonic_setting_in_the_name_is_marked_as_inferred(name, setting):
    row = joined({name: ESM})[0].iloc[0]
    assert row.get("tectonic_region") == setting
    assert bool(row.get("tectonic_region_estimated")) == bool(setting)


def test_tectonic_settings_take_one_spelling_and_others_are_kept():
    reading = read("event_id,tectonic_region\na,Active Shallow Crust\nb,in-slab\nc,outer rise\n")
    assert reading.table["tectonic_region"].fillna("").tolist() == ["crustal", "slab", ""]
    assert reading.table["tectonic_region_given"][2] == "outer rise"
    assert "'outer rise'" in reading.warnings[0]
