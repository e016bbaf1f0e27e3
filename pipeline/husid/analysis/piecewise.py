"""Huang & Galasso's eq. 17-19: a correlation with SA as straight lines in ln period."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from husid.array_types import Floats
from husid.names import parse_measure

_LARGEST_RHO = 1 - 1e-6


def fit_piecewise(
    periods: Floats, rho: Floats, knots: Sequence[float]
) -> tuple[Floats, Floats, float]:
    """The knots used, the correlations there by least squares in Fisher's z, and the misfit.

    The curve spans the ascending `periods` and no more. A knot is dropped unless it has a period
    of its own since the previous knot, which keeps the fit determined.

    >>> periods = np.array([0.1, 0.3, 1.0, 3.0, 10.0])
    >>> fit_piecewise(periods, 0.1 * np.abs(np.log(periods)), [1.0, 20.0])[1].round(3) + 0
    array([0.23, 0.  , 0.23])
    """
    used = [periods[0]]
    for knot in sorted(knots):
        if knot < periods[-1] and ((periods > used[-1]) & (periods <= knot)).any():
            used.append(knot)
    used.append(periods[-1])
    x, at = np.log(periods), np.log(used)
    basis = np.array([np.interp(x, at, unit) for unit in np.eye(len(used))]).T
    rho = np.clip(rho, -_LARGEST_RHO, _LARGEST_RHO)
    fitted = least_squares(
        lambda a: np.arctanh(basis @ a) - np.arctanh(rho),
        np.interp(at, x, rho),
        lambda a: basis / (1 - (basis @ a) ** 2)[:, None],
        bounds=(-1, 1),
    ).x
    return np.array(used), fitted, float(np.sqrt(np.mean((basis @ fitted - rho) ** 2)))


def correlation_models(
    ims: Sequence[str], total: Floats, knots: Sequence[float]
) -> list[pd.DataFrame]:
    """The curve of each measure other than SA that is correlated with three periods or more."""
    measures = [parse_measure(im) for im in ims]
    periods = np.array([m.argument if m.family == "SA" else np.nan for m in measures], dtype=float)
    frames = []
    for im, period, rho in zip(ims, periods, total, strict=True):
        known = np.isfinite(periods) & np.isfinite(rho)
        if np.isnan(period) and known.sum() >= 3:
            at, fitted, rmse = fit_piecewise(periods[known], rho[known], knots)
            frames.append(pd.DataFrame({"im": im, "period": at, "rho": fitted, "rmse": rmse}))
    return frames
