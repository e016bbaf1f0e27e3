"""A build and a difference in words and rows, for the terminal and for Prefect's artifacts."""

from typing import Any

from husid.build.unchanged import Result
from husid.fitting.result import Estimate, Fit
from husid.store.release import Release
from husid_flows.terminal import err, print_table, say, warn

Rows = tuple[list[str], list[list[str]]]

_MOST_MODELS = 4
_MOST_LISTED = 5
_MOST_ALERTS = 10
_MAIN_DEVIATIONS = ("tau", "phi", "phi_s2s", "phi_ss", "sigma", "range_km", "nugget")


def headlines(result: Result) -> list[str]:
    """What came of a build and what it reused."""
    release, counts = result.release, result.release.manifest["counts"]
    state = "Published" if result.published else "Up to date: nothing has changed since"
    lines = [
        f"{state} {release.version}, study {release.manifest['study']}",
        f"Files:   {counts['used']:,} used, {counts['duplicates']:,} duplicates, "
        f"{counts['companions']:,} companions, {counts['rejected']:,} rejected",
        f"Records: {counts['records']:,}, of which {counts['selected']:,} selected "
        f"(events: {counts['events']:,}, stations: {counts['stations']:,})",
        f"Work:    {result.files_parsed:,} files read, {result.files - result.files_parsed:,} "
        f"reused; {result.records_measured:,} records measured, "
        f"{counts['computed'] - result.records_measured:,} reused",
    ]
    if release.manifest["simulated"]:
        lines.insert(1, "The data are simulated: these numbers describe no real earthquake.")
    return lines


def rule_rows(release: Release) -> Rows:
    """How many records failed each rule."""
    rows = []
    for rule in release.manifest["rules"]:
        if not rule["applied"]:
            rows.append([rule["name"], "-", f"not applied: {rule['reason']}"])
        else:
            blank = f" ({rule['blank']:,} blank)" if rule["blank"] else ""
            rows.append([rule["name"], f"{rule['failed']:,}", rule["description"] + blank])
    return ["Rule", "Failed", ""], rows


def _estimate(estimate: Estimate | None) -> str:
    if estimate is None:
        return ""
    error = f" +- {estimate.se:.2g}" if estimate.se else ""
    status = "" if estimate.status == "estimated" else f" ({estimate.status.replace('_', ' ')})"
    return f"{estimate.value:.4g}{error}{status}"


def _main_deviations(fit: Fit) -> dict[str, Estimate]:
    """Without those of a second stage, which the model's file and the report have."""
    if "tau" not in fit.variance:
        return fit.variance
    return {name: value for name, value in fit.variance.items() if name in _MAIN_DEVIATIONS}


def coefficient_rows(release: Release) -> Rows:
    """A column a fitted model, durations first, with standard errors."""
    fits = sorted(release.models.values(), key=lambda fit: not fit.im.startswith(("RSD", "DB")))
    fits = fits[:_MOST_MODELS]
    estimates = [{**fit.coefficients, **_main_deviations(fit)} for fit in fits]
    names = dict.fromkeys(name for each in estimates for name in each)
    rows = [[name, *(_estimate(each.get(name)) for each in estimates)] for name in names]
    rows.append(["records", *(f"{fit.n_records:,} ({fit.component})" for fit in fits)])
    if not all(fit.converged for fit in fits):
        rows.append(["converged", *("yes" if fit.converged else "NO" for fit in fits)])
    return ["", *(fit.name for fit in fits)], rows


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def diff_lines(diff: dict[str, Any]) -> list[str]:
    """The changes between two releases, with the largest of each kind."""
    records, shifts = diff["records"], diff["correlations"]
    kinds = ("added", "removed", "changed")
    counts = ", ".join(f"{len(records[kind]):,} {kind}" for kind in kinds)
    lines = [f"Records from {diff['from']} to {diff['to']}: {counts}"]
    lines += [f"  {kind}: {_some(records[kind])}" for kind in kinds if records[kind]]
    if records["changed_columns"]:
        lines.append(f"  in columns: {_some(list(records['changed_columns']))}")
    if diff["settings"]:
        lines.append(f"Settings changed: {_some([change['name'] for change in diff['settings']])}")
    lines += [f"Models {kind}: {_some(names)}" for kind, names in diff["models"].items() if names]
    moved = [shift for shift in diff["coefficients"] if shift["shift_se"]]
    moved.sort(key=lambda shift: -abs(shift["shift_se"]))
    lines.append(f"Coefficients: {'largest shifts in standard errors' if moved else 'no shift'}")
    lines += [
        f"  {c['model']} {c['name']}: {c['old']:.4g} to {c['new']:.4g} ({c['shift_se']:+.2f})"
        for c in moved[: 2 * _MOST_LISTED]
    ]
    if not shifts["largest"]:
        return [*lines, "Correlations: no shift"]
    lines.append(
        f"Correlations: {shifts['pairs']:,} pairs shifted by {shifts['mean_abs_shift']:.3f} "
        "on average; the largest"
    )
    return lines + [
        f"  {c['im_1']} with {c['im_2']}: {c['old']:.3f} to {c['new']:.3f}"
        for c in shifts["largest"][:_MOST_LISTED]
    ]


def print_summary(result: Result) -> None:
    """Warnings on standard error, then the summary."""
    release = result.release
    for repair in result.repairs:
        warn(repair)
    if result.published:
        _print_warnings(release)
    first, *rest = headlines(result)
    say(first, style="bold")
    for line in rest:
        say(line)
    if result.published:
        if release.diff:
            say(diff_lines(release.diff)[0])
        say()
        print_table(*rule_rows(release))
        _print_models(release)
        say()
    say(f"Release: {release.location}")
    say(f"Report:  {release.location}/report.html")
    if not release.manifest["counts"]["selected"]:
        failed = [rule for rule in release.manifest["rules"] if rule["applied"] and rule["failed"]]
        worst = max(failed, key=lambda rule: rule["failed"], default=None)
        cause = f" Most fail {worst['name']} ({worst['description']})." if worst else ""
        say(f"No record is selected, so nothing was fitted or analysed.{cause}", style="bold red")


def _print_warnings(release: Release) -> None:
    rejected = release.table("rejected")
    for row in rejected.head(_MOST_LISTED).itertuples():
        warn(f"Rejected {row.path}: {row.reason}")
    if len(rejected) > _MOST_LISTED:
        warn(f"rejected.parquet lists all {len(rejected):,} rejected files")
    alerts = release.manifest.get("alerts", [])[:_MOST_ALERTS]
    for alert in alerts:
        warn(alert)
    if rest := sum(map(len, release.manifest["notes"].values())) - len(alerts):
        err.print(f"The report has {rest:,} {'more ' * bool(alerts)}note{'s' * (rest > 1)}.")


def _print_models(release: Release) -> None:
    if release.models:
        say()
        print_table(*coefficient_rows(release))
        if len(release.models) > _MOST_MODELS:
            say(f"  and {len(release.models) - _MOST_MODELS} more fits in models/")
    by_reason: dict[str, list[str]] = {}
    for skipped in release.manifest["skipped"]:
        by_reason.setdefault(skipped["reason"], []).append(skipped["name"])
    if by_reason:
        say()
    for reason, names in list(by_reason.items())[:_MOST_LISTED]:
        say(f"Not fitted: {_some(names)}: {reason}")
