"""`husid gc`"""

from collections import Counter
from typing import Annotated

import typer

from husid_flows.commands.releases import OutputFolder
from husid_flows.terminal import print_table, say, warn


def gc(
    folder: OutputFolder,
    keep: Annotated[
        int | None, typer.Option(min=1, help="Keep only the newest N releases.  [default: all]")
    ] = None,
    pin: Annotated[
        list[str] | None, typer.Option(metavar="VERSION", help="Keep this release too.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for a running build.")] = 60,
) -> None:
    """Remove waveforms, cache and unfinished writes that no kept release needs.

    \b
    Example:
      husid gc out --keep 3 --pin v1 --dry-run
    """
    from rich.filesize import decimal

    from husid.store.gc import collect_garbage, find_garbage
    from husid.store.output import Output

    output = Output(folder)
    if dry_run:
        garbage = find_garbage(output, keep, pin or ())
        if garbage:
            print_table(["Path", "Size", ""], ([n, decimal(size), why] for n, size, why in garbage))
    else:
        garbage = collect_garbage(output, keep, pin or (), wait, warn)
    kinds = ", ".join(f"{n:,} {why}" for why, n in Counter(g.reason for g in garbage).items())
    done = f"{'Would remove' if dry_run else 'Removed'} {decimal(sum(g.size for g in garbage))}"
    say(f"{done}: {kinds}" if garbage else "Nothing to remove")
