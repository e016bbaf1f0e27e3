import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from husid.models.papers.kaklamanos_2011 import fill_missing, z1pt0_from_vs30


def filled(**columns):
    table = pd.DataFrame(columns)
    return table.assign(**fill_missing(table))


def test_every_reference_row_is_met(shared):
    rows = pd.read_csv(shared / "reference/predictions/kaklamanos11_inputs.csv")
    rows.columns = [name.split("_")[0] for name in rows]
    rows = rows.rename(columns={"zhyp": "hypo_depth", "z2p5": "z2pt5"})
    found = fill_missing(rows[["mag", "mechanism", "vs30", "rjb"]], rows["azimuth"].to_numpy())
    for name in ("dip", "width", "hypo_depth", "ztor", "rx", "rrup", "z2pt5"):
        np.testing.assert_allclose(found[name], rows[name], rtol=1e-7, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(z1pt0_from_vs30(rows["vs30"].to_numpy()), rows["z1p0"], rtol=1e-7)


def test_given_values_stay_and_only_estimates_are_marked():
    table = filled(
        mag=[6.0, 6.0, 6.0],
        ztor=[1.0, np.nan, 2.0],
        ztor_estimated=[False, False, True],
        rrup=[30.0, 30.0, 30.0],
        vs30=[400.0, 400.0, np.nan],
    )
    assert table["ztor"][[0, 2]].tolist() == [1, 2]
    assert table["ztor_estimated"].tolist() == [False, True, True]
    assert table["z2pt5_estimated"].tolist() == [True, True, False]
    assert "z1pt0" not in table
    assert "rrup_estimated" not in table


def test_repi_stands_in_for_rjb_on_the_footwall():
    row = filled(mag=[6.0], mechanism=["RV"], rhypo=[13.0], hypo_depth=[5.0]).iloc[0]
    assert row["rjb"] == pytest.approx(12)
    assert row["rjb_estimated"]
    assert row["rx"] < 0
    assert row["rrup"] == pytest.approx(np.hypot(12, row["ztor"]))


def test_nothing_is_invented_without_a_magnitude():
    assert fill_missing(pd.DataFrame({"mechanism": ["SS"], "rrup": [10.0]})).columns.empty
    assert fill_missing(pd.DataFrame()).empty


@given(st.floats(15, 90), st.floats(1, 30), st.floats(0, 15), st.floats(-60, 60), st.floats(0, 40))
def test_distances_agree_with_a_search_over_the_rupture(dip, width, ztor, rx, past_the_end):
    down = np.linspace(0, width, 20_001)
    across, depth = rx - down * np.cos(np.radians(dip)), ztor + down * np.sin(np.radians(dip))
    rjb = np.hypot(np.abs(across).min(), past_the_end)
    rrup = np.hypot(np.hypot(across, depth).min(), past_the_end)
    table = filled(
        mag=6.0, dip=dip, width=width, ztor=ztor, rx=rx, rjb=[rjb, np.nan], rrup=[np.nan, rrup]
    )
    assert table["rrup"][0] == pytest.approx(rrup, abs=0.002)
    assert table["rjb"][1] == pytest.approx(rjb, abs=0.002)
