"""What a reader of a release should be wary of, gathered from all its parts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from husid.columns import METADATA, estimated_flag
from husid.names import parse_measure
from husid.publish.figures.chart import flatfile_columns
from husid.store.release import Release

_STAGES = {
    "ingest": "Inputs",
    "measure": "Measures",
    "select": "Selection",
    "fit": "Fits",
    "analyse": "Residuals",
}


class Caution(NamedTuple):
    """A sentence under a short heading."""

    topic: str
    text: str


def cautions(release: Release) -> list[Caution]:
    """Those read from the tables, then the stages' own notes."""
    found = [*_data(release), *_rules(release), *_models(release)]
    for stage, notes in release.manifest["notes"].items():
        found += [Caution(_STAGES.get(stage, stage.capitalize()), note) for note in notes]
    return list({caution.text.rstrip("."): caution for caution in found}.values())


def _data(release: Release) -> Iterator[Caution]:
    counts = release.manifest["counts"]
    flags = {estimated_flag(name): name for name in METADATA}
    table = flatfile_columns(release, ["selected", "simulated", "measures_source", *flags])
    if release.manifest["simulated"]:
        simulated = int(table.simulated.eq(True).sum())
        yield Caution(
            "Simulated data",
            f"{simulated:,} of {len(table):,} records are simulated. Use no number for design.",
        )
    if counts["rejected"]:
        text = f"{counts['rejected']:,} of {counts['files']:,} files could not be used."
        yield Caution("Rejected files", text)
    table = table[table.selected.to_numpy(dtype=bool)]
    estimated = {name: int(table[flag].eq(True).sum()) for flag, name in flags.items()}
    if listed := [f"{name} in {count:,}" for name, count in estimated.items() if count]:
        yield Caution(
            "Estimated predictors",
            f"Of {len(table):,} selected records, estimated or substituted: {', '.join(listed)}.",
        )
    if provider := int((table.measures_source == "provider").sum()):
        yield Caution(
            "Provider's measures",
            f"{provider:,} of {len(table):,} selected records have no waveforms, so their "
            "measures are the provider's.",
        )


def _rules(release: Release) -> Iterator[Caution]:
    said = " ".join(note for notes in release.manifest["notes"].values() for note in notes)
    for rule in release.manifest["rules"]:
        if not rule["applied"] and not (rule["name"] in said and rule["reason"] in said):
            yield Caution("Rule not applied", f"{rule['name']}: {rule['reason']}")


def _models(release: Release) -> Iterator[Caution]:
    skipped = defaultdict(list)
    for model in release.manifest["skipped"]:
        skipped[model["reason"]].append(model["name"])
    for reason, names in skipped.items():
        yield Caution("Not fitted", f"{_few(names)}: {reason}")
    summary = release.table("residual_summary")
    mismatched = summary[summary.component_mismatch]
    for (ours, theirs), rows in mismatched.groupby(["component", "model_component"]):
        families = _few(parse_measure(im).family for im in rows.im)
        yield Caution(
            "Mismatched components",
            f"The {ours} component of {families} is compared with models of {theirs} "
            f"({_few(rows.model)}), which shifts their bias and rank.",
        )


def _few(names: Iterable[str], most: int = 8) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - most:,} more" if len(unique) > most else ""
    return ", ".join(unique[:most]) + more
