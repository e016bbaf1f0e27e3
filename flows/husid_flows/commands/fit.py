"""`husid fit`."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from husid.errors import FitError, UsageError
from husid_flows.terminal import AsJson, err, print_json, print_table, say, warn

if TYPE_CHECKING:
    from husid.fitting.result import Estimate, Fit

_PROGRESS_S = 5


def fit(
    form: Annotated[
        str,
        typer.Argument(
            help="du-wang-2017, huang-galasso-2019, lee-green-2012, pinilla-ramos-2023, "
            "or your own as file.py:function."
        ),
    ],
    table: Annotated[str, typer.Argument(help="A CSV, xlsx or Parquet table, a row a record.")],
    im: Annotated[str, typer.Option(help="The measure, such as RSD595 or 'SA(1.0)'.")],
    component: Annotated[
        str | None, typer.Option(help="The component; by default the paper's, else the commonest.")
    ] = None,
    spatial: Annotated[
        bool, typer.Option("--spatial", help="Correlate within-event errors in space.")
    ] = False,
    crossed: Annotated[bool, typer.Option("--crossed", help="Add a station term.")] = False,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter; repeatable.")
    ] = None,
    folds: Annotated[
        int | None, typer.Option(help="Cross-validate on this many groups of events.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of the folds and of all draws.")] = None,
    rock_vs30: Annotated[
        float | None, typer.Option(help="Lee & Green: the least Vs30 of rock, in m/s.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="Pinilla-Ramos: laplace or nuts.")] = None,
    search_exponent: Annotated[
        bool, typer.Option("--search-exponent", help="Pinilla-Ramos: choose n1 by skewness.")
    ] = False,
    draws: Annotated[int | None, typer.Option(help="NUTS: draws of each chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="NUTS: chains.")] = None,
    as_json: AsJson = False,
    nugget: Annotated[
        bool, typer.Option("--nugget", help="With --spatial: leave a share of them uncorrelated.")
    ] = False,
) -> None:
    """Fit a ground-motion model to a table of records.

    The exit status is 1 if the fit did not converge. `husid predict` takes the JSON as a model.

    \b
    Example:
      husid fit du-wang-2017 flatfile.csv --im RSD595 --fix h=1.3
    """
    from husid.formats.tables.load import load_table
    from husid.models.fit import fit as fit_form

    options: dict[str, Any] = {
        "component": component,
        "spatial": spatial,
        "nugget": nugget,
        "crossed": crossed,
        "fixed": dict(map(_name_and_value, fix or ())),
        "folds": folds,
        "seed": seed,
        "rock_vs30": rock_vs30,
        "method": method and method.lower(),
        "search_exponent": search_exponent,
        "draws": draws,
        "chains": chains,
    }
    given = {name: value for name, value in options.items() if value is not None}
    try:
        records = load_table(table, warn=warn)
        with _progress():
            found = fit_form(form, records, im, **given)
    except FitError as error:
        raise FitError(f"{table}: {form} cannot be fitted: {error}.") from error
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        _show(found)
    for note in found.notes:
        warn(note)
    if not found.converged:
        raise typer.Exit(1)


@contextmanager
def _progress() -> Iterator[None]:
    """Tell every few seconds how a long fit is getting on."""
    from husid.fitting.scoring import PROGRESS

    begun = told = time.monotonic()

    def tell(record: logging.LogRecord) -> bool:
        nonlocal told
        if time.monotonic() - told > _PROGRESS_S:
            told = time.monotonic()
            err.print(f"Fitting, {told - begun:.0f} s: {record.getMessage()}")
        return False

    PROGRESS.setLevel(logging.INFO)
    PROGRESS.addFilter(tell)
    try:
        yield
    finally:
        PROGRESS.removeFilter(tell)
        PROGRESS.setLevel(logging.NOTSET)


def _name_and_value(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise UsageError(f"--fix takes NAME=VALUE, as in h=3.3, not {text!r}.") from None


def _number(value: float | None, digits: str = ".4g") -> str | None:
    return None if value is None else format(value, digits)


def _row(name: str, estimate: "Estimate") -> list[str | None]:
    interval = None
    if estimate.ci_low is not None:
        interval = f"{_number(estimate.ci_low)} to {_number(estimate.ci_high)}"
    status = None if estimate.status == "estimated" else estimate.status.replace("_", " ")
    value, se, published = map(_number, (estimate.value, estimate.se, estimate.published))
    return [name, value, se, interval, published, status]


def _show(found: "Fit") -> None:
    from husid.fitting.result import Estimate

    details = found.details
    say(
        f"{found.form}, {found.im} ({found.component} component): {found.n_records:,} records of "
        f"{found.n_events:,} events, {'converged' if found.converged else 'NOT CONVERGED'}"
        + (", in log10 units" if details.get("log_base") == "10" else ""),
        style="bold",
    )
    estimates = [*found.coefficients.items(), *found.variance.items()]
    estimates += [(k, Estimate(**v)) for k, v in details.get("identified", {}).items()]
    header = ["parameter", "value", "se", "95 % interval", "paper", ""]
    print_table(header, (_row(*pair) for pair in estimates))
    if found.loglik is not None:
        scores = {"this fit": found.model_dump(include={"loglik", "aic", "bic"})}
        if "without_spatial" in details:
            scores["without spatial correlation"] = details["without_spatial"]
        say()
        print_table(
            ["", "loglik", "AIC", "BIC"],
            ([label, *(_number(v, ".2f") for v in row.values())] for label, row in scores.items()),
        )
    if nuts := details.get("nuts"):
        say(
            f"NUTS: largest R-hat {max(nuts['r_hat'].values()):.3f}, least effective sample size "
            f"{min(nuts['ess'].values()):.0f}, {nuts['divergences']} divergences"
        )
    if unseen := details.get("cross_validation"):
        say(
            f"On unseen events ({unseen['folds']} folds): log density "
            f"{unseen['log_density']:.4f} a record, RMSE of ln {found.im} {unseen['rmse_ln']:.4f}"
        )
