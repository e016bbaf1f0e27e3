"""Error and coverage of the correlations, on residuals simulated in the real tables' designs.

Each repeat gives the records of NGA-West2 or of the Balkans flatfile new terms for four measures,
which keep the gaps of real ones.

python -m tests.benchmarks.correlations [REPEATS]
"""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from husid.analysis.correlations import correlate
from husid.analysis.residuals import Records
from husid.fitting.effects import level_codes
from husid.settings.analysis import AnalysisSettings
from tests.analysis.real import selected
from tests.conftest import SHARED

DEVIATIONS = {"dB_e": 0.35, "dS2S_s": 0.38, "dWS_es": 0.45}
# One factor a term. The first pair has a between-event correlation of 0.1, and 0.8 of the rest.
LOADINGS = {
    "dB_e": (0.9, 0.11, 0.9, -0.5),
    "dS2S_s": (0.8, 0.5, -0.4, 0.8),
    "dWS_es": (0.9, 0.89, 0.2, -0.5),
}
DESIGNS = {
    "NGA-West2": ("ngaw2-21540.csv.gz", ("PGA_rotd50", "RSD575_larger", 1.1, 7.5)),
    "Balkans": ("esm-webservice-balkans.csv", ("PGA_rotd50", "RSD595_rotd50", 3.0, 8.0)),
}


def real_design(name):
    """The records, and which of them has each of four measures."""
    file, measures = DESIGNS[name]
    table, _ = selected(SHARED, file, "default")
    present = [
        table[each].notna()
        if isinstance(each, str)
        else table[f"SA({each})_rotd50"].notna() & (table.lowest_usable_freq * each <= 1)
        for each in measures
    ]
    return records_of(table.event_id, table.station_id), np.array(present)


def records_of(event_ids, station_ids):
    stations, named = level_codes(station_ids)
    return Records(pd.DataFrame(), level_codes(event_ids)[0], stations, len(named))


def truth():
    parts = {}
    for term, loadings in LOADINGS.items():
        parts[term] = np.outer(loadings, loadings)
        np.fill_diagonal(parts[term], 1)
        parts[term] *= DEVIATIONS[term] ** 2
    parts["dW_es"] = parts["dS2S_s"] + parts["dWS_es"]
    parts["total"] = parts["dB_e"] + parts["dW_es"]
    return parts


def trials(records, present, repeats, **settings):
    """A row a repeat, term and pair: the error, and whether the interval to quote covers."""
    covariances, pairs, rows = truth(), np.triu_indices(len(present), 1), []
    units = {"dB_e": records.events, "dS2S_s": records.stations}
    for seed in range(repeats):
        rng, total = np.random.default_rng(seed), 0.2
        for term in DEVIATIONS:
            codes = units.get(term, np.arange(len(records.events)))
            total += rng.multivariate_normal(np.zeros(4), covariances[term], codes.max() + 1)[codes]
        references = [
            SimpleNamespace(
                rows=np.flatnonzero(has),
                total=values[has],
                events=SimpleNamespace(ids=np.unique(records.events[has])),
                stations=True,
                own_split=None,
            )
            for values, has in zip(total.T, present, strict=True)
        ]
        found = correlate(references, records, AnalysisSettings(seed=seed, **settings))
        for term, (rho, _, low, high) in found.items():
            known = covariances[term] / covariances[term][0, 0]
            error, covers = (rho - known)[pairs], ((low <= known) & (known <= high))[pairs]
            rows += [
                (term, pair, *each) for pair, each in enumerate(zip(error, covers, strict=True))
            ]
    return pd.DataFrame(rows, columns=["term", "pair", "error", "covers"]).dropna()


def summary(found):
    """By term: the largest mean error of a pair, the scatter of the errors, and the coverage."""
    worst = found.groupby(["term", "pair"]).error.mean().abs().groupby("term").max()
    by_term = found.groupby("term")
    return pd.DataFrame(
        {"mean error": worst, "sd": by_term.error.std(), "covers": by_term.covers.mean()}
    )


def main(repeats=200):
    for name in DESIGNS:
        records, present = real_design(name)
        for estimator in ("covariance", "terms"):
            print(f"{name}, {estimator}: {repeats} repeats; records {present.sum(axis=1)}")
            found = trials(records, present, int(repeats), estimator=estimator)
            print(summary(found).round(3), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
