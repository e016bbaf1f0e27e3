"""report.html: one file that works offline and says what a release holds."""

import json
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup

from husid.analysis.outliers import worst
from husid.analysis.tables import SPECS
from husid.fitting.result import Estimate, Fit
from husid.names import sort_measures
from husid.parallel import Mapper, serial
from husid.publish import style
from husid.publish.cautions import cautions
from husid.publish.credits import credits_of
from husid.publish.figures.chart import NoDataError, main_measures
from husid.publish.figures.papers.registry import own_figures
from husid.publish.figures.quality import flag_counts
from husid.publish.figures.registry import FIGURES, draw
from husid.publish.places import without_folders
from husid.publish.report_regions import regional_sections
from husid.publish.templating import load_template
from husid.store.release import Release

# These are started first, so that no worker is left with one at the end.
_SLOWEST = ("scaling", "trends", "flagged", "outliers", "term-maps")
_MOST_FITS = 6
_MOST_REJECTED = 20
_MOST_SHIFTS = 5
_RANKED = ["im", "component", "tectonic_region"]
_MOST_OUTLIERS = 6
_DEVIATIONS = {
    "tau": "between events",
    "phi": "within events",
    "sigma": "total",
    "phi_s2s": "site to site",
    "phi_ss": "single-station",
    "nugget": "the share of phi², or of phi_ss², that is not spatial",
    "phi_c": "between the two horizontals",
    "sigma_arb1": "total for an arbitrary horizontal",
}


class Drawn(NamedTuple):
    """A figure and its caption; without a figure, the caption says why there is none."""

    svg: Markup
    caption: str


def render_report(release: Release, mapper: Mapper = serial) -> str:
    """The report as HTML. The mapper draws the figures."""
    paper_figures = own_figures(release)
    names = list(dict.fromkeys([*_SLOWEST, *paper_figures, *FIGURES]))
    drawn = mapper(_draw, [(release, name) for name in names], "Drawing")
    try:
        main = main_measures(release, extra=("PGA", "PGV", "SA(0.2)", "SA(1.0)"))
    except NoDataError:
        main = []
    summary = release.table("residual_summary", filters=[("reference", "==", True)])
    effects = summary.reindex(columns=SPECS["residual_summary"].dtypes)
    ranking = (
        release.table("ranking")
        .reindex(columns=SPECS["ranking"].dtypes)
        .sort_values("rank", kind="stable")
    )
    ranking = ranking[ranking.groupby(_RANKED, dropna=False).model.transform("size") > 1]
    order = [*main, *sort_measures(fit.im for fit in release.models.values())]
    fits = sorted(release.models.values(), key=lambda fit: order.index(fit.im))
    shown = fits[:_MOST_FITS]
    hide = without_folders(release.manifest)
    manifest = hide(release.manifest)
    return load_template("report.html.jinja").render(
        manifest=manifest,
        diff=hide(release.diff),
        shifts=_largest_shifts(release),
        settings=json.dumps(manifest["settings"], indent=1, ensure_ascii=False),
        cautions=hide([caution._asdict() for caution in cautions(release)]),
        funnel=_funnel(release),
        rejected=hide(_rows(release.table("rejected").head(_MOST_REJECTED))),
        fits=[(fit, _parameters(fit)) for fit in shown],
        deviations={
            name.removesuffix("1"): meaning
            for name, meaning in _DEVIATIONS.items()
            if any(name in fit.variance for fit in shown)
        },
        more_fits=len(fits[_MOST_FITS:]),
        splits=_rows(summary[summary.im.isin(main)]),
        outliers=_outliers(release),
        outlier_effects=_rows(effects[effects.im.isin(main) & (effects.n_outlying > 0)]),
        repairs=_repairs(release),
        rankings=[
            _rows(rows) for _, rows in ranking[ranking.im.isin(main)].groupby(_RANKED, dropna=False)
        ],
        credits=credits_of(release),
        flags=flag_counts(release),
        **regional_sections(release, main),
        paper_figures=paper_figures,
        label=style.measure_label,
        component=style.component_label,
        # Last, as the rest is gathered while they are drawn.
        figures=dict(zip(names, drawn, strict=True)),
    )


def _draw(job: tuple[Release, str]) -> Drawn:
    release, name = job
    try:
        with style.house_style():
            chart = draw(release, name)
            return Drawn(Markup(style.inline_svg(chart.figure, name)), chart.caption)
    except NoDataError as reason:
        return Drawn(Markup(), str(reason))
    except Exception as error:  # A fault in a picture must not cost the user the release.
        return Drawn(Markup(), f"This figure could not be drawn: {type(error).__name__}: {error}")


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = table.to_dict("records")
    return rows


def _outliers(release: Release) -> dict[str, Any]:
    """The count of each level, and its worst."""
    if not release.has("outliers"):
        return {"counts": {}, "worst": []}
    listed = worst(release.table("outliers"))
    return {
        "counts": listed["level"].value_counts().to_dict(),
        "worst": _rows(listed.groupby("level").head(_MOST_OUTLIERS)),
    }


def _largest_shifts(release: Release) -> list[dict[str, Any]]:
    shifts = [each for each in (release.diff or {}).get("coefficients", []) if each["shift_se"]]
    return sorted(shifts, key=lambda shift: -abs(shift["shift_se"]))[:_MOST_SHIFTS]


def _funnel(release: Release) -> list[dict[str, Any]]:
    """Each rule, with the records that it is the first to exclude and those then left."""
    failures = release.table("exclusions", ["record_id", "rule"])
    failed = {rule: set(ids) for rule, ids in failures.groupby("rule").record_id}
    gone: set[str] = set()
    steps = []
    for rule in release.manifest["rules"]:
        first = failed.get(rule["name"], set()) - gone
        gone |= first
        left = release.manifest["counts"]["records"] - len(gone)
        steps.append({**rule, "first": len(first), "left": left})
    return steps


def _parameters(fit: Fit) -> list[tuple[str, Estimate, dict[str, float] | None]]:
    estimates = fit.coefficients | fit.variance
    return [(name, estimate, _interval_bar(estimate)) for name, estimate in estimates.items()]


def _interval_bar(estimate: Estimate) -> dict[str, float] | None:
    """Where an interval's ends, its estimate and the published value lie along a bar, in %."""
    low, high, published = estimate.ci_low, estimate.ci_high, estimate.published
    if low is None or high is None or published is None or not low < high:
        return None
    reach = max(2 * (high - low), abs(published - estimate.value))
    points = {"low": low, "high": high, "value": estimate.value, "published": published}
    return {name: round(50 + 45 * (x - estimate.value) / reach, 1) for name, x in points.items()}


def _repairs(release: Release) -> list[dict[str, Any]]:
    if not release.matrices.sizes.get("term"):
        return []
    return _rows(release.matrices.drop_dims(["im_1", "im_2"]).to_dataframe().reset_index())
