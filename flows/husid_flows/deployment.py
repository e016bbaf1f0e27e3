"""The scheduled deployment behind `husid serve`."""

from pathlib import Path

from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from husid.errors import UsageError
from husid.store.keys import key_of
from husid_flows.flow import FLOW_NAME, rebuild
from husid_flows.launch import check_server
from husid_flows.terminal import say

_NO_SERVER = """No Prefect server is set, and a schedule needs one. Start one in another terminal:
  PREFECT_SERVER_ANALYTICS_ENABLED=false prefect server start --host 127.0.0.1
then, here:
  export PREFECT_API_URL=http://127.0.0.1:4200/api"""


def serve_deployment(settings_file: Path, cron: str, timezone: str, name: str | None) -> None:
    """Register the deployment, and run its flow runs one at a time until interrupted."""
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        raise UsageError(
            f"{cron!r} in {timezone!r} is no schedule: {error.errors()[0]['msg'][:200]}. "
            'For every night at three, write --cron "0 3 * * *".'
        ) from error
    if not get_current_settings().api.url:
        raise UsageError(_NO_SERVER)
    check_server()
    # The hash keeps two studies whose files have the same name from replacing each other.
    stem = "".join(c if c.isalnum() else "-" for c in settings_file.parent.name)
    name = name or f"{stem}-{key_of(str(settings_file))[:6]}"
    say(f"Serving {FLOW_NAME}/{name} at {cron!r} ({timezone}). Stop with Ctrl-C.")
    rebuild.serve(
        name=name,
        schedules=[schedule],
        parameters={"settings_file": str(settings_file)},
        # A turn that comes during a build is dropped: the next one sees the same changes.
        global_limit=ConcurrencyLimitConfig(
            limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
        ),
        entrypoint_type=EntrypointType.MODULE_PATH,
        print_starting_message=False,
    )
