"""A release's measures together, given one of them: a target for selecting motions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from husid.analysis.conditional import Mixture, composition, interpolate
from husid.array_types import Floats
from husid.errors import HusidError, UsageError
from husid.models.base import Prediction, from_scale, to_scale
from husid.names import Measure, parse_measure, sort_measures, unit_of
from husid.publish.references import References
from husid.store.release import Release

_LARGE_EPSILON = 4
_LARGE_REPAIR = 0.05
_MOST_VALUES = 200_000_000


@dataclass(frozen=True)
class Target:
    """The joint distribution of a release's measures, without the `given` one.

    `table` has a row a measure. Its `mean` and `sigma`, and `covariance`, are on each measure's
    `scale`; `draws` are in the measures' units. `scenarios` has each one's weight and epsilon.
    """

    given: str | None
    table: pd.DataFrame
    covariance: pd.DataFrame
    scenarios: pd.DataFrame
    draws: pd.DataFrame
    notes: list[str]
    release: str
    simulated: bool

    @property
    def correlation(self) -> pd.DataFrame:
        """The covariance as a correlation matrix."""
        return self.covariance / np.outer(self.table["sigma"], self.table["sigma"])

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data, for JSON."""

        def rows(frame: pd.DataFrame) -> Any:
            return frame.astype(object).where(frame.notna(), None).to_dict("records")

        return {
            "release": self.release,
            "given": self.given,
            "scenarios": rows(self.scenarios.assign(row=self.scenarios.index)),
            "measures": rows(self.table.reset_index()),
            "covariance": self.covariance.to_numpy().tolist(),
            "draws": rows(self.draws),
            "notes": self.notes,
        }


def target(
    release: Release,
    given: str | None = None,
    scenarios: pd.DataFrame | None = None,
    *,
    value: float | None = None,
    epsilon: float | None = None,
    ims: Sequence[str] = (),
    periods: Sequence[float] = (),
    draws: int = 0,
    seed: int = 0,
    openquake_python: str | None = None,
    **predictors: Any,
) -> Target:
    """See `husid.target`."""
    given = None if given is None else str(parse_measure(given))
    raw, repaired = _matrices(release)
    known = list(repaired.index)
    others = [im for im in _wanted(ims, periods, known) if im != given]
    notes = ["The data of this release are simulated."] * release.manifest["simulated"]
    if given:
        partners = list(composition(given, known))
        unknown = [im for im in others if _has_gap(raw, partners, list(composition(im, known)))]
        others = _without(others, unknown, f"no correlation with {given} in the release", notes)

    references = References(release, known, scenarios, predictors, openquake_python)
    predictions = {im: references.predict(im) for im in [*filter(None, [given]), *others]}
    table = references.scenarios
    weights = _weights(table, notes)
    used = weights > 0
    predictions = {im: each.take(used) for im, each in predictions.items()}
    failed = [im for im, p in predictions.items() if not np.isfinite(p.mean + p.sigma).all()]
    if given in failed:
        raise UsageError(
            f"{references.name(given)} gives no {given} for some scenario. Fill in its blank "
            "inputs, or give it a weight of zero."
        )
    others = _without(others, failed, "no prediction for some scenario", notes)
    if not others:
        raise UsageError(" ".join(["No measure is left to give. Choose others.", *notes]))

    names = [*filter(None, [given]), *others]
    means = np.column_stack([predictions[im].mean for im in names])
    sigmas = np.column_stack([predictions[im].sigma for im in names])
    joint = Mixture(weights[used], means, sigmas, interpolate(repaired, names))
    table = table[used].assign(weight=weights[used])
    conditional, rho = joint, np.full(len(others), np.nan)
    if given:
        epsilons = _epsilons(predictions[given], value, epsilon, table, notes)
        values = predictions[given].quantile(epsilons) if value is None else float(value)
        table = table.assign(epsilon=epsilons, value=values)
        conditional, rho = joint.given_first(epsilons), joint.shape[0, 1:]
    elif value is not None or epsilon is not None:
        raise UsageError("A value or an epsilon needs the measure that is given.")

    scales = [predictions[im].scale for im in others]

    def in_units(values: Floats) -> Floats:
        return np.array([from_scale(x, s) for x, s in zip(values.T, scales, strict=True)]).T

    covariance, mean = conditional.covariance, conditional.mean
    sigma, index = np.sqrt(np.diag(covariance)), pd.Index(others, name="im")
    columns = {
        "median": in_units(mean),
        "p16": in_units(mean - sigma),
        "p84": in_units(mean + sigma),
        "unit": [unit_of(im) for im in others],
        "mean": mean,
        "sigma": sigma,
        "scale": scales,
        "rho": rho,
        "unconditional_median": in_units(joint.mean[-len(others) :]),
        "unconditional_sigma": np.sqrt(np.diag(joint.covariance))[-len(others) :],
        "model": [references.name(im) for im in others],
        "component": [references.component(im) for im in others],
        "interpolated": [im not in known for im in others],
    }
    if not 0 <= draws * len(others) <= _MOST_VALUES or seed < 0:
        most = _MOST_VALUES // len(others)
        raise UsageError(f"Give a seed of 0 or more, and from 0 to {most:,} draws.")
    rows, values = conditional.draw(draws, seed)
    drawn = pd.DataFrame(in_units(values), columns=others)
    if given:
        drawn.insert(0, given, table["value"].to_numpy()[rows])
    if len(weights) > 1:
        drawn.insert(0, "row", np.flatnonzero(used)[rows] + 1)

    sources = list(dict.fromkeys(part for im in names for part in composition(im, known)))
    notes += references.notes(used, sources)
    notes += _matrix_notes(raw.loc[sources, sources], repaired.loc[sources, sources])
    if zeros := [im for im in names if predictions[im].p_zero is not None]:
        notes.append(f"{', '.join(zeros)}: this is the distribution of values above zero.")
    return Target(
        given,
        pd.DataFrame(columns, index),
        pd.DataFrame(covariance, index, others),
        table.set_axis(pd.Index(np.flatnonzero(used) + 1, name="row")),
        drawn,
        list(dict.fromkeys(notes)),
        release.version,
        release.manifest["simulated"],
    )


def _matrices(release: Release) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The raw and the positive definite total correlations."""
    terms = release.matrices["term"].values.tolist()
    if "total" not in terms:
        raise HusidError(
            f"Release {release.version} has no total correlations: too few records and events have "
            "residuals of two measures. Its report says why."
        )
    ims = release.matrices["im_1"].values.tolist()
    raw, repaired = (
        pd.DataFrame(release.matrices[name].values[terms.index("total")], ims, ims)
        for name in ("raw", "repaired")
    )
    return raw, repaired


def _wanted(ims: Sequence[str], periods: Sequence[float], known: list[str]) -> list[str]:
    """The measures asked for, by default all; `periods` take the place of the release's."""
    wanted = [] if ims else [im for im in known if not (len(periods) and im.startswith("SA("))]
    for im in [ims] if isinstance(ims, str) else ims:
        family = [each for each in known if parse_measure(each).family == im.strip().upper()]
        wanted += family or [str(parse_measure(im))]
    if not all(0 < period < np.inf for period in periods):
        raise UsageError("A period is a number of seconds above zero.")
    return sort_measures([*wanted, *(str(Measure("SA", period)) for period in periods)])


def _has_gap(raw: pd.DataFrame, rows: list[str], columns: list[str]) -> bool:
    return bool(raw.loc[rows, columns].isna().to_numpy().any())


def _without(ims: list[str], lost: list[str], reason: str, notes: list[str]) -> list[str]:
    if lost:
        notes.append(f"Left out, with {reason}: {', '.join(lost)}.")
    return [im for im in ims if im not in lost]


def _weights(table: pd.DataFrame, notes: list[str]) -> Floats:
    if "weight" not in table:
        notes += ["The scenarios have no `weight`, so all count the same."] * (len(table) > 1)
        return np.full(len(table), 1 / len(table))
    weights = _finite(table["weight"])
    if (weights < 0).any() or not weights.any():
        raise UsageError("A weight is negative, or all are zero. Give each scenario its share.")
    shares: Floats = weights / weights.sum()
    return shares


def _finite(column: pd.Series) -> Floats:
    values: Floats = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(wrong := column[~np.isfinite(values)]):
        shown = "blank" if pd.isna(wrong.iloc[0]) else wrong.iloc[0]
        raise UsageError(f"{column.name} cannot be {shown}. Give each scenario a number.")
    return values


def _epsilons(
    given: Prediction,
    value: float | None,
    epsilon: float | None,
    table: pd.DataFrame,
    notes: list[str],
) -> Floats:
    """How many deviations the given measure lies above each scenario's mean."""
    if epsilon is not None:
        table = table.assign(epsilon=epsilon)
    if (value is not None and epsilon is not None) or (value is None and "epsilon" not in table):
        raise UsageError("Give the measure either a value or an epsilon.")
    if value is None:
        found = _finite(table["epsilon"])
    elif 0 < value < np.inf:
        found = (to_scale(np.array(value, float), given.scale) - given.mean) / given.sigma
    else:
        raise UsageError(f"The value cannot be {value:g}. Give one above zero, not a logarithm.")
    if abs(mean := float(table["weight"].to_numpy() @ found)) > _LARGE_EPSILON:
        notes.append(f"The given measure has an epsilon of {mean:+.1f}. Check its unit.")
    return found


def _matrix_notes(raw: pd.DataFrame, repaired: pd.DataFrame) -> Iterator[str]:
    if gaps := int(raw.isna().to_numpy().sum()) // 2:
        yield f"{gaps:,} pairs of these measures have no estimate; their covariances are fillers."
    if (change := np.nanmax((repaired - raw).abs().to_numpy())) > _LARGE_REPAIR:
        yield f"Making the release's matrix positive definite moved a correlation by {change:.2f}."
