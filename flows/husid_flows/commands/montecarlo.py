"""`husid montecarlo`: the simulation study of Harati et al. (2020)."""

from pathlib import Path
from typing import Annotated, Any

import typer

from husid_flows.terminal import AsJson, print_json, print_table, say


def list_option(description: str, *names: str) -> Any:
    """An option whose values `items` reads."""
    return typer.Option(*names, metavar="A,B,...", help=description, show_default=False)


def montecarlo(
    case: Annotated[str, typer.Argument(metavar="CASE", help="random, same-site or same-source.")],
    mag: Annotated[list[str] | None, list_option("Magnitudes to hold; 6 for same-source.")] = None,
    rrup: Annotated[
        list[str] | None, list_option("Distances to hold; 15 km for same-site.")
    ] = None,
    vs30: Annotated[list[str] | None, list_option("Vs30 to hold; 400 m/s for same-site.")] = None,
    mechanism: Annotated[list[str] | None, list_option("Mechanisms to hold: SS, NM, RV.")] = None,
    im: Annotated[
        list[str] | None, list_option("Measures; by default PGA, PGV, CAV, SA(1.0).")
    ] = None,
    periods: Annotated[list[str] | None, list_option("Further periods of SA, in s.")] = None,
    model: Annotated[list[str] | None, list_option("Their models; Campbell & Bozorgnia's.")] = None,
    duration: Annotated[str, typer.Option(help="The measure they are paired with.")] = "RSD575",
    duration_model: Annotated[str, typer.Option(help="Its model.")] = "afshari-stewart-2016",
    scatter: Annotated[
        str, typer.Option(help="What scatters: duration, other, none, independent or correlated.")
    ] = "duration",
    correlation: Annotated[str, typer.Option(help="For correlated scatter.")] = "bradley-2011",
    values: Annotated[str, typer.Option(help="Correlate linear or ln values.")] = "linear",
    azimuth: Annotated[float, typer.Option(help="Degrees; negative on the footwall.")] = 50,
    draws: Annotated[int, typer.Option(help="Scenarios in a round.")] = 5000,
    rounds: Annotated[int, typer.Option(help="Rounds to average.")] = 10,
    seed: Annotated[int, typer.Option(help="Seed of the draws.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="Draw a .png, .svg or .pdf file.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write the results as CSV.")] = None,
    as_json: AsJson = False,
    plot_band: Annotated[Path | None, typer.Option(help="Draw the spread of the rounds.")] = None,
    plot_draws: Annotated[Path | None, typer.Option(help="Draw the first round's values.")] = None,
    out_draws: Annotated[Path | None, typer.Option(help="Write that round as CSV.")] = None,
) -> None:
    """Correlate a duration with other measures over simulated scenarios.

    Several values of a predictor make a sweep.

    \b
    Examples:
      husid montecarlo same-site --rrup 15
      husid montecarlo same-site --rrup 5,15,30,100 --vs30 150,760 --plot sweep.png
    """
    options = dict(locals())
    from husid.analysis.montecarlo import MOST_KEPT, SWEPT, first_round, run_study
    from husid.publish.csv_out import write_csv
    from husid.settings.load import load_settings
    from husid.settings.montecarlo import MonteCarloSettings

    fields = MonteCarloSettings.model_fields
    section = {name: options[name] for name in fields if name in options}
    section |= {name: [item.upper() for item in items(options[name])] for name in SWEPT}
    section["models"] = items(model) or fields["models"].default
    spectral = [f"SA({period})" for period in items(periods)]
    section["ims"] = [*(items(im) or fields["ims"].default), *spectral]
    settings = load_settings(None, {"montecarlo": section}).montecarlo
    assert settings is not None
    table = run_study(settings)
    if out:
        write_csv(table, out)
    if out_draws:
        write_csv(first_round(settings), out_draws)
    if plot or plot_band or plot_draws:
        from husid.publish.montecarlo_plot import band_figure, draws_figure, montecarlo_figure
        from husid.publish.style import house_style, save

        with house_style():
            if plot:
                save(montecarlo_figure(table), plot)
            if plot_band:
                save(band_figure(table), plot_band)
            if plot_draws:
                save(draws_figure(first_round(settings, MOST_KEPT)), plot_draws)

    held = [name for name in SWEPT if table[name].notna().all()]
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    points: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows:
        found = points.setdefault(tuple(row[name] for name in held), {})
        found[row["im"]] = {name: row[name] for name in ("mean", "sd", "model")}
    if as_json:
        sweep = [dict(zip(held, at, strict=True), correlations=x) for at, x in points.items()]
        about = settings.model_dump(exclude={*SWEPT, "ims", "models"})
        print_json(about | sweep[0] | ({"sweep": sweep} if len(sweep) > 1 else {}))
        return
    say(
        f"Correlation with {settings.duration} ({settings.duration_model}) over simulated "
        f"scenarios: {rounds} rounds of {draws:,}; scatter: {scatter}; {values} values"
    )
    print_table(
        [*held, "measure", "model", "mean", "sd"],
        (
            [
                *(_cell(row[name]) for name in [*held, "im", "model"]),
                _rho(row["mean"]),
                _rho(row["sd"]),
            ]
            for row in rows
        ),
    )


def items(option: list[str] | None) -> list[str]:
    """The values of an option that is repeated, separated by commas, or both."""
    return [item.strip() for text in option or () for item in text.split(",") if item.strip()]


def _cell(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _rho(value: float | None) -> str:
    return "-" if value is None else f"{value: .3f}"
