"""Simulated tables whose residuals have known terms and correlations."""

import numpy as np
import pandas as pd

from husid.models.papers.kaklamanos_2011 import fill_missing
from husid.models.registry import get_model

TAU, PHI_S2S, PHI_SS = 0.35, 0.3, 0.45
MODELS = (
    "du-wang-2017",
    "afshari-stewart-2016",
    "campbell-bozorgnia-2014",
    "campbell-bozorgnia-2019",
)


def layout(n_events, n_stations, n_records, seed):
    """Records of random events at random stations of a 400 km square."""
    rng = np.random.default_rng(seed)
    pairs = np.sort(rng.choice(n_events * n_stations, n_records, replace=False))
    event, station = np.divmod(pairs, n_stations)
    table = pd.DataFrame(
        {
            "record_id": [f"R{number:06}" for number in range(n_records)],
            "event_id": [f"E{number}" for number in event],
            "station_id": [f"S{number}" for number in station],
            "mag": rng.uniform(4.5, 7.5, n_events)[event],
            "mechanism": rng.choice(["SS", "NM", "RV"], n_events)[event],
            "rjb": rng.uniform(1, 150, n_records),
            "vs30": rng.uniform(200, 900, n_stations)[station],
            "sta_lat": rng.uniform(0, 3.6, n_stations)[station],
            "sta_lon": rng.uniform(0, 3.6, n_stations)[station],
            "lowest_usable_freq": rng.choice([0.05, 0.1, 0.25, 0.6], n_records),
        }
    )
    return table.assign(**fill_missing(table))


def draw_terms(table, between, site, rest, seed):
    """Each record's event, site and remaining terms, given their correlation matrices."""
    rng = np.random.default_rng(seed)

    def term(column, rho, deviation):
        codes = pd.factorize(table[column])[0]
        draws = rng.standard_normal((codes.max() + 1, len(rho))) @ np.linalg.cholesky(rho).T
        return pd.DataFrame((deviation * draws)[codes])

    return (
        term("event_id", between, TAU),
        term("station_id", site, PHI_S2S),
        term("record_id", rest, PHI_SS),
    )


def with_measures(table, ims, between, site, rest, seed):
    """The table with each measure drawn around its model."""
    total = sum(draw_terms(table, between, site, rest, seed)).to_numpy()
    columns = {}
    for im, residual in zip(ims, total.T, strict=True):
        model = next(model for model in map(get_model, MODELS) if model.supports(im))
        columns[f"{im}_{model.component}"] = np.exp(model.predict(im, table).mean + residual)
    return pd.concat([table, pd.DataFrame(columns)], axis=1)
