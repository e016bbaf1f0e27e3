"""`husid partition`: split a column of residuals."""

from pathlib import Path
from typing import Annotated

import typer

from husid.errors import FitError, InputError, UsageError
from husid_flows.terminal import AsJson, print_json, print_table, say, warn


def partition(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="CSV, xlsx or Parquet.")],
    column: Annotated[str, typer.Option(metavar="NAME", help="The column of residuals.")],
    event_only: Annotated[bool, typer.Option("--event-only", help="No station terms.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write each row's ids and terms.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Split residuals into a bias, event terms, station terms and the rest.

    \b
    Example:
      husid partition residuals.csv --column total
    """
    from husid.analysis.partition import partition as split
    from husid.formats.tables.load import load_table
    from husid.publish.csv_out import write_csv

    rows = load_table(table, warn, plain=[column])
    if out and out.exists() and out.samefile(table):
        raise UsageError(f"{out} is the table that is read. Give --out another name.")
    try:
        found = split(rows, column, by_station=not event_only)
    except (FitError, InputError, UsageError) as error:
        raise type(error)(f"{table}: {error}") from None
    for note in found.notes:
        warn(note)
    if not found.converged:
        raise FitError(f"{table}: the split of {column} did not converge. Try --event-only.")
    if out:
        ids = rows.filter(["record_id", "event_id", "station_id"])
        terms = found.terms.assign(total=rows[column], bias=found.bias)
        write_csv(ids.join(terms[["total", "bias", *found.terms]]), out)
    summary = found.summary()
    if as_json:
        print_json(summary)
        return
    stations = "" if found.stations is None else f" at {len(found.stations):,} stations"
    say(f"{column}: {found.n_records:,} records of {len(found.events):,} events{stations}")
    names = ("bias", "bias_se", "tau", "phi", "phi_s2s", "phi_ss", "loglik")
    print_table(
        ("quantity", "value"), [(n, f"{summary[n]:.4f}") for n in names if summary[n] is not None]
    )
