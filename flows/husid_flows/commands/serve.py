"""`husid serve`"""

from pathlib import Path
from typing import Annotated

import typer


def serve(
    settings_file: Annotated[Path, typer.Argument(metavar="[husid.toml]")] = Path("husid.toml"),
    cron: Annotated[str, typer.Option(help="When to rebuild, as a cron expression.")] = "0 3 * * *",
    timezone: Annotated[str, typer.Option(help="The schedule's IANA time zone.")] = "UTC",
    name: Annotated[
        str | None, typer.Option(help="Name of the deployment.  [default: from the file's path]")
    ] = None,
) -> None:
    """Rebuild on a schedule, as a deployment on your Prefect server, until stopped.

    \b
    Example:
      husid serve husid.toml --cron "0 3 * * *"
    """
    from husid.settings.load import load_settings
    from husid_flows.local_server import silence_telemetry
    from husid_flows.proxies import mend_proxies

    load_settings(str(settings_file))
    silence_telemetry()
    mend_proxies()
    from husid_flows.deployment import serve_deployment

    serve_deployment(settings_file.absolute(), cron, timezone, name)
