"""A build whose stages are shown as they run. This module does without Prefect."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from husid.build.pipeline import build
from husid.build.study import Stage
from husid.build.unchanged import Result
from husid.errors import without_credentials
from husid.ingest.files import FileEntry
from husid.settings.root import Settings
from husid_flows.cluster import Cluster
from husid_flows.progress import Bars
from husid_flows.terminal import say, warn

T = TypeVar("T")


def run_stages(
    settings: Settings,
    cluster: Cluster,
    bars: Bars,
    listed: Sequence[FileEntry] | None,
    as_task: Stage,
) -> Result:
    """Build, with each stage run through `as_task`."""

    def stage(name: str, work: Callable[[], T]) -> T:
        with bars.step(name):
            return as_task(name, work)

    with without_credentials():
        return build(
            settings, cluster, stage, warn, bars.counting, lambda f: say(f.headline()), listed
        )
