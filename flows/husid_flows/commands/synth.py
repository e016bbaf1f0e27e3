"""`husid synth`: write a simulated database."""

from pathlib import Path
from typing import Annotated

import typer

from husid_flows.processes import on_processes
from husid_flows.terminal import say


def synth(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    records: Annotated[int, typer.Option(min=1, help="Records, of about 0.5 MB each.")] = 300,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 0,
) -> None:
    """Write a simulated database in PEER's file formats, with the model it was drawn from.

    \b
    Example:
      husid synth simulated --records 500 --seed 1
    """
    from husid.synthetic.database import write_database

    made = write_database(folder, records, seed, on_processes())
    say(
        f"{'Already there' if made.reused else 'Simulated'}: {made.records:,} records of "
        f"{made.events:,} earthquakes at {made.stations:,} stations, "
        f"{made.size / 1e6:,.1f} MB in {made.folder}"
    )
    say(f"The data are simulated. The model of their durations is in {made.folder / 'truth.json'}")
