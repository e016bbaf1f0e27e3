"""`husid export`: a release in the form that another tool reads."""

from pathlib import Path
from typing import Annotated

import typer

from husid_flows.terminal import say, warn

_TARGETS = "csv, netcdf, egsim, matrices, logic-tree, openquake or figures."
_MOST_LISTED = 30


def export(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The output of a run.")],
    to: Annotated[str, typer.Option(metavar="TARGET", help=_TARGETS)],
    out: Annotated[
        Path | None, typer.Option(help="A folder; by default DIR/exports/<version>/<target>.")
    ] = None,
    version: Annotated[str | None, typer.Option(help="The release; by default the latest.")] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(help="Only this model (openquake, logic-tree, figures); repeatable."),
    ] = None,
    im: Annotated[
        list[str] | None, typer.Option(help="Only this measure (those and egsim); repeatable.")
    ] = None,
    component: Annotated[
        str | None, typer.Option(help="The component for egsim; by default rotd50.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files in --out.")] = False,
    scenarios: Annotated[
        Path | None, typer.Option(help="A CSV of scenarios for the figure of medians.")
    ] = None,
) -> None:
    """Write a release as CSV or NetCDF, for eGSIM or OpenQuake, or as figures for a paper.

    \b
    Example:
      husid export out --to csv
      husid export out --to openquake --out gmpes
    """
    from husid.publish.exports import targets
    from husid.store.release import open_release

    release = open_release(folder, version)
    done = targets.export(
        release,
        to,
        out,
        models=model or (),
        ims=im or (),
        component=component,
        overwrite=overwrite,
        scenarios=scenarios,
    )
    for note in done.notes:
        warn(note)
    say(f"Exported {release.version} to {done.folder}")
    for name in done.files[:_MOST_LISTED]:
        say(f"  {name}")
    if more := len(done.files[_MOST_LISTED:]):
        say(f"  and {more:,} more")
