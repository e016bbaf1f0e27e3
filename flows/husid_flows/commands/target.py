"""`husid target`: a release's measures together, given one of them."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from husid.errors import UsageError, writing
from husid_flows.commands import scenario_options as scenario
from husid_flows.commands.scenario_options import option
from husid_flows.terminal import AsJson, print_json, print_table, say, warn

if TYPE_CHECKING:
    from husid.publish.target import Target

_SHOWN = ("median", "p16", "p84", "unit", "sigma", "scale", "rho", "model")


def target(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The output of a run.")],
    given: Annotated[
        str | None, option("The measure to condition on; without one, nothing is given.")
    ] = None,
    value: Annotated[float | None, option("Its value: g for PGA and SA, cm/s for PGV.")] = None,
    epsilon: Annotated[float | None, option("Or its deviations above the median.")] = None,
    scenarios: Annotated[
        str | None, option("A table with a row a scenario, and its `weight`.")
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
    im: Annotated[list[str] | None, option("Only this measure, or SA; repeatable.")] = None,
    periods: Annotated[
        str | None, option("Periods in s, such as 0.2,0.35,1, in place of the release's.")
    ] = None,
    draws: Annotated[int, typer.Option(min=0, help="The number of joint draws.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Their seed.")] = 0,
    version: Annotated[str | None, option("The release; by default the latest.")] = None,
    out: Annotated[
        Path | None, option("Write F.json, or F.csv with F_covariance.csv and F_draws.csv.")
    ] = None,
    plot: Annotated[Path | None, option("Draw the target as PNG, SVG or PDF.")] = None,
    as_json: AsJson = False,
    openquake_python: scenario.OpenquakePython = None,
) -> None:
    """Give spectra and durations together, conditional on one measure, from a release.

    With --draws and neither --out nor --json, the draws are printed as CSV.

    \b
    Examples:
      husid target out --given "SA(1.0)" --value 0.4 --mag 7 --rrup 20 --vs30 400
      husid target out --given PGA --epsilon 2 --scenarios disaggregation.csv --draws 40 --out t.csv
    """
    predictors = scenario.predictors_among(dict(locals()))
    from husid.formats.tables.load import load_table
    from husid.publish.csv_out import write_csv
    from husid.publish.target import target as condition
    from husid.store.release import open_release

    _check_paths(out, plot, scenarios)
    found = condition(
        open_release(folder, version),
        given,
        None if scenarios is None else load_table(scenarios, warn),
        value=value,
        epsilon=epsilon,
        ims=im or (),
        periods=_numbers(periods),
        draws=draws,
        seed=seed,
        openquake_python=openquake_python,
        **predictors,
    )
    for note in found.notes:
        warn(note)
    written = _write(found, out) if out else []
    if plot:
        from husid.publish.target_plot import plot_target

        with writing(plot):
            plot_target(found, plot)
    if as_json:
        print_json(found.to_dict())
    elif out:
        say(f"Wrote {', '.join(map(str, written))}")
    elif draws:
        write_csv(found.draws, sys.stdout)
    else:
        shown = [name for name in _SHOWN if given or name != "rho"]
        rows = found.table[shown].itertuples()
        cells = ([f"{x:.4g}" if isinstance(x, float) else x for x in row] for row in rows)
        print_table(["im", *shown], cells)


def _numbers(periods: str | None) -> list[float]:
    try:
        return [] if periods is None else [float(part) for part in periods.split(",")]
    except ValueError:
        raise UsageError(f"--periods cannot be {periods!r}. Write it as 0.2,0.35,1.") from None


def _beside(out: Path, name: str) -> Path:
    return out.with_stem(f"{out.stem}_{name}")


def _check_paths(out: Path | None, plot: Path | None, scenarios: str | None) -> None:
    from husid.publish.exports.targets import refuse_release

    for path, suffixes in ((out, (".csv", ".json")), (plot, (".png", ".svg", ".pdf"))):
        if path:
            refuse_release(path)
            if path.suffix.lower() not in suffixes:
                raise UsageError(f"{path}: give a name that ends in {' or '.join(suffixes)}.")
    for path in (out, _beside(out, "covariance"), _beside(out, "draws")) if out else ():
        if scenarios and path.resolve() == Path(scenarios).resolve():
            raise UsageError(f"{path} is the table that is read. Give --out another name.")


def _write(found: "Target", out: Path) -> list[Path]:
    from husid.publish.csv_out import write_csv

    with writing(out):
        if out.suffix.lower() == ".json":
            out.write_text(json.dumps(found.to_dict(), allow_nan=False) + "\n", encoding="utf-8")
            return [out]
        tables = {out: found.table.reset_index()}
        tables[_beside(out, "covariance")] = found.covariance.reset_index()
        if len(found.draws):
            tables[_beside(out, "draws")] = found.draws
        for path, table in tables.items():
            write_csv(table, path)
    return list(tables)
