"""Published correlations between the total residuals of a duration and of another measure."""

from functools import cache

import numpy as np

from husid.errors import UsageError, suggest
from husid.models.papers.coefficients import read_coefficients
from husid.names import parse_measure

# The table and column of each source.
_SOURCES = {
    "bradley-2011": ("bradley_2011", "rho"),
    "baker-bradley-2017": ("baker_bradley_2017", "rho"),
    "baker-bradley-2017-uncorrected": ("baker_bradley_2017", "rho_2016"),
    "huang-galasso-2019": ("huang_galasso_2019_correlations", "rho"),
}
CORRELATIONS = tuple(_SOURCES)


def published_correlation(source: str, im_1: str, im_2: str) -> float | None:
    """A source's correlation of two measures, or None if it has none.

    Between tabulated periods it is linear in ln T; beyond them there is none.

    >>> published_correlation("huang-galasso-2019", "RSD595", "SA(1.5)")
    0.018
    """
    if source not in _SOURCES:
        raise UsageError(f"Unknown correlation model {source!r}. {suggest(source, _SOURCES)}")
    name, column = _SOURCES[source]
    table = read_coefficients(name, keys=2)
    first, second = parse_measure(im_1), parse_measure(im_2)
    for duration, other in ((first, second), (second, first)):
        if row := table.get(f"{duration} {other}"):
            return row[column]
        knots = _knots(source, str(duration))
        period = other.argument if other.family == "SA" else None
        if period and knots and min(knots) <= period <= max(knots):
            return float(np.interp(np.log(period), np.log(list(knots)), list(knots.values())))
    return None


def require_correlation(source: str, im_1: str, im_2: str) -> float:
    """A source's correlation of two measures, or an error that names the sources that have one."""
    if (rho := published_correlation(source, im_1, im_2)) is not None:
        return rho
    others = [name for name in _SOURCES if published_correlation(name, im_1, im_2) is not None]
    remedy = f"Use {' or '.join(others)}." if others else "No published model here has one."
    raise UsageError(f"{source} has no correlation of {im_1} with {im_2}. {remedy}")


@cache
def _knots(source: str, duration: str) -> dict[float, float]:
    """A duration's tabulated correlations with SA, by period."""
    name, column = _SOURCES[source]
    prefix = f"{duration} SA("
    return {
        float(key.removeprefix(prefix)[:-1]): row[column]
        for key, row in read_coefficients(name, keys=2).items()
        if key.startswith(prefix)
    }
