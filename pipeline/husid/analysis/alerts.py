"""What a user must know of the reference models' residuals: outliers, and a large bias."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from husid.analysis.outliers import LEVELS, Found, affected, worst
from husid.analysis.residuals import Records, Residuals
from husid.fitting.effects import split_residuals
from husid.names import parse_measure
from husid.notes import Alert

_BAD_FACTOR = 1.5
_MAIN_PERIODS = (0.2, 1.0)
_MOST_NAMED = 3


def outlier_effects(
    references: Sequence[Residuals], found: Sequence[Found], records: Records, by_station: bool
) -> list[dict[str, Any]]:
    """For each reference, its outlying records and the deviations without them.

    A second split costs as much as the first, so a spectrum has one at a few periods only.
    """
    measures = [parse_measure(each.im) for each in references]
    periods = [each.argument for each in measures if each.family == "SA" and each.argument]
    main = {min(periods, key=lambda t: abs(np.log(t / aim)), default=0) for aim in _MAIN_PERIODS}
    effects = []
    for residuals, measure, outliers in zip(references, measures, found, strict=True):
        keep = ~affected(outliers, records)[residuals.rows]
        effect: dict[str, Any] = residuals.key | {"n_outlying": np.count_nonzero(~keep)}
        is_spectral = measure.family in ("SA", "FAS", "EAS")
        if not keep.all() and keep.any() and (measure.argument in main or not is_spectral):
            rows = residuals.rows[keep]
            stations = records.stations[rows] if by_station else None
            split = split_residuals(residuals.total[keep], records.events[rows], stations)
            effect |= {"tau_without_outliers": split.tau, "phi_without_outliers": split.phi}
        effects.append(effect)
    return effects


def outlier_note(outliers: pd.DataFrame, summary: pd.DataFrame) -> list[str]:
    """The worst of each level by name, and the largest effect on a deviation."""
    if outliers.empty:
        return []
    listed, parts = worst(outliers), []
    for level in reversed(LEVELS):
        if len(rows := listed[listed["level"] == level]):
            names = [f"{r.id} ({r.im}, z {r.z:+.1f})" for r in rows[:_MOST_NAMED].itertuples()]
            more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
            parts.append(f"{level}{'s' * (len(rows) > 1)} {', '.join(names)}{more}")
    text = f"Outliers: {'; '.join(parts)}."
    shifts = sum((summary[f"{x}_without_outliers"] - summary[x]).abs() for x in ("tau", "phi"))
    if (relative := pd.Series(shifts / summary["sigma"]).dropna()).size:
        row = summary.loc[relative.idxmax()]
        text += (
            f" Without them, tau of {row.im} goes from {row.tau:.3f} to "
            f"{row.tau_without_outliers:.3f} and phi from {row.phi:.3f} to "
            f"{row.phi_without_outliers:.3f}."
        )
    return [Alert(f"{text} See outliers.parquet; the rule [selection.outliers] excludes them.")]


def bias_notes(references: Sequence[Residuals]) -> Iterator[tuple[str, str]]:
    """By measure, the references that are off by a large factor, and by more than chance."""
    biased: dict[str, list[Residuals]] = {}
    for each in references:
        chance = np.sqrt(each.tau**2 / len(each.events.ids) + each.phi**2 / len(each.rows))
        large = np.log(_BAD_FACTOR) if each.scale == "ln" else np.mean(each.sigma)
        if abs(each.bias) > max(large, 3 * chance) and len(each.events.ids) > 2:
            biased.setdefault(each.model, []).append(each)
    for model, found in biased.items():
        most = max(found, key=lambda each: abs(each.bias))
        size = f"a factor of {np.exp(abs(most.bias)):.1f}" if most.scale == "ln" else "over a sigma"
        text = Alert(
            f"the reference {model} is badly biased, too {'low' if most.bias > 0 else 'high'} by "
            f"{size} for {most.im}. The bias is taken out, but a misfit in magnitude or distance "
            "stays in the correlations: choose another in analysis.references, or fit a form"
        )
        yield from ((each.im, text) for each in found)
