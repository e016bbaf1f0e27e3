"""`husid models`: list the published models."""

from typing import Annotated, Any

import typer

from husid_flows.terminal import AsJson, print_json, say


def models(
    im: Annotated[str | None, typer.Option(help="Only the models of this measure.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the published models with their measures, inputs and ranges.

    \b
    Example:
      husid models --im RSD595
    """
    from husid.models.correlations import CORRELATIONS
    from husid.models.registry import published_models
    from husid.names import parse_measure

    wanted = None if im is None else str(parse_measure(im))
    entries: list[dict[str, Any]] = [
        {
            "name": model.name,
            "citation": model.citation,
            "measures": model.measures,
            "component": model.component,
            "tectonic_region": model.tectonic_region,
            "predictors": model.predictors,
            "optional": model.optional,
            "ranges": dict(model.ranges),
        }
        for model in published_models()
        if wanted is None or model.supports(wanted)
    ]
    if as_json:
        print_json(entries)
        return
    paper: dict[str, Any] = {}
    for entry in entries:
        if not (paper and entry["name"].startswith(paper["name"])):
            paper = entry
            say(f"{entry['name']}  {entry['citation']}", style="bold")
            say(f"  predicts  {_measures(entry)}")
            optional = f"; where given, {', '.join(entry['optional'])}" if entry["optional"] else ""
            say(f"  inputs    {', '.join(entry['predictors'])}{optional}")
            limits = (
                f"{name} {low:g} to {high:g}" for name, (low, high) in entry["ranges"].items()
            )
            say(f"  range     {entry['tectonic_region']}; {', '.join(limits)}")
        else:
            differs = "" if _measures(entry) == _measures(paper) else f": {_measures(entry)}"
            say(f"  variant   {entry['name']}{differs}")
    if not entries:
        say(f"No published model predicts {wanted}.")
    if wanted is None:
        say(f"\nCorrelations of residuals: {', '.join(CORRELATIONS)}")
        say("Any other model: openquake:<Class> of hazardlib, or columns:<name> of your table")


def _measures(entry: dict[str, Any]) -> str:
    names = entry["measures"]
    shown = [f"{min(names)} to {max(names)} in steps of 5"] if len(names) > 6 else names
    component = {"h1": "either horizontal", "v": "vertical"}.get(entry["component"])
    return f"{', '.join(shown)} ({component or entry['component']})"
