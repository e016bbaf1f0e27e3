"""The published models of the four fitted papers, against their own figures and worked cases."""

import numpy as np
import pandas as pd
import pytest

from husid.models.papers.du_wang_2017 import DuWang2017
from husid.models.papers.huang_galasso_2019 import HuangGalasso2019
from husid.models.papers.lee_green_2012 import LeeGreen2012
from husid.models.papers.pinilla_ramos_2023.derived import _fit_sigma, simulated_sigma
from husid.models.papers.pinilla_ramos_2023.model import (
    PUBLISHED,
    PinillaRamos2023,
    simplified_sigma,
)
from tests.fitting import simulate


@pytest.mark.parametrize(
    ("im", "sigma", "sigma_arb"),
    [("RSD575", [0.559, 0.493], [0.588, 0.511]), ("RSD595", [0.494, 0.424], [0.510, 0.441])],
)
def test_du_wang_sigmas_of_table_3(im, sigma, sigma_arb):
    scenarios = pd.DataFrame({"mag": [4.0, 5.0, 5.5, 7.0], "rrup": 20, "vs30": 400, "ztor": 0})
    for model, printed in ((DuWang2017(), sigma), (DuWang2017(arbitrary=True), sigma_arb)):
        np.testing.assert_allclose(
            model.predict(im, scenarios).sigma, np.repeat(printed, 2), atol=6e-4
        )


@pytest.mark.parametrize(
    ("im", "scenario", "terms"),
    [
        # ln sqrt(20^2 + 3.296^2) = 3.00913; ln sqrt(150^2 + 3.296^2) = 5.01088; ln 400 = 5.99146
        ("RSD575", (4.5, 20, 400, 8), [-0.912, 0.850 * 3.00913, -0.066 * 5.99146, -0.015 * 8]),
        (
            "RSD575",
            (7.0, 20, 400, 0),
            [-0.912, 0.850 * 3.00913, 1.587 * 1.7 * (1 - 3.00913 / 5.01088), -0.066 * 5.99146],
        ),
        # ln sqrt(150^2 + 1.318^2) = 5.01067; ln(300 / 150) = 0.69315; ln 760 = 6.63332
        (
            "RSD595",
            (7.9, 300, 760, 2),
            [1.736, 0.645 * 5.01067, (1.005 + 1.231 * 0.4) * 0.69315, -0.242 * 6.63332, -0.014],
        ),
    ],
)
def test_du_wang_worked_medians(im, scenario, terms):
    scenarios = pd.DataFrame([scenario], columns=["mag", "rrup", "vs30", "ztor"])
    assert DuWang2017().predict(im, scenarios).mean[0] == pytest.approx(sum(terms), abs=2e-5)


def test_huang_galasso_worked_medians_and_deviations():
    scenarios = pd.DataFrame(
        {"mag": 5.5, "rjb": 20, "vs30": [751, 750, 360, 359], "mechanism": ["SS", "NM", "RV", "U"]}
    )
    # log10 sqrt(20^2 + 9.483^2) = 1.34506; with 10.107 it is 1.35042
    rock = -0.918 + 0.051 * 5.5 + 0.020 * 30.25 + (1.399 - 0.117 * 5.5) * 1.34506
    model = HuangGalasso2019()
    found = model.predict("RSD595", scenarios)
    expected = rock + np.array([0, 0.015 + 0.015, 0.015 - 0.010, 0.093])
    np.testing.assert_allclose(np.log10(found.median), expected, atol=2e-5)
    assert model.in_range(scenarios).tolist() == [True, True, True, False]
    # Table 1 gives the deviations in ln units too, from more digits than it prints.
    assert (found.tau[0], found.phi[0]) == pytest.approx((0.162, 0.416), abs=0.0012)
    found = HuangGalasso2019(spatial=False).predict("RSD595", scenarios)
    rock = -0.771 + 0.022 * 30.25 + (1.354 - 0.102 * 5.5) * 1.35042
    assert np.log10(found.median[0]) == pytest.approx(rock, abs=2e-5)
    assert (found.tau[0], found.phi[0]) == pytest.approx((0.188, 0.398), abs=0.0012)


@pytest.mark.parametrize(
    ("region", "means", "odds", "sigma"),
    [
        ("active", [2.04 + 0.95 - 0.66, 2.33 + 0.074 + 0.135], [-2.83, -3.14], 0.65),
        ("stable", [2.67 + 0.75 - 0.174, 3.246 - 0.16 + 0.063], [-5.23, -4.30], 0.67),
    ],
)
def test_lee_green_worked_medians(region, means, odds, sigma):
    scenarios = pd.DataFrame({"mag": 7.0, "rrup": 30.0, "site_class": ["rock", "soil"]})
    found = LeeGreen2012(region).predict("DB(0.05)", scenarios)
    np.testing.assert_allclose(found.median, np.exp(means) - 1)
    np.testing.assert_allclose(found.p_zero, np.exp(odds) / (1 + np.exp(odds)))
    assert (found.sigma[0], found.scale, found.tau) == (sigma, "ln1p", None)


def test_pinilla_ramos_matches_the_reference_at_every_level(shared):
    rows = pd.read_csv(shared / "reference" / "predictions" / "pr23.csv")
    rows = rows.rename(columns={"rrup_km": "rrup", "vs30_m_per_s": "vs30"})
    assert rows.imt.nunique() == 18
    for imt, group in rows.groupby("imt"):
        found = PinillaRamos2023().predict(imt.replace("D5-", "RSD5"), group)
        np.testing.assert_allclose(found.median, group.median_s, rtol=group.rel_tol.min())
        np.testing.assert_allclose(found.sigma, group.sigma_s0p3, rtol=group.rel_tol.min())


def test_pinilla_ramos_worked_median():
    model = PinillaRamos2023()
    found = model.predict("RSD575", pd.DataFrame({"mag": [7.75], "rrup": 40, "vs30": 400}))
    # 10^0.54 = 3.46737; ln(400 / 2000) = -1.60944; exp(0.278 x 0.565) = 1.17008
    terms = [3.655 * 3.46737, (0.063 + 0.041) * 40, 0.619 * 1.60944 * 1.17008]
    assert found.median[0] == pytest.approx(sum(terms), rel=1e-5)
    assert (model.pga_correlation("RSD575"), model.pga_correlation("RSD595")) == (-0.57, None)


def test_the_simulated_sigma_is_that_of_plain_draws():
    scenarios = pd.DataFrame({"mag": [5, 5, 8], "rrup": [10, 190, 10], "vs30": [400, 200, 200]})
    draws = scenarios.loc[scenarios.index.repeat(50_000)].reset_index(drop=True)
    draws = draws.assign(event_id=draws.index, station_id=draws.index)
    durations = simulate.pinilla_ramos(np.random.default_rng(0), draws).RSD575_geomean
    plain = (durations**0.3).to_numpy().reshape(3, -1).std(axis=1)
    x = {name: column.to_numpy() for name, column in scenarios.items()}
    # The error of a deviation of 50,000 long-tailed draws is about 0.5 %.
    np.testing.assert_allclose(simulated_sigma(PUBLISHED, x, 0), plain, rtol=0.015)


def test_simulating_table_1_gives_the_sigma_of_table_2():
    mesh = np.meshgrid([5.0, 6.0, 7.0, 8.0], [10.0, 50, 100, 190], [200.0, 400, 1000])
    x = dict(zip(("mag", "rrup", "vs30"), map(np.ravel, mesh), strict=True))
    printed = PinillaRamos2023().predict("RSD575", pd.DataFrame(x))
    assert np.sqrt(np.mean((simulated_sigma(PUBLISHED, x, 0) - printed.sigma) ** 2)) < 0.025
    # No coefficients bring eq. 25 nearer than 0.021 to the simulated within-event deviation, so
    # that one can be held to 0.025 only once it is smoothed by eq. 25, as the paper's is.
    for kind, smoothed in (("total", printed.sigma), ("within_event", printed.phi)):
        simulated = simulated_sigma(PUBLISHED, x, 0, kind == "total")
        ours = simplified_sigma(_fit_sigma(simulated, x, kind), x)
        assert np.sqrt(np.mean((ours - smoothed) ** 2)) < 0.025
        misses = simulated - smoothed
        assert abs(misses.mean()) < 0.05 * smoothed.mean()
        assert misses.std() < 0.1 * smoothed.mean()


@pytest.mark.parametrize(
    "model", [DuWang2017(), HuangGalasso2019(), LeeGreen2012(), PinillaRamos2023()]
)
def test_a_missing_input_gives_no_prediction(model):
    scenarios = pd.DataFrame(
        {"mag": 6, "rrup": 9, "rjb": 9, "ztor": 0, "vs30": [400, np.nan, -999]}
    )
    assert np.isnan(model.predict(model.measures[0], scenarios).mean).tolist() == [
        False,
        True,
        True,
    ]
