"""The report's rows on the reference models, and on countries and regions."""

from collections import defaultdict
from typing import Any

from husid.names import parse_measure
from husid.publish.style import measure_label
from husid.store.release import Release

_MOST_PLACES = 8
_MOST_PERIODS = 3


def regional_sections(release: Release, main: list[str]) -> dict[str, list[dict[str, Any]]]:
    """The values of references.html.jinja and regions.html.jinja, for these measures."""
    return {"references": _references(release), "regions": _regions(release, main)}


def _references(release: Release) -> list[dict[str, Any]]:
    groups = defaultdict(list)
    for im, reason in (release.manifest.get("analysis") or {}).get("reasons", {}).items():
        model = release.manifest["references"][im]["model"]
        fit = release.models.get(model)
        groups[f"fits of {fit.form}" if fit else model, reason].append(im)
    rows = []
    for (model, reason), ims in groups.items():
        periods = [m.argument for m in map(parse_measure, ims) if m.family == "SA"]
        many = len(periods) > _MOST_PERIODS
        labels = [measure_label(im) for im in ims if not (many and im.startswith("SA("))]
        if many:
            labels.append(f"SA at {len(periods)} periods from {periods[0]:g} to {periods[-1]:g} s")
        rows.append({"model": model, "measures": ", ".join(labels), "reason": reason})
    return rows


def _regions(release: Release, main: list[str]) -> list[dict[str, Any]]:
    if not release.has("regional_summary"):
        return []
    table = release.table("regional_summary").sort_values(
        ["by", "n_records"], ascending=[True, False], kind="stable"
    )
    table = table.groupby(["im", "by"]).head(_MOST_PLACES)
    shown = [im for im in main if im in (main[0], "PGA", "SA(1.0)")]
    return [row for im in shown for row in table[table.im == im].to_dict("records")]
