"""What a user must know of the reference models' residuals: outliers, and a large bias."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.analysis.outliers import LEVELS, Found, affected, worst
from husid.analysis.residuals import Records, Residuals, split_of
from husid.names import parse_measure
from husid.notes import Alert
from husid.settings.analysis import Partition

_BAD_FACTOR = 1.5
_MAIN_PERIODS = (0.2, 1.0)
_MOST_NAMED = 3
_SPECTRA = ("SA", "FAS", "EAS")


class Bias(NamedTuple):
    """A reference that is off by a large factor, and by more than chance."""

    model: str
    im: str
    bias: float
    scale: str


def split_again(ims: Sequence[str]) -> set[str]:
    """The measures whose deviations are also given without the outliers.

    A second split costs as much as the first, so a spectrum has one at a few periods only.
    """
    measures = {im: parse_measure(im) for im in ims}
    periods = [m.argument for m in measures.values() if m.family == "SA" and m.argument]
    main = {min(periods, key=lambda t: abs(np.log(t / aim)), default=0) for aim in _MAIN_PERIODS}
    return {im for im, m in measures.items() if m.argument in main or m.family not in _SPECTRA}


def outlier_effect(
    residuals: Residuals, found: Found, records: Records, partition: Partition
) -> dict[str, Any]:
    """A reference's deviations without its outlying records, if it has any."""
    keep = ~affected(found, records)[residuals.rows]
    if keep.all() or not keep.any():
        return {}
    split = split_of(residuals.total[keep], records, residuals.rows[keep], partition)
    return {"tau_without_outliers": split.tau, "phi_without_outliers": split.phi}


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


def large_bias(each: Residuals) -> Bias | None:
    """The bias of some residuals, if it is worth a warning."""
    chance = np.sqrt(each.tau**2 / len(each.events.ids) + each.phi**2 / len(each.rows))
    large = np.log(_BAD_FACTOR) if each.scale == "ln" else np.mean(each.sigma)
    if abs(each.bias) > max(large, 3 * chance) and len(each.events.ids) > 2:
        return Bias(each.model, each.im, each.bias, each.scale)
    return None


def bias_notes(biases: Iterable[Bias]) -> Iterator[tuple[str, str]]:
    """By measure, a note for each biased model."""
    biased: dict[str, list[Bias]] = {}
    for each in biases:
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
