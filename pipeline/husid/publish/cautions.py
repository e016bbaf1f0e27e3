"""What a reader of a release should be wary of."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from husid.store.release import Release

_TOPICS = {
    "ingest": "Inputs",
    "measure": "Measures",
    "select": "Selection",
    "fit": "Fits",
    "analyse": "Residuals",
}
_MOST_NOTES = 25
_MOST_NAMES = 6


class Caution(NamedTuple):
    """A sentence under a short heading."""

    topic: str
    text: str


def cautions(release: Release) -> Iterator[Caution]:
    """What a user should act on, what the tables show, then the other notes of each stage.

    Those notes tell of estimated predictors, rules that were not applied, held coefficients and
    mismatched components.
    """
    manifest, counts = release.manifest, release.manifest["counts"]
    table = release.table("flatfile", ["selected", "simulated", "measures_source"])
    if manifest["simulated"]:
        text = f"{table.simulated.sum():,} of {len(table):,} records are simulated."
        yield Caution("Simulated data", f"{text} Use no number here for design.")
    alerts = manifest.get("alerts", [])
    yield from (Caution("Act on these", alert) for alert in alerts)
    if counts["rejected"]:
        text = f"{counts['rejected']:,} of {counts['files']:,} files could not be used."
        yield Caution("Rejected files", f"{text} Provenance, at the end, says why.")
    if provider := (table.selected & (table.measures_source == "provider")).sum():
        text = f"{provider:,} of {counts['selected']:,} selected records have no waveforms"
        yield Caution("Provider's measures", f"{text}, so their measures are the provider's.")

    skipped = defaultdict(list)
    for model in manifest["skipped"]:
        skipped[model["reason"]].append(model["name"])
    for reason, names in skipped.items():
        more = f" and {len(names) - _MOST_NAMES:,} more" if names[_MOST_NAMES:] else ""
        yield Caution("Not fitted", f"{', '.join(names[:_MOST_NAMES])}{more}: {reason}.")

    for stage, listed in manifest["notes"].items():
        notes = [note for note in listed if note not in alerts]
        topic = _TOPICS.get(stage, stage)
        yield from (Caution(topic, note) for note in notes[:_MOST_NOTES])
        if rest := notes[_MOST_NOTES:]:
            yield Caution(topic, f"{len(rest):,} more notes are in manifest.json.")
