"""`husid predict`: a model's distribution of a measure for given scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from husid.errors import HusidError, UsageError, writing
from husid_flows.commands import scenario_options as scenario
from husid_flows.commands.scenario_options import option
from husid_flows.terminal import AsJson, print_json, print_table, warn

_SHOWN = ("median", "p16", "p84", "unit", "tau", "phi", "sigma", "scale", "in_range")
_SHOWN_IF_THERE = ("p_zero", "weighted_median", "rho")


def predict(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="A name from `husid models`, a fit's JSON, openquake:<Class> or columns:<name>.",
        ),
    ],
    im: Annotated[
        str | None, option("The measure, such as RSD575 or 'SA(1.0)'; a fit needs none.")
    ] = None,
    scenarios: Annotated[
        str | None, option("A table with a row a scenario; the options below override it.")
    ] = None,
    mag: scenario.Mag = None,
    mechanism: scenario.Mechanism = None,
    rake: scenario.Rake = None,
    dip: scenario.Dip = None,
    ztor: scenario.Ztor = None,
    width: scenario.Width = None,
    hypo_depth: scenario.HypoDepth = None,
    rrup: scenario.Rrup = None,
    rjb: scenario.Rjb = None,
    rx: scenario.Rx = None,
    repi: scenario.Repi = None,
    rhypo: scenario.Rhypo = None,
    vs30: scenario.Vs30 = None,
    site_class: scenario.SiteClass = None,
    geomatrix: scenario.Geomatrix = None,
    z1pt0: scenario.Z1pt0 = None,
    z2pt5: scenario.Z2pt5 = None,
    region: scenario.Region = None,
    given: Annotated[str | None, option("Condition on this measure's epsilon.")] = None,
    epsilon: Annotated[float | None, option("That epsilon.")] = None,
    correlation: Annotated[
        str | None, option("A published correlation or a number; the model's own or bradley-2011.")
    ] = None,
    out: Annotated[Path | None, option("Write the results and their inputs as CSV.")] = None,
    as_json: AsJson = False,
    openquake_python: scenario.OpenquakePython = None,
) -> None:
    """Predict a measure with a published or fitted model. Missing predictors are estimated.

    \b
    Examples:
      husid predict du-wang-2017 --im RSD575 --mag 7 --rrup 20 --vs30 400
      husid predict afshari-stewart-2016 --im RSD595 --scenarios sites.csv --given PGA --epsilon 1
    """
    options = dict(locals())
    from husid.columns import METADATA
    from husid.formats.tables.load import load_table
    from husid.models.predict import predict as distribution
    from husid.models.registry import get_model
    from husid.publish.csv_out import write_csv

    table = None if scenarios is None else load_table(scenarios, warn)
    columns = [] if table is None else list(table.columns)
    chosen = get_model(model, columns=columns, openquake_python=openquake_python)
    if im is None and not chosen.in_sample:
        raise UsageError(f"Give --im: {chosen.name} predicts {', '.join(chosen.measures)}.")
    if out and scenarios and out.exists() and out.samefile(scenarios):
        raise UsageError(f"{out} is the table that is read. Give --out another name.")
    found = distribution(
        chosen,
        im or chosen.measures[0],
        table,
        given=given,
        correlation=_name_or_number(correlation),
        epsilon=epsilon,
        **scenario.predictors_among(options),
    )
    for note in found.attrs["notes"]:
        warn(note)
    if found["median"].isna().all():
        raise HusidError(f"{chosen.name} gives no prediction here.")
    if out:
        with writing(out):
            write_csv(found, out)
    rows = found.astype(object).where(found.notna(), None).to_dict("records")
    if as_json:
        print_json([row | {"estimated": row["estimated"].split()} for row in rows])
    elif not out:
        labels = {*METADATA, *columns} - {*_SHOWN, *_SHOWN_IF_THERE, "estimated"}
        varying = [name for name in found if name in labels and found[name].nunique() > 1]
        header = [*varying, *_SHOWN, *(name for name in _SHOWN_IF_THERE if name in found)]
        print_table(header, ([_cell(row[name]) for name in header] for row in rows))


def _name_or_number(text: str | None) -> str | float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else value
