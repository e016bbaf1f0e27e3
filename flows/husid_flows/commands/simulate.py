"""`husid simulate`: the two simulations of Pinilla-Ramos et al. (2023)."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from husid.errors import FitError, UsageError
from husid_flows.commands.montecarlo import items, list_option
from husid_flows.processes import on_processes
from husid_flows.terminal import AsJson, print_json, print_table, say, warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from husid.synthetic.slopes import Slopes

simulate = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Simulate a finite fault or a basin, to see how durations scale.

    \b
    Examples:
      husid simulate finite-fault --mag 6,7,8 --rrup 1,10,40
      husid simulate basin --plot basin.png
    """,
)

_File = Annotated[
    Path | None, typer.Option("--settings", help="A TOML file of settings, which options override.")
]
_Plot = Annotated[Path | None, typer.Option(help="Draw the paper's figures: .png, .svg or .pdf.")]
_Workers = Annotated[int | None, typer.Option(min=1, help="Processes; by default one a core.")]


def _option(description: str) -> Any:
    return typer.Option(help=description, show_default=False)


@simulate.command("finite-fault")
def finite_fault(
    mag: Annotated[list[str] | None, list_option("Magnitudes; 5.75 to 8.25.")] = None,
    rrup: Annotated[list[str] | None, list_option("Distances; 1, 10, 40, 100, 200 km.")] = None,
    site: Annotated[list[str] | None, list_option("Lines of sites: mid, end, tip; all.")] = None,
    stress: Annotated[float | None, _option("Stress drop; 140 bar.")] = None,
    q0: Annotated[float | None, _option("Q at 1 Hz; 180.")] = None,
    q_exponent: Annotated[float | None, _option("Its power of frequency; 0.45.")] = None,
    kappa: Annotated[float | None, _option("The site's decay; 0.04 s.")] = None,
    dip: Annotated[float | None, _option("Dip; 90 degrees.")] = None,
    trials: Annotated[int | None, _option("Traces for each of the ten hypocentres; 1.")] = None,
    seed: Annotated[int | None, _option("The same seed gives the same traces; 0.")] = None,
    file: _File = None,
    records: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write records for `husid run` here.")
    ] = None,
    out: Annotated[Path | None, _option("Write each trace's measures as CSV.")] = None,
    plot: _Plot = None,
    workers: _Workers = None,
    as_json: AsJson = False,
) -> None:
    """Simulate stochastic finite faults, and fit the magnitude slopes of their durations.

    \b
    Example:
      husid simulate finite-fault --stress 80 --q0 120 --plot slopes.png
    """
    options = dict(locals())
    from husid.settings.load import load_section
    from husid.synthetic.fault_study import IMS, SCENARIO, simulate_faults, summarise
    from husid.synthetic.settings import FaultSettings
    from husid.synthetic.slopes import fit_slopes

    given = {name: options[name] for name in FaultSettings.model_fields if name in options}
    given |= {name: items(options[name]) for name in SCENARIO if options[name]}
    _check_files(file, out, plot)
    settings = load_section(FaultSettings, str(file) if file else None, given)
    traces = simulate_faults(settings, on_processes(workers), records)
    summary = summarise(traces)
    means = summary["RSD575"].reset_index()
    try:
        slopes = fit_slopes(means.mag, means.rrup, means.mean_ln)
    except FitError as error:
        slopes = None
        warn(f"No slopes{' and no figure' if plot else ''}: {error}.")
    if slopes and slopes.rrup[0] > 1:
        warn(
            f"The slopes take the path duration as zero at {slopes.rrup[0]:g} km, the nearest "
            "distance. Add 1 to --rrup before you use them in a fit."
        )

    if as_json:
        scenarios = [
            dict(zip(SCENARIO, at, strict=True))
            | {im: {name: _finite(x) for name, x in row[im].items()} for im in IMS}
            for at, row in summary.iterrows()
        ]
        about = {"simulated": True, "settings": settings.model_dump(mode="json")}
        print_json({"scenarios": scenarios, "slopes": slopes and _described(slopes), **about})
    else:
        _print_faults(summary, len(traces) // len(summary), slopes)
        if records:
            say(f"\n{len(traces):,} simulated records are in {records}, a source for `husid run`.")

    def figure() -> "Figure":
        from husid.publish.figures.simulations import fault_figure

        assert slopes is not None
        return fault_figure(means, slopes)

    _write(traces[[*SCENARIO, *IMS]], out, figure, plot if slopes else None)


@simulate.command("basin")
def basin(
    step: Annotated[
        float | None, _option("Grid step; 0.05 km. Half takes 16 times as long.")
    ] = None,
    frequency: Annotated[float | None, _option("Peak of the source's spectrum; 0.5 Hz.")] = None,
    seconds: Annotated[float | None, _option("Length of the records; 30 s.")] = None,
    file: _File = None,
    out: Annotated[Path | None, _option("Write the durations and site terms as CSV.")] = None,
    plot: _Plot = None,
    workers: _Workers = None,
    as_json: AsJson = False,
) -> None:
    """Propagate waves through a basin, and compare additive and multiplicative site terms.

    It takes a few minutes.

    \b
    Example:
      husid simulate basin --plot basin.png
    """
    options = dict(locals())
    from husid.settings.load import load_section
    from husid.synthetic.basin import simulate_basin, steadier
    from husid.synthetic.settings import BasinSettings

    given = {name: options[name] for name in BasinSettings.model_fields if name in options}
    _check_files(file, out, plot)
    settings = load_section(BasinSettings, str(file) if file else None, given)
    table, misfits, notes = simulate_basin(settings, on_processes(workers, jobs_a_worker=1))
    for note in notes:
        warn(note)
    verdicts = {im: steadier(errors) for im, errors in misfits.items()}
    if as_json:
        about = {"notes": notes, "simulated": True, "settings": settings.model_dump(mode="json")}
        found = {"misfits": misfits, "less_source_dependent": verdicts}
        print_json({"receivers": table.to_dict("records"), **found, **about})
    else:
        wide = table.pivot(index="x", columns=["im", "source"], values="duration")
        say("Simulated durations in s; the basin lies between 4.5 and 9.5 km")
        print_table(
            ["x (km)", *map(" ".join, wide.columns)],
            ([f"{value:.2f}" for value in row] for row in wide.itertuples()),
        )
        say("\nThe line's durations in the basin, predicted with the point's site terms: rms error")
        print_table(
            ["measure", "additive", "multiplicative", "depends less on the source"],
            ([im, *(f"{s:.2f} s" for s in misfits[im].values()), verdicts[im]] for im in misfits),
        )

    def figure() -> "Figure":
        from husid.publish.figures.simulations import basin_figure

        return basin_figure(table, misfits)

    _write(table, out, figure, plot)


def _check_files(settings: Path | None, out: Path | None, plot: Path | None) -> None:
    """Refuse a name now, and not after minutes of work."""
    if settings and not settings.exists():
        raise UsageError(f"{settings}: no such file. Check the path, or leave --settings out.")
    if plot:
        from husid.publish.style import format_of

        format_of(plot)
    for path in filter(None, (out, plot)):
        if path.is_dir():
            raise UsageError(f"{path} is a folder. Give the name of a file.")
        if settings and path.exists() and path.samefile(settings):
            raise UsageError(f"{path} holds the settings. Give the results another name.")
        path.parent.mkdir(parents=True, exist_ok=True)


def _write(
    table: "pd.DataFrame", out: Path | None, figure: Callable[[], "Figure"], plot: Path | None
) -> None:
    if out:
        from husid.publish.csv_out import write_csv

        write_csv(table.assign(simulated=True), out)
    if plot:
        from husid.publish.style import house_style, save

        with house_style():
            save(figure(), plot)


def _finite(value: float) -> float | None:
    return float(value) if value == value else None


def _described(slopes: "Slopes") -> dict[str, Any]:
    rows = zip(slopes.rrup, slopes.c2r, slopes.c2r_se, slopes.path, strict=True)
    names = ("rrup", "slope", "se", "path")
    return {
        "im": "RSD575",
        "c1": slopes.c1,
        "c2_base": slopes.c2_base,
        "c2_base_se": _finite(slopes.c2_base_se),
        "c2r": [dict(zip(names, map(_finite, row), strict=True)) for row in rows],
        "fixed": slopes.fixed(),
    }


def _print_faults(summary: "pd.DataFrame", traces: int, slopes: "Slopes | None") -> None:
    import numpy as np

    means = np.exp(summary.xs("mean_ln", axis=1, level=1))
    say(f"Geometric means of {traces} simulated traces a scenario, in s and g")
    print_table(
        [*means.index.names, *means.columns],
        (
            [f"{mag:g}", f"{rrup:g}", site, *(f"{value:.3g}" for value in values)]
            for (mag, rrup, site), *values in means.itertuples()
        ),
    )
    if slopes is None:
        return
    say("\nSlope of log10 of the source's RSD575 with magnitude")
    rows = [("up to M 6.75", slopes.c2_base, slopes.c2_base_se)]
    rows += zip(
        (f"above, at {r:g} km" for r in slopes.rrup), slopes.c2r, slopes.c2r_se, strict=True
    )
    print_table(
        ["", "slope", "se"],
        ([where, f"{slope:.3f}", f"{se:.3f}" if se == se else "-"] for where, slope, se in rows),
    )
    say("\nTo fit with these slopes, put in the study's settings:")
    fixed = ", ".join(f"{name} = {value}" for name, value in slopes.fixed().items())
    say('  [[fit.models]]\n  form = "pinilla-ramos-2023"\n  search_exponent = true')
    say(f"  fixed = {{ {fixed} }}")
