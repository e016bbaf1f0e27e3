"""The amplitude and subduction models, and hazardlib's own, against hazardlib's tables."""

import pandas as pd
import pytest

from husid.models.predict import predict
from tests.models.papers.test_published import COLUMNS, measure

INPUTS = COLUMNS | {"ry0_km": "ry0", "vs30_measured": "vs30measured"}


def check(shared, file, model, **options):
    rows = pd.read_csv(shared / f"reference/hazardlib/predictions/{file}.csv")
    assert len(rows) >= 300
    for (imt, period), group in rows.groupby(["imt", "period_s"], dropna=False):
        scenarios = group.filter(list(INPUTS)).rename(columns=INPUTS).dropna(axis=1, how="all")
        found = predict(model, measure(imt, period), scenarios, **options)
        expected = {name: group[f"{name}_ln"] for name in ("tau", "phi", "sigma")}
        expected["median"] = group.filter(like="median_").sum(axis=1)
        for name, values in expected.items():
            assert ((found[name] / values - 1).abs() <= group["rel_tol"]).all(), (imt, period, name)


@pytest.mark.parametrize(
    ("file", "model"),
    [
        ("ita18", "lanzano-2019"),
        ("k20", "kotha-2020"),
        ("bssa14", "boore-2014"),
        ("brg21_interface", "bahrampouri-2021-interface"),
        ("brg21_slab", "bahrampouri-2021-slab"),
    ],
)
def test_published_models(shared, file, model):
    check(shared, file, model)


@pytest.mark.openquake
@pytest.mark.parametrize(
    ("file", "model"), [("ask14", "AbrahamsonEtAl2014"), ("cy14", "ChiouYoungs2014")]
)
def test_classes_of_hazardlib(shared, openquake_python, file, model):
    check(shared, file, f"openquake:{model}", openquake_python=openquake_python)
