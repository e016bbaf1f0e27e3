"""The Prefect flow: one named task a stage, then artifacts and an event."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from husid.build.pipeline import Result, build
from husid.settings.load import load_settings
from husid.settings.root import Settings
from husid.store.keys import key_of
from husid.store.output import Output
from husid_flows import summary
from husid_flows.cluster import Cluster
from husid_flows.progress import Bars
from husid_flows.terminal import plain, warn

T = TypeVar("T")

FLOW_NAME = "husid-build"
PUBLISHED_EVENT = "husid.release.published"


@flow(name=FLOW_NAME, persist_result=False)
def rebuild(settings_file: str) -> str:
    """Bring the output of a husid.toml up to date, and return its latest version."""
    settings = load_settings(settings_file)
    with Bars() as bars, Cluster(settings, bars) as cluster:
        result = _orchestrate(settings, cluster, bars)
    summary.print_summary(result)
    return result.release.version


def run_once(settings: Settings, cluster: Cluster, bars: Bars) -> Result:
    """Run the flow now, on settings that need not come from a file."""
    return _through(
        flow(name=FLOW_NAME, persist_result=False), lambda: _orchestrate(settings, cluster, bars)
    )


def _through(decorator: Callable[[Callable[[], None]], Any], work: Callable[[], T]) -> T:
    """Run `work` as a flow or task whose large result Prefect neither searches nor keeps."""
    results: list[T] = []

    def run() -> None:
        results.append(work())

    decorator(run)()
    return results.pop()


def _orchestrate(settings: Settings, cluster: Cluster, bars: Bars) -> Result:
    def stage(name: str, work: Callable[[], T]) -> T:
        as_task = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        with bars.step(name):
            return _through(as_task, work)

    result = build(settings, cluster, stage, warn)
    _announce(result, Output(settings.out).location)
    return result


def _announce(result: Result, out: str) -> None:
    release = result.release
    pages = {"summary": "\n\n".join(map(_escaped, summary.headlines(result)))}
    if result.published:
        pages["exclusions"] = _table(*summary.rule_rows(release))
        pages["coefficients"] = _table(*summary.coefficient_rows(release))
        lines = summary.diff_lines(release.diff) if release.diff else ["The first release."]
        pages["diff"] = "\n\n".join(map(_escaped, lines))
        emit_event(
            PUBLISHED_EVENT,
            resource={
                "prefect.resource.id": f"husid.output.{key_of(out)}",
                "prefect.resource.name": out,
            },
            payload={
                "version": release.version,
                "location": release.location,
                **{name: release.manifest[name] for name in ("parent", "study", "counts")},
            },
        )
    for name, markdown in pages.items():
        create_markdown_artifact(markdown, key=f"husid-{name}")


def _escaped(text: object) -> str:
    """Text that Markdown shows as it is: no markup, link or HTML can come from a data file."""
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", " ".join(plain(text).split()))


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [list(map(_escaped, row)) for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
