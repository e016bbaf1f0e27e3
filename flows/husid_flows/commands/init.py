"""`husid init`: look at the data, and write settings for them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from husid.columns import STATUSES, estimated_flag
from husid.errors import InputError, UsageError
from husid_flows.terminal import print_table, say, warn

if TYPE_CHECKING:
    import pandas as pd

    from husid.ingest.catalogue import Catalogue
    from husid.settings.root import Settings


def init(
    paths: Annotated[list[str], typer.Argument(help="Files, folders, archives and flatfiles.")],
    study: Annotated[str, typer.Option(help="The preset to start from.")] = "default",
    file: Annotated[Path, typer.Option(help="The settings file to write.")] = Path("husid.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace it if it exists.")] = False,
) -> None:
    """Report what the data hold and lack, and write a commented husid.toml.

    For a table in other column names, it holds a draft of the mapping for you to confirm.

    \b
    Example:
      husid init downloads/ flatfile.xlsx --study du-wang-2017
    """
    from husid.ingest.catalogue import at_most, build_catalogue
    from husid.ingest.drafts import draft_mappings
    from husid.ingest.in_process import read_files
    from husid.settings.load import load_settings
    from husid.settings.template import render_settings

    if file.exists() and not force:
        raise UsageError(f"{file} exists. Replace it with --force, or name another with --file.")
    settings = load_settings(None, {"study": study})
    files = read_files(paths, settings, samples=False)
    if not files:
        raise InputError(f"There is no file in {', '.join(paths)}. Check the path.")
    catalogue = build_catalogue(files, settings)
    for line in (*at_most(catalogue.rejections()), *catalogue.notes):
        warn(line)
    _print_contents(catalogue)
    if len(catalogue.table):
        gaps = list(_gaps(catalogue.table, settings))
        say(f"\nFor the study {settings.study}:{'' if gaps else ' nothing is missing.'}")
        for gap in gaps:
            say(f"  {gap}")

    folder = file.absolute().parent
    folder.mkdir(parents=True, exist_ok=True)
    sources = [_relative(path, folder) for path in paths]
    drafts = draft_mappings(paths, catalogue.inputs)
    draft = drafts[0] if drafts else None
    file.write_text(render_settings(sources, "out", settings.study, draft), encoding="utf-8")
    if draft is None:
        say(f"\nWrote {file}. Next: husid run {file}")
        return
    say(f"\nThe headers of {draft.path} suggest:")
    print_table(("column", "header"), ((guess.name, guess.header) for guess in draft.guesses))
    for other in drafts[1:]:
        if not {guess.header for guess in other.guesses} <= {g.header for g in draft.guesses}:
            warn(f"{other.path} also has headers that Husid lacks; the draft does not cover them.")
    say(f"\nWrote {file}, with this draft of a mapping as comments. Check it and uncomment it.")
    say(f"Next: husid run {file}")


def _relative(path: str, folder: Path) -> str:
    if "://" in path:
        return path
    return Path(os.path.relpath(os.path.expanduser(path), folder)).as_posix()


def _print_contents(catalogue: "Catalogue") -> None:
    inputs, table = catalogue.inputs, catalogue.table
    formats = inputs["status"].groupby(inputs["format"].replace("", "other"))
    say("Files:")
    print_table(
        ("format", *STATUSES),
        ((name, *(f"{(s == status).sum():,}" for status in STATUSES)) for name, s in formats),
    )
    events, stations = table.reindex(columns=["event_id", "station_id"]).nunique()
    rotatable = sum(layout.span is not None for layout in catalogue.layouts)
    say(f"\nRecords: {len(table):,}; events: {events:,}; stations: {stations:,}")
    say(f"  {len(catalogue.layouts):,} with waveforms, {rotatable:,} of them fit for RotD")


def _gaps(table: "pd.DataFrame", settings: "Settings") -> Iterator[str]:
    """What the study's fits and rules need that the records lack."""
    from husid.components import measures_in
    from husid.models.forms import get_form
    from husid.selection.ledger import needed_columns, select

    total = len(table)
    forms = [(get_form(model.form), model) for model in settings.fit.models]
    for name in dict.fromkeys(("event_id", *(name for f, _ in forms for name in f.predictors))):
        if missing := total - (table[name].count() if name in table else 0):
            yield f"{name} is missing for {missing:,} of {total:,} records; add a flatfile"
        if (flag := estimated_flag(name)) in table and (estimated := table[flag].sum()):
            yield f"{name} is estimated for {estimated:,} of {total:,} records"

    if unmeasured := table["n_horizontals"].isna().sum():
        provided = measures_in(table)
        given = {*provided, *(im.partition("(")[0] for im in provided)}
        ims = dict.fromkeys(im for form, model in forms for im in model.ims or form.ims)
        if lacking := [im for im in ims if im not in given]:
            yield f"{unmeasured:,} records have no waveform, and no table has {', '.join(lacking)}"
    # Nothing is measured yet. Any value will do to tell the rules that a waveform will give one.
    stand_in = table["n_horizontals"].where(table["n_horizontals"].isna(), 1.0)
    coming = {name: stand_in for name in needed_columns(settings.selection) if name not in table}
    for rule in select(table.assign(**coming), settings.selection).rules:
        if not rule.applied:
            yield f"the rule {rule.name} cannot be applied: {rule.reason}"
        elif rule.blank:
            yield f"the rule {rule.name} lacks its value for {rule.blank:,} of {total:,} records"
