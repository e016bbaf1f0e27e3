"""Models that a user brings, and scenario tables that carry a user's own columns."""

import numpy as np
import pandas as pd
import pytest

import husid
from husid.errors import HusidError, UsageError

SCENARIO = {"mag": 7, "rrup": 20, "vs30": 400, "mechanism": "SS"}
MINE = pd.DataFrame({"mag": 6, "my_sa(1)_median": [0.1, np.nan], "my_sa(1)_sigma": 0.5})


def test_every_scenario_column_comes_through(shared):
    path = shared / "cases/scenario-labels/scenarios.csv"
    given = pd.read_csv(path).assign(median=[1, 2])
    found = husid.predict("afshari-stewart-2016", "RSD595", given)
    for name in ("site", "station_id", "record_id", "mag"):
        assert found[name].tolist() == given[name].tolist()
    assert found["scenario_median"].tolist() == [1, 2]
    assert found["median"].min() > 5


def test_a_providers_region_or_country_picks_the_variant():
    table = pd.DataFrame(
        {"region": ["Northern Japan", "Cascadia", None], "country": [None, None, "TR"]}
    )
    found = husid.predict("boore-2014", "PGA", table, **SCENARIO)
    names = ("boore-2014-japan", "boore-2014", "boore-2014-turkey")
    expected = [husid.predict(name, "PGA", **SCENARIO)["median"].item() for name in names]
    assert found["median"].tolist() == pytest.approx(expected)
    assert len(set(expected)) == 3
    assert "boore-2014 has no terms for these regions: Cascadia." in found.attrs["notes"]


def test_a_scenario_of_another_tectonic_region_is_noted():
    found = husid.predict("bahrampouri-2021", "RSD595", tectonic_region="slab", **SCENARIO)
    assert any("is for crustal earthquakes" in note for note in found.attrs["notes"])


def test_columns_are_a_lognormal_model():
    found = husid.predict("columns:my", "SA(1.0)", MINE)
    assert found["p84"][0] == pytest.approx(0.1 * np.exp(0.5))
    assert found[["tau", "phi"]].isna().all(axis=None)
    assert np.isnan(found["median"][1])


@pytest.mark.parametrize(
    ("model", "table", "message"),
    [
        ("columns:yours", MINE, "needs columns such as yours_PGA_median"),
        ("columns:my", MINE.drop(columns="my_sa(1)_sigma"), "Give my_SA"),
        ("columns:my", MINE.assign(**{"my_sa(1)_median": -2.3}), "not its logarithm"),
        ("openquake:os.system('x')", MINE, "names no class"),
    ],
)
def test_a_model_that_cannot_be_made_is_refused(model, table, message):
    with pytest.raises(HusidError, match=message):
        husid.predict(model, "SA(1.0)", table)


def test_without_openquake_the_error_says_how_to_name_it(monkeypatch, tmp_path):
    monkeypatch.delenv("HUSID_OPENQUAKE_PYTHON", raising=False)
    for python in (None, str(tmp_path / "python")):
        with pytest.raises(UsageError, match=r"analysis\.openquake_python"):
            husid.predict("openquake:ChiouYoungs2014", "PGA", openquake_python=python, **SCENARIO)


@pytest.mark.openquake
def test_hazardlib_takes_arguments_units_and_its_own_limits(openquake_python):
    def predict(name, im, **options):
        options |= SCENARIO | {"openquake_python": openquake_python}
        return husid.predict(name, im, **options)

    by_argument = predict('openquake:AbrahamsonEtAl2014(region="JPN")', "PGA")
    by_region = predict("openquake:AbrahamsonEtAl2014", "PGA", region="japan")
    assert by_argument["median"].item() == by_region["median"].item()
    assert any("With no ry0" in note for note in by_region.attrs["notes"])
    theirs, ours = (
        predict(name, "CAV", z2pt5=2)["median"].item()
        for name in ("openquake:CampbellBozorgnia2019", "campbell-bozorgnia-2019")
    )
    assert theirs == pytest.approx(ours, rel=1e-6)
    with pytest.raises(UsageError, match="does not reach"):
        predict("openquake:ChiouYoungs2014", "SA(12.0)")
    with pytest.raises(UsageError, match="Did you mean 'ChiouYoungs2014'"):
        predict("openquake:ChiouYoung2014", "PGA")
