"""`husid run`"""

import os
from typing import Annotated

import typer

from husid.errors import UsageError

Workers = Annotated[
    int | None, typer.Option(min=1, help="Local Dask workers.  [default: one a core]")
]


def run(
    paths: Annotated[
        list[str] | None,
        typer.Argument(help="A husid.toml, or files, folders, archives and flatfiles, or both."),
    ] = None,
    out: Annotated[str | None, typer.Option(help="Output folder or URL.")] = None,
    study: Annotated[str | None, typer.Option(help="A preset, such as du-wang-2017.")] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler.")] = None,
    unit: Annotated[str | None, typer.Option(help="Unit of files that state none.")] = None,
    dt: Annotated[float | None, typer.Option(help="Time step of files that state none.")] = None,
    allow_loss: Annotated[
        bool,
        typer.Option("--allow-loss", help="Publish even if many records are gone or have shifted."),
    ] = False,
    rehash: Annotated[
        bool, typer.Option("--rehash", help="Check every source and segment, even if untouched.")
    ] = False,
    no_fetch: Annotated[
        bool, typer.Option("--no-fetch", help="Build from what was last fetched.")
    ] = False,
) -> None:
    """Build a release, redoing only what has changed.

    \b
    Examples:
      husid run downloads/ flatfile.xlsx --out out --study du-wang-2017
      husid run husid.toml
    """
    from husid.settings.fetch import FetchSettings
    from husid.settings.load import load_settings

    given = paths or ["husid.toml"]
    files = [path for path in given if path.lower().endswith(".toml")]
    sources = [_absolute(path) for path in given if path not in files]
    if len(files) > 1:
        raise UsageError(f"Give one settings file, not {' and '.join(files)}.")
    if not files and out is None:
        raise UsageError("Say where the release goes, with --out DIR.")
    if workers and scheduler:
        raise UsageError("Give --workers for a local cluster or --scheduler for another, not both.")
    overrides = {
        "sources": sources or None,
        "out": out and _absolute(out),
        "study": study,
        "read": {"unit": unit, "dt": dt},
        "run": {
            "workers": workers,
            "scheduler": "" if workers else scheduler,
            "allow_loss": allow_loss or None,
            "rehash": rehash or None,
        },
    }
    settings = load_settings(files[0] if files else None, overrides)
    if no_fetch:
        settings = settings.model_copy(update={"fetch": FetchSettings()})

    from husid_flows.launch import launch

    launch(settings)


def _absolute(path: str) -> str:
    return path if "://" in path else os.path.abspath(os.path.expanduser(path))
