"""`husid measure`: the measures of a few files."""

import math
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from husid.errors import UsageError
from husid.names import COMPONENTS, split_column, unit_of
from husid_flows.terminal import AsJson, print_json, print_table, say, warn

if TYPE_CHECKING:
    import pandas as pd


def measure(
    paths: Annotated[
        list[str],
        typer.Argument(
            help="Waveform files, folders or archives, and any catalogue of earthquakes."
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option(help="Write a CSV file with a row a record; - for standard output."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="Unit of files that state none: g, m/s2, cm/s2, counts ...")
    ] = None,
    dt: Annotated[
        float | None, typer.Option(help="Time step, in s, of files that state none.")
    ] = None,
    periods: Annotated[
        list[str] | None,
        typer.Option(help="Periods of SA in s, as 0.2,1,3. PEER's 111 by default."),
    ] = None,
    damping: Annotated[float | None, typer.Option(help="Damping of SA; 0.05 by default.")] = None,
    absolute_acceleration: Annotated[
        bool, typer.Option("--absolute-acceleration", help="Give SA as ESM does, not as PEER does.")
    ] = False,
    process: Annotated[
        bool | None,
        typer.Option(help="Filter plain columns too, or nothing. By default, only raw records."),
    ] = None,
    settings: Annotated[
        str | None, typer.Option(help="A husid.toml, for its [read] and [measures].")
    ] = None,
    as_json: AsJson = False,
    frequencies: Annotated[
        list[str] | None,
        typer.Option(help="Frequencies of FAS and EAS in Hz, as 0.5,1,5. None by default."),
    ] = None,
) -> None:
    """Measure a few records, with no server or cluster.

    \b
    Example:
      husid measure RSN68_*.AT2 --periods 0.2,1,3
    """
    from husid.ingest.in_process import measure_records, read_records
    from husid.publish.csv_out import write_csv
    from husid.settings.load import load_settings

    overrides = {
        "read": {"unit": unit, "dt": dt, "process": process},
        "measures": {
            "periods": _numbers("--periods", periods),
            "frequencies": _numbers("--frequencies", frequencies),
            "damping": damping,
            "absolute_acceleration": absolute_acceleration or None,
        },
    }
    loaded = load_settings(settings, overrides)
    records, notes = read_records(paths, loaded)
    for note in notes:
        warn(note)
    table = measure_records(records, loaded.measures)
    if out:
        write_csv(table, sys.stdout if out == "-" else out)
    if as_json:
        print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
    elif not out:
        for _, row in table.iterrows():
            _print_record(row)
    elif out != "-":
        say(f"Wrote {len(table):,} record{'s' * (len(table) != 1)} to {out}")


def _numbers(option: str, texts: list[str] | None) -> list[float] | None:
    if not texts:
        return None
    try:
        return [float(word) for text in texts for word in text.replace(",", " ").split()]
    except ValueError:
        raise UsageError(
            f"{option} takes numbers, as in 0.2,1,3, not {' '.join(texts)!r}"
        ) from None


def _print_record(row: "pd.Series") -> None:
    """A line a measure. The Husid times are many, and are left to --out and --json."""
    values: dict[str, dict[str, str]] = {}
    for column, value in row.items():
        if (parts := split_column(column)) and "HUSID" not in column and not math.isnan(value):
            values.setdefault(parts[0], {})[parts[1]] = f"{value:.5g}"
    components = [name for name in COMPONENTS if any(name in found for found in values.values())]
    labels = ((slot, row.get(f"channel_{slot}")) for slot in ("h1", "h2", "v"))
    which = ", ".join(f"{slot} is {label}" for slot, label in labels if isinstance(label, str))
    say(f"{row['record_id']} ({which})" if which else row["record_id"], style="bold")
    if isinstance(details := row.get("flag_details"), str):
        say(f"{'Unfit' if row['poor_quality'] else 'Flagged'}: {details}")
    print_table(
        ("measure", "unit", *components),
        ((im, unit_of(im), *map(found.get, components)) for im, found in values.items()),
    )
