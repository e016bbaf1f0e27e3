"""What a run leaves in Prefect: artifacts for people, and an event for automations."""

import re
from collections.abc import Sequence

from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from husid.build.gates import LossError
from husid.build.unchanged import Result
from husid.credentials import scrub
from husid.store.keys import key_of
from husid_flows import summary
from husid_flows.terminal import plain

PUBLISHED_EVENT = "husid.release.published"
REFUSED_EVENT = "husid.build.refused"
FAILED_EVENT = "husid.build.failed"
_LONGEST_REASON = 4000


def announce(result: Result, out: str) -> None:
    """Record a build of the output `out` on the current flow run."""
    release = result.release
    pages = {"summary": "\n\n".join(map(_escaped, summary.headlines(result)))}
    if result.published:
        pages["exclusions"] = table(*summary.rule_rows(release))
        pages["coefficients"] = table(*summary.coefficient_rows(release))
        lines = summary.diff_lines(release.diff) if release.diff else ["The first release."]
        pages["diff"] = "\n\n".join(map(_escaped, lines))
        emit_event(
            PUBLISHED_EVENT,
            resource=_resource(out),
            payload={
                "version": release.version,
                "location": scrub(release.location),
                **{name: release.manifest[name] for name in ("parent", "study", "counts")},
            },
        )
    for name, markdown in pages.items():
        create_markdown_artifact(markdown, key=f"husid-{name}")


def announce_failure(error: Exception, out: str) -> None:
    """Tell automations that a gate refused a build of `out`, or that it failed."""
    emit_event(
        REFUSED_EVENT if isinstance(error, LossError) else FAILED_EVENT,
        resource=_resource(out),
        payload={"error": type(error).__name__, "reason": plain(error)[:_LONGEST_REASON]},
    )


def _resource(out: str) -> dict[str, str]:
    name = scrub(out)
    return {"prefect.resource.id": f"husid.output.{key_of(name)}", "prefect.resource.name": name}


def _escaped(text: object) -> str:
    """Text that Markdown shows as it is: no markup, link or HTML can come from a data file."""
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", " ".join(plain(text).split()))


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A Markdown table of plain text."""
    lines = [list(map(_escaped, row)) for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
