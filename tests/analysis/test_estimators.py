"""Both estimators of the correlations: on simulated truth, and by plain sums on real tables."""

import numpy as np
import pandas as pd
import pytest

from husid.analysis.pairs import blocks_of
from tests.analysis.oracle import plain_totals
from tests.analysis.real import analysed, reference_residuals
from tests.benchmarks.correlations import real_design, records_of, summary, trials

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_blocks_hold_each_pair_once_with_just_its_common_records():
    rng = np.random.default_rng(0)
    usable = rng.integers(0, 9, 50)
    present = np.array([*(usable >= k for k in (0, 0, 2, 2, 5, 9)), *(rng.random((3, 50)) < 0.6)])
    listed = []
    for block in blocks_of(present):
        for i, j in zip(block.columns[block.first], block.columns[block.second], strict=True):
            assert block.rows.tolist() == np.flatnonzero(present[i] & present[j]).tolist()
            listed.append((min(i, j), max(i, j)))
    assert sorted(listed) == [(i, j) for i in range(9) for j in range(i + 1, 9) if 5 not in (i, j)]


def test_four_records_an_event_do_not_pull_the_event_terms_correlation():
    events = np.repeat(np.arange(300), 4)
    records = records_of(events, np.random.default_rng(0).integers(0, 150, len(events)))
    present = np.ones((4, len(events)), dtype=bool)
    errors = {
        estimator: trials(records, present, 20, estimator=estimator, bootstrap=0)
        .query("pair == 0")
        .groupby("term")
        .error.mean()
        for estimator in ("covariance", "terms")
    }
    assert errors["terms"]["dB_e"] > 0.15
    assert errors["covariance"][["dB_e", "dS2S_s"]].abs().max() < 0.05
    assert errors["covariance"][["total", "dW_es", "dWS_es"]].abs().max() < 0.02


@pytest.mark.slow
def test_errors_and_intervals_in_the_design_of_the_balkans(shared):
    found = summary(trials(*real_design("Balkans"), repeats=120))
    assert found.loc[["total", "dW_es", "dWS_es"], "mean error"].max() < 0.02
    assert found.loc[["dB_e", "dS2S_s"], "mean error"].max() < 0.05
    assert found["covers"].between(0.92, 0.98).all()


NGA = ("ngaw2-21540.csv.gz", "du-wang-2017", ("PGA", "PGV", "SA(0.1)", "SA(1.1)", "SA(7.5)"))
BALKANS = ("esm-webservice-balkans.csv", "default", ("PGA", "SA(1.0)", "SA(8.0)", "SA(9.0)"))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["covariance", "terms"])
@pytest.mark.parametrize(
    ("case", "known"),
    [
        (NGA, {("PGA", "SA(0.1)"): 0.898, ("PGV", "SA(1.1)"): 0.818}),
        (BALKANS, {("SA(8.0)", "SA(9.0)"): 0.987}),
    ],
)
def test_a_pair_is_judged_on_its_common_records(shared, case, known, estimator):
    found = analysed(shared, *case, estimator=estimator)
    assert found.choices["estimator"] == estimator
    rho = found.tables["correlations"].query("term == 'total'").set_index(["im_1", "im_2"])["rho"]
    pd.testing.assert_series_equal(
        rho[list(known)], pd.Series(known), atol=0.04, check_names=False, check_index=False
    )
    if estimator == "terms":
        plain = plain_totals(reference_residuals(found))
        assert len(plain) >= 10
        assert (rho[plain.index] - plain).abs().max() < 0.04
