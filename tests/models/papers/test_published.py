"""The published models against other programs' tables, and figures worked from the equations."""

import math

import numpy as np
import pandas as pd
import pytest

from husid.models.predict import predict
from husid.models.registry import PUBLISHED, get_model, published_models
from husid.names import try_measure
from husid.units import G

MODELS = {
    "AS16": "afshari-stewart-2016",
    "AS96": "abrahamson-silva-1996",
    "AS96X": "abrahamson-silva-1996-curve",
    "BRG21": "bahrampouri-2021",
    "BSA09": "bommer-2009",
    "CB10": "campbell-bozorgnia-2010",
    "CB14": "campbell-bozorgnia-2014",
    "CB19": "campbell-bozorgnia-2019",
    "KS06": "kempton-stewart-2006",
    "PR23": "pinilla-ramos-2023",
    "SA17": "sandikkaya-akkar-2017",
}
COLUMNS = {
    "mag": "mag",
    "mechanism": "mechanism",
    "region": "region",
    "site_class": "site_class",
    "dip_deg": "dip",
    "width_km": "width",
    "ztor_km": "ztor",
    "zhyp_km": "hypo_depth",
    "rrup_km": "rrup",
    "rjb_km": "rjb",
    "rx_km": "rx",
    "repi_km": "repi",
    "rhyp_km": "rhypo",
    "vs30_m_per_s": "vs30",
    "z1p0_m": "z1pt0",
    "z2p5_km": "z2pt5",
}
DEVIATIONS = {"tau_ln": "tau", "phi_ln": "phi", "sigma_ln": "sigma", "sigma_s0p3": "sigma"}
# The tables give CB19's CAV in m/s, and SA17's in g*s with g taken as 981 cm/s^2.
CAV_FACTORS = {"CB19": 1 / G, "SA17": 9.81 / G}


def measure(imt, period):
    return f"SA({period})" if imt == "PSA" else imt.replace("Dv", "RSDV").replace("V5-", "V5")


def test_every_reference_row_is_met_within_its_tolerance(shared):
    tables = [
        pd.read_csv(path) for path in sorted((shared / "reference/predictions").glob("*.csv"))
    ]
    rows = pd.concat([table for table in tables if "model" in table], ignore_index=True)
    assert set(rows["model"]) == set(MODELS)
    rows["region"] = rows["region"].replace("none", "global")
    checked = 0
    groups = rows.groupby(["model", "imt", "period_s", "component"], dropna=False)
    for (code, imt, period, component), group in groups:
        name = MODELS[code] + (f"-{component}" if component in ("arbitrary", "vertical") else "")
        scenarios = group[list(COLUMNS)].rename(columns=COLUMNS)
        found = predict(name, measure(imt, period), scenarios)
        median = group.filter(like="median_").sum(axis=1, min_count=1)
        pairs = [(median * (CAV_FACTORS.get(code, 1) if imt == "CAV" else 1), found["median"])]
        pairs += [(group[theirs], found[ours]) for theirs, ours in DEVIATIONS.items()]
        for expected, values in pairs:
            met = (values / expected - 1).abs() <= group["rel_tol"]
            assert met[expected.notna()].all(), (name, imt, period, expected.name)
        checked += len(group)
    assert checked == len(rows) > 5000


@pytest.mark.parametrize("name", PUBLISHED)
def test_every_model_predicts_from_magnitude_distance_and_vs30(name):
    model = get_model(name)
    for im in (im if try_measure(im) else f"{im}(1.0)" for im in model.measures[:3]):
        found = predict(name, im, mag=7, rrup=20, vs30=400).iloc[0]
        assert 0 < found["p16"] < found["median"] < found["p84"]


def test_a_blank_predictor_spoils_only_its_row():
    for model in published_models():
        im = model.measures[0]
        found = predict(model, im, mag=[6.5, np.nan], rrup=20, vs30=400, mechanism="SS")
        assert found["median"].notna().tolist() == [True, False], model.name
        assert not found["in_range"][1]


def median(name, im, **scenario):
    return predict(name, im, **scenario)["median"].item()


def source_time(mag, stress):
    return (10 ** (1.5 * mag + 16.05) / stress) ** (1 / 3) / 15.68e6


def test_afshari_stewart_worked_scenario():
    source = source_time(7, math.exp(5.578 + 0.9011))
    expected = (source + 1.159 + 1.065) * (400 / 368.2) ** -0.2246
    found = median("afshari-stewart-2016", "RSD575", mag=7, rrup=20, vs30=400, mechanism="SS")
    assert found == pytest.approx(expected)


def test_kempton_stewart_worked_scenario_and_its_negative_corner():
    expected = source_time(7, math.exp(2.79 + 0.82)) + 0.15 * 20 + 3 - 0.0041 * 400
    scenarios = {"mag": [7, 5], "rrup": [20, 0], "vs30": [400, 1500]}
    found = predict("kempton-stewart-2006", "RSD595", **scenarios)["median"]
    assert found[0] == pytest.approx(expected)
    assert np.isnan(found[1])


def test_abrahamson_silva_worked_scenario():
    base = source_time(7, math.exp(5.204 + 0.851)) + 0.063 * 10
    found = predict("abrahamson-silva-1996", "RSD595", mag=7, rrup=20, site_class=["rock", "soil"])
    assert found["median"].tolist() == pytest.approx(np.exp(0.845) * (base + np.array([0, 0.805])))
    assert found["tau"].isna().all()


def test_bommer_worked_scenario():
    ln_d = -2.2393 + 0.9368 * 7 + 0.2015 * math.log(math.hypot(20, 2.5)) - 0.3478 * math.log(400)
    found = predict("bommer-2009", "RSD595", mag=7, rrup=20, vs30=400, ztor=2).iloc[0]
    assert found["median"] == pytest.approx(math.exp(ln_d - 0.073))
    assert found["sigma"] == pytest.approx(0.4616, abs=5e-5)


def test_bahrampouri_worked_scenario():
    expected = (10 ** (0.6899 * 0.489) + 4.252 + 0.2196 * 20) * (2 / 3) ** -0.3008
    found = median("bahrampouri-2021", "RSD595", mag=7, rrup=20, vs30=400, mechanism="SS")
    assert found == pytest.approx(expected * math.exp(-0.1107))


def test_sandikkaya_akkar_worked_scenario():
    ln_y = 8.74378 - 0.03713 * 1.75**2 - 0.88554 * math.log(15)
    found = median("sandikkaya-akkar-2017", "CAV", mag=6.75, rjb=12, vs30=750, mechanism="SS")
    assert found == pytest.approx(math.exp(ln_y) / 980.665)


# Strike-slip on a vertical fault, at the Vs30 and Z2.5 where the site terms vanish.
PLAIN = {"mag": 6.5, "rrup": 20, "mechanism": "SS", "hypo_depth": 7, "z2pt5": 2, "vs30": 400}


def test_campbell_bozorgnia_worked_scenarios():
    pgv = -2.895 + 1.51 * 6.5 + 0.54 - 1.299 + (-2.466 + 1.326) * math.log(math.hypot(20, 5.837))
    assert median("campbell-bozorgnia-2014", "PGV", **PLAIN) == pytest.approx(math.exp(pgv))
    cav = -4.75 + 1.397 * 6.5 + 0.564 - 1.062 + (-1.624 + 0.871) * math.log(math.hypot(20, 6.325))
    assert median("campbell-bozorgnia-2019", "CAV", **PLAIN) == pytest.approx(math.exp(cav) / G)
    cav = -4.354 + 0.942 * 6.5 - 0.178 + (-1.309 + 0.5655) * math.log(math.hypot(20, 7.24))
    assert median("campbell-bozorgnia-2010", "CAV", **PLAIN) == pytest.approx(math.exp(cav))


def test_du_wang_sigmas_are_those_of_table_3():
    printed = {
        ("du-wang-2017", "RSD575"): [0.559, 0.493],
        ("du-wang-2017", "RSD595"): [0.494, 0.424],
        ("du-wang-2017-arbitrary", "RSD575"): [0.588, 0.511],
        ("du-wang-2017-arbitrary", "RSD595"): [0.510, 0.441],
    }
    for (name, im), sigmas in printed.items():
        found = predict(name, im, mag=[4.5, 6], rrup=20, vs30=400)
        assert found["sigma"].tolist() == pytest.approx(sigmas, abs=1e-3)


def test_sa_between_tabulated_periods_is_linear_in_ln_period():
    low, middle, high = (
        predict("campbell-bozorgnia-2014", f"SA({period})", **PLAIN).iloc[0]
        for period in (2, math.sqrt(6), 3)
    )
    assert middle["median"] == pytest.approx(math.sqrt(low["median"] * high["median"]))
    assert middle["tau"] == pytest.approx((low["tau"] + high["tau"]) / 2)


def test_campbell_bozorgnia_magnitude_limit_depends_on_the_mechanism():
    found = predict(
        "campbell-bozorgnia-2014", "PGA", mag=7.8, rrup=20, vs30=400, mechanism=["SS", "RV", "NM"]
    )
    assert found["in_range"].tolist() == [True, True, False]


@pytest.mark.parametrize("name", ["afshari-stewart-2016", "bahrampouri-2021"])
def test_an_estimated_z1_gives_no_basin_term(name):
    table = pd.DataFrame({"z1pt0": [np.nan, 900, 900], "z1pt0_estimated": [False, True, False]})
    unknown, estimated, known = predict(name, "RSD595", table, mag=7, rrup=20, vs30=400)["median"]
    assert estimated == unknown < known
