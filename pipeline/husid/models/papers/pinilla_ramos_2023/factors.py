"""The source, path and station factors of eq. 21, given the fitted coefficients."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from husid.array_types import Floats
from husid.fitting.additive import Additive, Laplace
from husid.models.form import Records

_ROUNDS = 15


def estimate_factors(model: Additive, parameters: Floats, records: Records) -> dict[str, Any]:
    """By term, the columns of the `factors` table; nothing if the posterior cannot be found.

    `ln_factor` and `se` are the posterior mean and deviation of the factor's logarithm.
    """
    laplace, terms = Laplace(model, parameters), model.terms(parameters)
    with np.errstate(all="ignore"):
        if not np.isfinite(laplace.settle(parameters, _ROUNDS)) or laplace.root is None:
            return {}
    inverse = solve_triangular(laplace.root, np.eye(len(laplace.root)), lower=True)
    taus = np.array(terms.taus)[:, None]
    # The method gives the mean and variance of an event's factor itself; this is their lognormal.
    mean = np.maximum(1 + taus * laplace.x, np.exp(-4 * taus))
    variance = np.log1p(np.square(inverse).sum(axis=0).reshape(mean.shape) * (taus / mean) ** 2)
    logs = np.log(mean) - variance / 2

    def columns(level: str, predictor: str, *values: Floats) -> dict[str, list[Any]]:
        codes = records.events if level == "event_id" else records.stations
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        ids = records.table[level].iloc[first]
        named = ids.notna().to_numpy()
        numbers = (np.bincount(codes, records.columns[predictor]) / counts, *values)
        found = zip(
            (predictor, "ln_factor", "se", "model_sd"), np.broadcast_arrays(*numbers), strict=True
        )
        return {
            level: ids[named].astype(str).tolist(),
            "n_records": counts[named].tolist(),
            **{name: each[named].round(5).tolist() for name, each in found},
        }

    phi = np.bincount(records.stations, terms.phi_station) / np.bincount(records.stations)
    return {
        "source": columns("event_id", "mag", logs[0], np.sqrt(variance[0]), taus[0]),
        "path": columns("event_id", "mag", logs[1], np.sqrt(variance[1]), taus[1]),
        "station": columns("station_id", "vs30", phi * laplace.centres, phi * laplace.spreads, phi),
    }
