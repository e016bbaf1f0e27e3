"""`husid fetch`"""

import os
from typing import Annotated

import typer

from husid.errors import UsageError
from husid_flows.terminal import say, warn


def fetch(
    provider: Annotated[str, typer.Argument(metavar="esm", help="The database.")],
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder to keep in step.")],
    min_mag: Annotated[float | None, typer.Option(help="Least magnitude.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="First day, as 2016-08-24.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="Last day.")] = None,
    country: Annotated[
        list[str] | None, typer.Option(help="Country of the epicentre, such as IT; repeatable.")
    ] = None,
    event: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this earthquake; repeatable.")
    ] = None,
    flatfile_only: Annotated[
        bool, typer.Option("--flatfile-only", help="Ask for no waveforms.")
    ] = False,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this earthquake's waveforms.")
    ] = None,
    processing: Annotated[
        str | None, typer.Option(help="The waveforms: MP, AP, MB or CV.  [default: MP]")
    ] = None,
    url: Annotated[
        str | None, typer.Option(metavar="BASE", help="Where the services are.  [default: ESM]")
    ] = None,
    pause: Annotated[
        float | None, typer.Option(help="Seconds between requests.  [default: 1]")
    ] = None,
    retries: Annotated[
        int | None, typer.Option(help="Further attempts at a request.  [default: 4]")
    ] = None,
    max_mb: Annotated[
        float | None, typer.Option(help="Largest reply, in megabytes.  [default: 1024]")
    ] = None,
) -> None:
    """Keep a folder in step with ESM: its flatfile, and the waveforms that a query selects.

    Run it again to get what is new or changed. Restricted data need a token in HUSID_ESM_TOKEN.

    \b
    Example:
      husid fetch esm esm/ --min-mag 5.5 --country IT --start 2009-01-01
    """
    if provider.lower() != "esm":
        raise UsageError(
            f"{provider!r} cannot be fetched; esm can. PEER has no service for it: download its "
            "records by hand, and give their folder to `husid run`."
        )
    from husid.providers.esm_folder import fetch_esm
    from husid.settings.load import load_settings
    from husid_flows.progress import Bars
    from husid_flows.proxies import mend_proxies

    given = {
        "folder": folder if "://" in folder else os.path.abspath(os.path.expanduser(folder)),
        "min_mag": min_mag,
        "start": start,
        "end": end,
        "countries": country,
        "events": event,
        "flatfile_only": flatfile_only,
        "skip": skip,
        "processing": processing,
        "url": url,
        "pause_s": pause,
        "retries": retries,
        "max_mb": max_mb,
    }
    settings = load_settings(None, {"fetch": {"esm": given}})
    assert settings.fetch.esm
    mend_proxies()
    with Bars() as bars:
        done = fetch_esm(settings.fetch.esm, warn, bars.counting, settings.run.wait_s)
    say(done.headline())
