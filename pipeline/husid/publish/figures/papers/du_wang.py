"""Du & Wang (2017): depth, the two horizontals, and the noise screen."""

import numpy as np
import pandas as pd

from husid.models.papers.coefficients import read_coefficients
from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, flatfile_columns, rows_of
from husid.publish.figures.papers.shared import fits_of, residual_sets, selected
from husid.publish.figures.residuals import BINS, UNITS, trend
from husid.store.release import Release

_FORM = "du-wang-2017"
_IMS = ("RSD575", "RSD595")
_HALF_BIN = 0.25
_LEAST_IN_A_BIN = 5


def residuals_against_ztor(release: Release) -> Chart:
    """The panels of Figs 5 and 6 that the report's trends lack."""
    sets = residual_sets(release, _FORM, _IMS)
    figure, grid = style.panels(len(sets), 2, 2.3, legend_rows=1)
    for (between, within), (_, chosen) in zip(grid, sets.iterrows(), strict=True):
        records = rows_of(release, "residuals", chosen, ["event_id", "ztor", "dB_e", "dW_es"])
        bins = rows_of(release, "trends", chosen, BINS)
        trend(between, records.drop_duplicates("event_id"), "dB_e", "ztor", bins)
        trend(within, records, "dW_es", "ztor", bins)
        between.set_title(f"{style.measure_label(chosen.im)} against {chosen.model}")
        between.set_ylabel(f"δB ({UNITS[chosen.scale]})")
        within.set_ylabel(f"δW ({UNITS[chosen.scale]})")
    style.legend_below(figure, 1)
    return Chart(
        figure,
        "Between-event (δB) and within-event (δW) terms against the depth to the top of the "
        "rupture, which is estimated where no source gave it.",
    )


def component_deviation(release: Release) -> Chart:
    """Fig. 7c and d."""
    halves = {}
    for im in _IMS:
        table = selected(release, ["mag", f"{im}_h1", f"{im}_h2"]).dropna()
        if len(table := table[(table.iloc[:, 1:] > 0).all(axis=1)]) >= _LEAST_IN_A_BIN:
            halves[im] = table.mag, np.log(table[f"{im}_h1"] / table[f"{im}_h2"]) / 2
    if not halves:
        raise NoDataError("Too few selected records have the durations of both horizontals.")
    fits, published = fits_of(release, _FORM), read_coefficients("du_wang_2017")
    figure, grid = style.panels(len(halves), 2, 2.3, legend_rows=1)
    for (left, right), (im, (mag, half)) in zip(grid, halves.items(), strict=True):
        style.dots(left, mag, half)
        left.axhline(0, color=style.INK, linewidth=0.7)
        left.set(title=style.measure_label(im), ylabel="Half of ln(H1 / H2)")
        bins = _overlapping_bins(mag, half)
        label = "Bin, with one standard error"
        errors = bins.sd / np.sqrt(2 * bins.n)
        right.errorbar(bins.centre, bins.sd, errors, _HALF_BIN, "s", lw=0.7, label=label)
        mags = np.union1d([mag.min(), mag.max()], [5.0, 5.5])
        models = {"Published": published[im], "Fitted": fits[im].values() if im in fits else {}}
        for (label, c), dashes in zip(models.items(), ("--", "-"), strict=True):
            if "phi_c1" in c:
                phi_c = np.interp(mags, [5.0, 5.5], [c["phi_c1"], c["phi_c2"]])
                right.plot(mags, phi_c, dashes, color=style.INK, label=label)
        right.set(ylabel="φc (ln units)", ylim=(0, None))
        for axes in (left, right):
            axes.set_xlabel(style.PREDICTOR_LABELS["mag"])
    style.legend_below(figure, 3)
    return Chart(
        figure,
        "Component-to-component residuals of the selected records, and their standard deviation "
        "(eq. 4) in overlapping bins half a magnitude wide, beside eq. 11.",
    )


def _overlapping_bins(mag: pd.Series, half: pd.Series) -> pd.DataFrame:
    centres = _HALF_BIN * np.arange(np.floor(mag.min() / _HALF_BIN), mag.max() / _HALF_BIN + 1)
    inside = [half[mag.between(c - _HALF_BIN, c + _HALF_BIN, inclusive="left")] for c in centres]
    rows = [(c, len(x), (x**2).mean() ** 0.5) for c, x in zip(centres, inside, strict=True)]
    bins = pd.DataFrame(rows, columns=["centre", "n", "sd"])
    return bins[bins.n >= _LEAST_IN_A_BIN]


def noise_screen(release: Release) -> Chart:
    """Durations of acceleration against those of velocity, of all records that have both."""
    pairs = {im: [f"{im.replace('RSD', 'RSDV')}_geomean", f"{im}_geomean"] for im in _IMS}
    table = flatfile_columns(release, ["record_id", *pairs["RSD575"], *pairs["RSD595"]])
    pairs = {im: pair for im, pair in pairs.items() if table[pair].notna().all(axis=1).any()}
    if not pairs:
        raise NoDataError("No record has durations of velocity, which come from waveforms.")
    applied = any(rule["name"] == "noise" and rule["applied"] for rule in release.manifest["rules"])
    exclusions = release.table("exclusions", ["record_id", "rule"])
    failed = table.record_id.isin(exclusions.record_id[exclusions.rule == "noise"])
    figure, (row,) = style.panels(1, len(pairs), 3.6, legend_rows=1)
    for axes, (im, pair) in zip(row, pairs.items(), strict=True):
        style.dots(axes, *table.loc[~failed, pair].to_numpy().T)
        if failed.any():
            x, y = table.loc[failed, pair].to_numpy().T
            style.dots(axes, x, y, style.RED, label="Excluded as noisy")
        ends = np.array([table[pair].min().min(), table[pair].max().max()])
        axes.plot(ends, ends, color=style.INK, linewidth=0.7, label="Equal")
        if applied:
            limit = release.manifest["settings"]["selection"]["noise"][f"ratio_{im[3:]}"]
            axes.plot(ends, limit * ends, "--", color=style.RED, label="The screen's limit")
        style.log_axis(axes, "x", ends)
        style.log_axis(axes, "y", ends)
        name = style.measure_label(im)
        axes.set(xlabel=f"{name} of velocity (s)", ylabel=f"{name} of acceleration (s)")
    style.legend_below(figure, 3)
    verdict = (
        f"A record above either limit is excluded: {failed.sum():,} are."
        if applied
        else "This study applies no noise screen."
    )
    return Chart(
        figure,
        "Geometric means of the horizontals, before selection. Noise lengthens the duration of "
        f"acceleration more than that of velocity. {verdict}",
    )
