"""`husid predict`: a model's distribution of a measure for given scenarios."""

from pathlib import Path
from typing import Annotated, Any

import typer

from husid.errors import HusidError, UsageError, writing
from husid_flows.terminal import AsJson, print_json, print_table, warn

_SHOWN = ("median", "p16", "p84", "unit", "tau", "phi", "sigma", "scale", "in_range")
_SHOWN_IF_THERE = ("p_zero", "weighted_median", "rho")


def _option(description: str) -> Any:
    return typer.Option(help=description, show_default=False)


def predict(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="A name from `husid models`, a fit's JSON, openquake:<Class> or columns:<name>.",
        ),
    ],
    im: Annotated[
        str | None, _option("The measure, such as RSD575 or 'SA(1.0)'; a fit needs none.")
    ] = None,
    scenarios: Annotated[
        str | None, _option("A table with a row a scenario; the options below override it.")
    ] = None,
    mag: Annotated[float | None, _option("Moment magnitude.")] = None,
    mechanism: Annotated[str | None, _option("SS, NM, RV or U.")] = None,
    rake: Annotated[float | None, _option("Rake in degrees, in place of the mechanism.")] = None,
    dip: Annotated[float | None, _option("Dip in degrees.")] = None,
    ztor: Annotated[float | None, _option("Depth to the top of the rupture, km.")] = None,
    width: Annotated[float | None, _option("Down-dip width of the rupture, km.")] = None,
    hypo_depth: Annotated[float | None, _option("Depth of the hypocentre, km.")] = None,
    rrup: Annotated[float | None, _option("Distance to the rupture, km.")] = None,
    rjb: Annotated[float | None, _option("Joyner-Boore distance, km.")] = None,
    rx: Annotated[float | None, _option("Distance across strike, km; footwall if unknown.")] = None,
    repi: Annotated[float | None, _option("Epicentral distance, km.")] = None,
    rhypo: Annotated[float | None, _option("Hypocentral distance, km.")] = None,
    vs30: Annotated[float | None, _option("Vs30, m/s.")] = None,
    site_class: Annotated[str | None, _option("rock or soil.")] = None,
    geomatrix: Annotated[str | None, _option("Third letter of the Geomatrix class.")] = None,
    z1pt0: Annotated[float | None, _option("Depth to 1.0 km/s, in metres.")] = None,
    z2pt5: Annotated[float | None, _option("Depth to 2.5 km/s, in km.")] = None,
    region: Annotated[
        str | None, _option("global, japan, italy, china, turkey, taiwan or stable.")
    ] = None,
    given: Annotated[str | None, _option("Condition on this measure's epsilon.")] = None,
    epsilon: Annotated[float | None, _option("That epsilon.")] = None,
    correlation: Annotated[
        str | None, _option("A published correlation or a number; the model's own or bradley-2011.")
    ] = None,
    out: Annotated[Path | None, _option("Write the results and their inputs as CSV.")] = None,
    as_json: AsJson = False,
    openquake_python: Annotated[
        str | None, _option("The Python that has OpenQuake, for an openquake: model.")
    ] = None,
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
        **{name: value for name, value in options.items() if name in METADATA},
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
