"""The known model that simulated durations are drawn from.

The median is Du & Wang's (2017) eq. 8-9 with their Table 2. It is written out here, apart from
`husid.models`, so that recovering it checks that package too.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtr

from husid.array_types import Floats

_NAMES = ("c1", "c2", "c3", "c4", "c5", "c6", "c7", "h")
_COEFFICIENTS = {
    "RSD575": (-0.912, 0.850, 1.142, 1.587, 1.726, -0.066, -0.015, 3.296),
    "RSD595": (1.736, 0.645, 1.005, 1.161, 1.231, -0.242, -0.007, 1.318),
}
# Their Table 3, with the values for M >= 5.5 at every magnitude.
_TAU = {"RSD575": 0.247, "RSD595": 0.230}
_PHI = {"RSD575": 0.427, "RSD595": 0.356}
_PHI_C = 0.123
_STATION_SHARE = 0.3  # of the within-event variance
_RANGE_KM = 8.0
_LEAST_GAP = 0.08  # of ln D5-95 over ln D5-75


class Terms(NamedTuple):
    """Standard normal terms, one of each a record."""

    event: Floats
    within: Floats


def known_models() -> dict[str, Any]:
    """The models by measure, in the names that a fit uses."""
    return {
        im: {
            "form": "du-wang-2017",
            "component": "geomean",
            "coefficients": dict(zip(_NAMES, values, strict=True)),
            "variance": {
                "tau": _TAU[im],
                "phi": _PHI[im],
                "phi_s2s": round(_PHI[im] * _STATION_SHARE**0.5, 4),
                "phi_ss": round(_PHI[im] * (1 - _STATION_SHARE) ** 0.5, 4),
                "phi_c": _PHI_C,
                "range_km": _RANGE_KM,
            },
        }
        for im, values in _COEFFICIENTS.items()
    }


def ln_median(im: str, table: pd.DataFrame) -> Floats:
    """Du & Wang's eq. 8-9."""
    c1, c2, c3, c4, c5, c6, c7, h = _COEFFICIENTS[im]
    mag, rrup, vs30, ztor = table[["mag", "rrup", "vs30", "ztor"]].to_numpy().T
    near = np.log(np.hypot(np.minimum(rrup, 150), h))
    far = np.log(np.maximum(rrup, 150) / 150)
    source = c4 * np.maximum(mag - 5.3, 0) * (1 - near / np.log(np.hypot(150, h)))
    path = c2 * near + (c3 + c5 * np.maximum(mag - 7.5, 0)) * far
    return np.asarray(c1 + source + path + c6 * np.log(vs30) + c7 * ztor)


def draw_motions(
    table: pd.DataFrame, stations: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """What each record's waveforms are to have.

    `RSD575` and `RSD595` are the geometric means, `split` is ln of H1's durations over those, and
    the terms are standard normal deviates of stress, amplification and within-event duration.
    """
    duration, gap, amplitude = _draw_terms(table, stations, rng, sets=3)
    median = ln_median("RSD595", table)
    ln_595 = median + _TAU["RSD595"] * duration.event + _PHI["RSD595"] * duration.within
    ln_575 = ln_595 - _draw_gap(median - ln_median("RSD575", table), gap)
    return pd.DataFrame(
        {
            "RSD575": np.exp(ln_575),
            "RSD595": np.exp(ln_595),
            "split": rng.normal(0, _PHI_C, len(table)),
            # A high stress drop goes with a short rupture.
            "source_term": 0.95 * amplitude.event - 0.3 * duration.event,
            "site_term": amplitude.within,
            "duration_term": duration.within,
        }
    ).round(5)  # The last digits of a Cholesky factor depend on the BLAS threads.


def _draw_gap(mean: Floats, terms: Terms) -> Floats:
    """ln D5-95 minus ln D5-75, with the mean and variances that give D5-75 its own model.

    Two lognormal durations would sometimes be in the wrong order, and redrawing those would bias
    both. So the gap has a bounded event term, and a gamma distribution within an event.
    """
    between = np.sqrt(_TAU["RSD575"] ** 2 - _TAU["RSD595"] ** 2)
    variance = _PHI["RSD575"] ** 2 - _PHI["RSD595"] ** 2
    event = between * np.sqrt(12) * (ndtr(terms.event) - 0.5)
    excess = np.maximum(mean + event - _LEAST_GAP, 0.05)
    draw = gammaincinv(excess**2 / variance, ndtr(terms.within)) * variance / excess
    return np.asarray(_LEAST_GAP + draw)


def _draw_terms(
    table: pd.DataFrame, stations: pd.DataFrame, rng: np.random.Generator, sets: int
) -> list[Terms]:
    """Independent sets of terms.

    The station terms and the rest share one range, so that within an event the correlation is
    exactly exp(-d / range), with no nugget.
    """
    event, station = table.event.to_numpy(), table.station.to_numpy()
    places = stations.x.to_numpy() + 1j * stations.y.to_numpy()

    def field(at: NDArray[np.complex128]) -> Floats:
        correlation = np.exp(-np.abs(at[:, None] - at) / _RANGE_KM)
        return np.asarray(np.linalg.cholesky(correlation) @ rng.normal(size=(len(at), sets)))

    between = rng.normal(size=(event[-1] + 1, sets))[event]
    by_event = np.split(places[station], np.flatnonzero(np.diff(event)) + 1)
    within = np.sqrt(_STATION_SHARE) * field(places)[station]
    within += np.sqrt(1 - _STATION_SHARE) * np.concatenate([field(at) for at in by_event])
    return [Terms(*pair) for pair in zip(between.T, within.T, strict=True)]
