"""The magnitude slopes of simulated durations: eq. 15 to 17 of Pinilla-Ramos et al. (2023)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from husid.array_types import Floats
from husid.errors import FitError

BREAK = 6.75
KNOTS = {"c21": 0.0, "c22": 10.0, "c23": 40.0, "c24": 200.0}
"""The coefficients of eq. 16, and the distances at which they are the slope."""

# A knot is given only if an error in the slopes does not grow more than this on its way there.
_MOST_MAGNIFIED = 2.0


@dataclass(frozen=True)
class Slopes:
    """D = c1 10^(c2 (M - 6.75)) + path, where c2 is `c2_base` up to M 6.75 and `c2r` above.

    Arrays have a value a distance. `path` is zero at the nearest. Errors are NaN in an exact fit.
    """

    c1: float
    c2_base: float
    c2_base_se: float
    rrup: Floats
    c2r: Floats
    c2r_se: Floats
    path: Floats

    def source(self, mag: Floats, at: int) -> Floats:
        """Eq. 17 at one of the distances."""
        slope = np.where(mag <= BREAK, self.c2_base, self.c2r[at])
        return np.asarray(self.c1 * 10 ** (slope * (mag - BREAK)))

    def knots(self) -> dict[str, float]:
        """Eq. 16 through the slopes; only the coefficients that these distances determine."""
        design = np.transpose([np.interp(self.rrup, [*KNOTS.values()], one) for one in np.eye(4)])
        inverse = np.linalg.pinv(design)
        known = np.isclose(np.diag(inverse @ design), 1)
        known &= np.linalg.norm(inverse, axis=1) <= _MOST_MAGNIFIED
        values = zip(KNOTS, inverse @ self.c2r, known, strict=True)
        return {name: float(value) for name, value, kept in values if kept}

    def fixed(self) -> dict[str, float]:
        """The `fixed` of a fit of `pinilla-ramos-2023`."""
        values = {"c2_base": self.c2_base} | self.knots()
        return {name: round(value, 3) for name, value in values.items()}


def fit_slopes(mag: pd.Series, rrup: pd.Series, ln_duration: pd.Series) -> Slopes:
    """Least squares in ln D, with a path duration and a large-magnitude slope for each distance."""
    excess, observed = mag.to_numpy(float) - BREAK, ln_duration.to_numpy(float)
    distances, at = np.unique(rrup.to_numpy(float), return_inverse=True)
    count = len(distances)

    def misfit(vector: Floats) -> Floats:
        (c1, base), slopes, path = np.split(vector, [2, 2 + count])
        source = c1 * 10 ** (np.where(excess <= 0, base, slopes[at]) * excess)
        return np.asarray(np.log(np.maximum(source + np.append(0, path)[at], 1e-6)) - observed)

    found = least_squares(misfit, [4.0, *[0.5] * (count + 1), *[1.0] * (count - 1)])
    if not found.success or np.linalg.matrix_rank(found.jac, rtol=1e-6) < len(found.x):
        raise FitError(
            f"the slopes need three magnitudes, with some below M {BREAK} and some above"
        )
    spare = len(observed) - len(found.x)
    variance = 2 * found.cost / spare if spare else np.nan
    errors = np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    (c1, base), slopes, path = np.split(found.x, [2, 2 + count])
    return Slopes(
        float(c1),
        float(base),
        float(errors[1]),
        distances,
        slopes,
        errors[2 : 2 + count],
        np.append(0, path),
    )
