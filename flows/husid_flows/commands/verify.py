"""`husid verify`"""

from typing import Annotated

import typer

from husid.errors import HusidError
from husid_flows.commands.releases import OutputFolder
from husid_flows.terminal import say


def verify(
    folder: OutputFolder,
    version: Annotated[str | None, typer.Argument(help="One release.  [default: all]")] = None,
    sources: Annotated[
        bool,
        typer.Option("--sources", help="Also read the sources again, for VERSION or the latest."),
    ] = False,
) -> None:
    """Check releases against their checksums and schemas, and their stored waveforms.

    \b
    Example:
      husid verify out --sources
    """
    from husid.store.output import Output
    from husid.store.verify import verify_output

    checked = verify_output(Output(folder), version, sources=sources)
    for name, problems in checked.items():
        say(f"{name}: {'FAILED' if problems else 'sound'}")
        for problem in problems:
            say(f"  {problem}")
    if failed := [name for name, problems in checked.items() if problems]:
        raise HusidError(
            f"{', '.join(failed)} failed. `husid run --rehash` restores the waveforms whose files "
            "are still among the sources, and replaces a damaged latest release. Anything else can "
            "only come from a copy; `husid gc --keep N` drops older releases."
        )
