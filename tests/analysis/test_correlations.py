"""Pearson's matrices, their intervals and their repair, against plain oracles."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from husid.analysis.correlations import repair
from husid.analysis.pearson import (
    draw_counts,
    fisher_interval,
    pearson,
    percentile_interval,
    resample,
)
from husid.analysis.piecewise import fit_piecewise


def with_gaps(rng, rows, columns, share=0.3):
    values = rng.standard_normal((rows, 1)) + rng.standard_normal((rows, columns)) + 5
    return np.where(rng.random(values.shape) < share, np.nan, values)


def test_pearson_agrees_with_pandas_pair_by_pair():
    values = with_gaps(np.random.default_rng(0), 40, 6)
    values[4:, 4], values[:, 5] = np.nan, 0.1
    found, frame = pearson(values, min_pairs=5), pd.DataFrame(values)
    np.testing.assert_allclose(found.rho, frame.corr(min_periods=5), atol=1e-12)
    assert found.n[0, 1] == len(frame[[0, 1]].dropna())


def test_fisher_interval_agrees_with_scipy():
    x, y = with_gaps(np.random.default_rng(1), 30, 2, share=0).T
    theirs = stats.pearsonr(x, y)
    ours = fisher_interval(np.array(theirs.statistic), np.array(30))
    assert ours == pytest.approx(tuple(theirs.confidence_interval()))


def test_the_bootstrap_is_that_of_copying_whole_clusters():
    rng = np.random.default_rng(2)
    values, clusters = with_gaps(rng, 300, 4), rng.integers(1, 25, 300)
    values = np.column_stack([values[:, 2] ** 2, values])  # two columns with the same gaps
    counts = draw_counts(25, 40, rng)
    assert (counts.sum(axis=1) == 25).all()
    copies = [np.repeat(values, row[clusters].astype(int), axis=0) for row in counts]
    expected = np.array([pd.DataFrame(copy).corr() for copy in copies])
    found = resample(values, clusters, counts).rho
    np.testing.assert_allclose(found, expected, atol=2e-6)
    ends = np.percentile(expected, [2.5, 97.5], axis=0)
    np.testing.assert_allclose(percentile_interval(found), ends, atol=2e-6)


def test_repair_finds_highams_published_answer():
    tridiagonal = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    repaired = repair(tridiagonal, floor=1e-9)
    assert repaired[0] == pytest.approx([1, -0.8084, 0.1916, 0.1068], abs=1e-4)
    assert repaired[1, 2] == pytest.approx(-0.6562, abs=1e-4)


def test_repair_of_a_matrix_of_low_rank_meets_its_closed_form():
    # By symmetry the nearest has one correlation, and its least eigenvalue is 1 less that.
    expected = np.full((40, 40), 0.99) + 0.01 * np.eye(40)
    assert repair(np.ones((40, 40)), floor=0.01) == pytest.approx(expected, abs=1e-6)


def test_repair_leaves_a_definite_matrix_and_fills_a_gap_at_no_cost():
    definite = np.array([[1, 0.9, 0.8], [0.9, 1, 0.9], [0.8, 0.9, 1]])
    assert (repair(definite, 1e-4) == definite).all()
    gappy = np.where(definite == 0.8, np.nan, definite)
    assert np.nanmax(np.abs(repair(gappy, 1e-4) - gappy)) < 1e-4


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([2, 9, 40, 120]), st.sampled_from([6, 30]))
def test_a_repaired_matrix_factorises_after_float32_and_csv(seed, size, rows):
    raw = pearson(with_gaps(np.random.default_rng(seed), rows, size), min_pairs=4).rho
    repaired = repair(raw, 1e-4)
    assert (repaired == repaired.T).all()
    assert (np.diag(repaired) == 1).all()
    assert np.linalg.eigvalsh(repaired)[0] > 0.999e-4
    text = pd.DataFrame(repaired).to_csv(index=False, float_format="%.6f")
    for copy in (repaired, pd.read_csv(io.StringIO(text)).to_numpy()):
        np.linalg.cholesky(copy.astype(np.float32))


def test_the_piecewise_fit_recovers_huang_and_galassos_table_3():
    knots = [0.01, 0.04, 0.1, 0.15, 0.2, 0.3, 1.5, 4.0]
    printed = [-0.593, -0.586, -0.604, -0.597, -0.569, -0.482, 0.018, 0.106]
    periods = np.geomspace(0.01, 4, 60)
    rho = np.interp(np.log(periods), np.log(knots), printed)
    used, fitted, rmse = fit_piecewise(periods, rho, knots)
    assert used == pytest.approx(knots)
    assert fitted == pytest.approx(printed, abs=1e-6)
    assert rmse < 1e-6


def test_the_piecewise_fit_minimises_in_fishers_z_and_drops_idle_knots():
    periods, rho = np.array([1.0, 2.0, 4.0]), np.array([0.95, 0.2, 0.1])
    used, fitted, _ = fit_piecewise(periods, rho, [0.1, 1.2, 1.5, 9.0])
    assert used.tolist() == [1, 4]

    def misfit(a, b):
        return ((np.arctanh([a, (a + b) / 2, b]) - np.arctanh(rho)) ** 2).sum()

    for step in 1e-3 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
        assert misfit(*fitted) < misfit(*fitted + step)
