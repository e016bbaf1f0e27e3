"""`husid diff`"""

from typing import Annotated

import typer

from husid_flows.commands.releases import OutputFolder
from husid_flows.terminal import AsJson, print_json, say


def diff(
    folder: OutputFolder,
    old: Annotated[str, typer.Argument(metavar="V1", help="The release to compare from.")],
    new: Annotated[str, typer.Argument(metavar="[V2]", help="The one to compare to.")] = "latest",
    as_json: AsJson = False,
) -> None:
    """Show how records, coefficients and correlations differ between two releases.

    \b
    Example:
      husid diff out v1 v2
    """
    from husid.store.diff import compare
    from husid.store.release import open_release
    from husid_flows.summary import diff_lines

    changes = compare(open_release(folder, old), open_release(folder, new))
    if as_json:
        print_json(changes)
    else:
        say("\n".join(diff_lines(changes)))
