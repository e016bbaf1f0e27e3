"""The nearest positive definite correlation matrix."""

import numpy as np

from husid.models.base import Floats

_TOLERANCE = 1e-5
_MOST_STEPS = 500


def repair(raw: Floats, floor: float) -> Floats:
    """The correlation matrix nearest to `raw` whose eigenvalues are at least `floor`.

    Nearest is in the Frobenius norm over the entries that are not NaN (Higham 2002), so a gap takes
    whatever value suits the rest. The search alternates between the data and the eigenvalue bound
    (ADMM); the last step makes both bounds exact, however far it got.

    >>> repair(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), floor=1e-9)[0].round(3)
    array([1.   , 0.761, 0.157])
    """
    known = np.isfinite(raw)
    target = np.where(known, raw, 0)
    np.fill_diagonal(target, 1)
    if np.linalg.eigvalsh(target)[0] >= floor:
        return target
    definite, debt = target, np.zeros_like(target)
    for _ in range(_MOST_STEPS):
        near = (known * target + definite - debt) / (known + 1)
        np.fill_diagonal(near, 1)
        previous, definite = definite, _raise_eigenvalues(near + debt, floor)
        debt += near - definite
        if max(np.abs(near - definite).max(), np.abs(definite - previous).max()) < _TOLERANCE:
            break
    scale = np.sqrt(np.diag(definite))
    repaired: Floats = (definite + definite.T) / 2 / np.outer(scale, scale)
    lowest = np.linalg.eigvalsh(repaired)[0]
    if lowest < floor:
        repaired *= (1 - floor) / (1 - lowest)
    np.fill_diagonal(repaired, 1)
    return repaired


def _raise_eigenvalues(matrix: Floats, floor: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    raised: Floats = (vectors * np.maximum(values, floor)) @ vectors.T
    return raised
