"""`husid demo`"""

from pathlib import Path
from typing import Annotated

import typer

from husid.errors import UsageError
from husid_flows.commands.run import Workers


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where it all goes.")] = Path(
        "husid-demo"
    ),
    records: Annotated[int, typer.Option(min=1, help="Records to simulate.")] = 600,
    workers: Workers = None,
) -> None:
    """Simulate a database in DIR/data and build its release in DIR/out.

    \b
    Example:
      husid demo --records 300
    """
    from husid.settings.load import load_settings
    from husid.store.output import Output
    from husid.store.release import open_release
    from husid.store.versions import list_versions
    from husid.synthetic.database import write_database
    from husid_flows.launch import launch

    data, out = folder.absolute() / "data", folder.absolute() / "out"
    if list_versions(Output(out)) and not open_release(out).manifest["simulated"]:
        raise UsageError(f"{out} holds releases of real data. Give the demo a folder of its own.")
    # Asking for fewer simulated records than last time is no loss to guard against.
    run = {"workers": workers, "allow_loss": True}
    settings = load_settings(None, {"sources": [str(data)], "out": str(out), "run": run})
    launch(settings, lambda mapper: write_database(data, records, mapper=mapper))
