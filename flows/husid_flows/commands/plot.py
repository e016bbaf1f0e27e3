"""`husid plot`: one record on one page."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from husid.errors import UsageError, suggest
from husid_flows.terminal import say, warn

if TYPE_CHECKING:
    from husid.records import Record


def plot(
    paths: Annotated[list[str], typer.Argument(help="Waveform files, or the output of a run.")],
    record: Annotated[str | None, typer.Option(help="Its id, where there are several.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A .png, .svg or .pdf file; by default <record>.png.")
    ] = None,
    threshold: Annotated[float, typer.Option(help="Of bracketed duration, in g.")] = 0.05,
    version: Annotated[str | None, typer.Option(help="The release; by default the latest.")] = None,
    unit: Annotated[str | None, typer.Option(help="Unit of files that state none.")] = None,
    dt: Annotated[float | None, typer.Option(help="Time step of files that state none.")] = None,
    settings: Annotated[
        str | None, typer.Option(help="A husid.toml, for the [read] and [measures] of files.")
    ] = None,
) -> None:
    """Draw one record: traces, Husid curves, spectra, windows, filter corners and flags.

    \b
    Example:
      husid plot RSN68_*.AT2
      husid plot out --record RSN68 --out RSN68.pdf
    """
    from husid.publish import style
    from husid.publish.exports.targets import refuse_release
    from husid.publish.record_plot import record_figure
    from husid.settings.load import load_settings
    from husid.settings.measures import MeasureSettings
    from husid.store.release import open_release

    if not 0 < threshold < math.inf:
        raise UsageError(f"--threshold is {threshold}. Give an acceleration in g, such as 0.05.")
    if _is_output(paths[0]):
        ids = [*paths[1:], *([record] if record else [])]
        if len(ids) != 1:
            raise UsageError(f"{paths[0]} is the output of a run. Name one record with --record.")
        if unit or dt or settings:
            raise UsageError("A release has its own settings. Drop --unit, --dt and --settings.")
        release = open_release(paths[0], version)
        found = release.record(ids[0])
        measures = MeasureSettings.model_validate(release.manifest["settings"]["measures"])
    else:
        from husid.ingest.in_process import read_records

        if version:
            raise UsageError(f"--version chooses a release, and {paths[0]} holds none.")
        loaded = load_settings(settings, {"read": {"unit": unit, "dt": dt}})
        records, notes = read_records(paths, loaded)
        for note in notes:
            warn(note)
        found, measures = _choose(records, record), loaded.measures

    out = out or Path(re.sub(r"[^\w.-]+", "_", found.record_id).strip(".")[:100] + ".png")
    refuse_release(out)
    with style.house_style():
        style.save(record_figure(found, measures, threshold), out)
    say(f"Drew {found.record_id} in {out}")


def _is_output(path: str) -> bool:
    from husid.ingest.files import OUTPUT_MARKER
    from husid.store.manifest import MANIFEST
    from husid.store.output import Output

    folder = Output(path)
    return folder.exists(OUTPUT_MARKER) or (
        folder.exists(MANIFEST) and folder.exists("flatfile.parquet")
    )


def _choose(records: list["Record"], wanted: str | None) -> "Record":
    by_id = {record.record_id: record for record in records}
    if wanted is None and len(records) > 1:
        hint = suggest("", by_id)
        raise UsageError(f"These files hold {len(by_id):,} records: give --record. {hint}")
    if wanted is not None and wanted not in by_id:
        raise UsageError(f"These files hold no record {wanted!r}. {suggest(wanted, by_id)}")
    return records[0] if wanted is None else by_id[wanted]
