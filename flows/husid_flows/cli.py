"""The `husid` command: its list of subcommands, and how errors end it."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from husid import __version__
from husid.errors import HusidError, UsageError
from husid_flows.terminal import err, plain

COMMANDS = (
    "demo",
    "synth",
    "init",
    "fetch",
    "run",
    "measure",
    "plot",
    "fit",
    "partition",
    "predict",
    "target",
    "models",
    "montecarlo",
    "simulate",
    "releases",
    "diff",
    "verify",
    "gc",
    "export",
    "serve",
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    _command = getattr(import_module(f"husid_flows.commands.{_name}"), _name)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"husid {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks and logs.")] = False,
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_print_version),
    ] = False,
) -> None:
    """Turn ground-motion databases into versioned residual and correlation datasets.

    \b
    Example:
      husid run downloads/ --out out
    """


def main() -> None:
    """Run a command. Exit status: 0 done, 1 failed, 2 wrong usage or settings."""
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    debug = "--debug" in sys.argv[1:]
    if debug:
        os.environ["HUSID_DEBUG"] = "1"
    # Husid's matrices are small: BLAS threads only cost time, and change the last digits.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports and catalogues make many long-lived objects, which the collector need not search.
    gc.set_threshold(500_000, 20, 20)
    try:
        app(arguments, prog_name="husid")
    except Exception as error:
        if debug:
            raise
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}. Check the path and your access to it."
        elif isinstance(error, HusidError | OSError):
            message = str(error)
        else:
            message = f"{type(error).__name__}: {error}. Run with --debug to see where."
        err.print(f"Error: {plain(message)}", style="red")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    finally:
        gc.freeze()  # Spares the interpreter a last search of every object as it exits.
