"""The Prefect flow: one named task a stage, then artifacts and an event."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from prefect import flow

from husid.build.unchanged import Result
from husid.errors import without_credentials
from husid.ingest.files import FileEntry
from husid.settings.load import load_settings
from husid.settings.root import Settings
from husid_flows import summary
from husid_flows.artifacts import announce, announce_failure
from husid_flows.cluster import Cluster
from husid_flows.progress import Bars
from husid_flows.runs import FLOW_NAME as FLOW_NAME
from husid_flows.runs import as_flow, as_task
from husid_flows.stages import run_stages

T = TypeVar("T")


@flow(name=FLOW_NAME, persist_result=False)
def rebuild(settings_file: str) -> str:
    """Bring the output of a husid.toml up to date, and return its latest version."""
    with _reported(settings_file):
        settings = load_settings(settings_file)
    with Bars() as bars, Cluster(settings, bars) as cluster:
        result = _orchestrate(settings, cluster, bars)
    summary.print_summary(result)
    return result.release.version


def run_once(
    settings: Settings, cluster: Cluster, bars: Bars, listed: Sequence[FileEntry] | None = None
) -> Result:
    """Run the flow now, on settings that need not come from a file."""
    return as_flow(lambda: _orchestrate(settings, cluster, bars, listed))


def _orchestrate(
    settings: Settings, cluster: Cluster, bars: Bars, listed: Sequence[FileEntry] | None = None
) -> Result:
    out = settings.out.rstrip("/")
    with _reported(out):
        result = run_stages(settings, cluster, bars, listed, as_task)
    announce(result, out)
    return result


@contextmanager
def _reported(out: str) -> Iterator[None]:
    """Emit an event for a run that ends with no release."""
    try:
        with without_credentials():
            yield
    except Exception as error:
        announce_failure(error, out)
        raise
