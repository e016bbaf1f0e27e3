"""Give each record its id, so that two different records never share one."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import product
from typing import Any

import pandas as pd

from husid.formats import ids
from husid.formats.waveforms.channel import time_code
from husid.ingest.assembly import Assembly
from husid.ingest.group import folded
from husid.ingest.named_traces import Part, is_peers_name
from husid.ingest.record_notes import RecordNote

Description = dict[str, Any]
_DESCRIBING = ("event_name", "station_name", "event_time")
_PREFERRED_SENSORS = ("HN", "HG", "HL")
_LEAST_LIKENESS = 0.5


def name_records(
    assemblies: Sequence[Assembly],
    tables: Iterable[pd.DataFrame],
    described: Mapping[str, Description] | None = None,
) -> tuple[dict[str, Assembly], list[RecordNote]]:
    """The assemblies that hold a record, by id, and notes on the ids that were in dispute.

    Of records that claim one id, the one that fits it best keeps it. The others, or all where
    none fits best, get a suffix made from their samples, and so no table's metadata.
    `described` are the tables' `descriptions`, if those are at hand.
    """
    wanted = defaultdict(list)
    for assembly in _without_copies([assembly for assembly in assemblies if assembly.chosen]):
        wanted[wanted_id(assembly)].append(assembly)
    described = descriptions(tables) if described is None else described
    named: dict[str, Assembly] = {}
    notes = []
    for record_id, rivals in sorted(wanted.items()):
        description = described.get(record_id, {})
        if len(rivals) == 1 and _agreement(rivals[0].lead, description) >= 0:
            named[record_id] = rivals[0]
            continue
        fits = [_fit(rival, description) for rival in rivals]
        best = max(fits)
        keeper = rivals[fits.index(best)] if fits.count(best) == 1 and best[0] >= 0 else None
        sensors = [rival.lead.trace.header.get("sensor") for rival in rivals]
        renamed = {
            f"{record_id}.{sensor}"
            if sensor and sensors.count(sensor) == 1 < len(rivals) and not rival.lead.claim
            else f"{record_id}~{_fingerprint(rival)}": rival
            for rival, sensor in zip(rivals, sensors, strict=True)
            if rival is not keeper
        }
        named |= renamed | ({record_id: keeper} if keeper else {})
        if renamed:
            why = (
                f"{len(rivals)} different records claim the id {record_id}"
                if len(rivals) > 1
                else f"A table's {record_id} is of another earthquake and station than the files"
            )
            kept = "; ".join(f"{renamed[new].lead.path} as {new}" for new in sorted(renamed))
            note = f"{why}. Kept apart, with no table's metadata: {kept}."
            notes.append(RecordNote(note, min(renamed)))
    return dict(sorted(named.items())), notes


def _digests(assembly: Assembly) -> list[str]:
    return sorted(part.trace.digest for part in assembly.chosen.values())


def _fingerprint(assembly: Assembly) -> str:
    stated = assembly.lead.trace.header.items()
    header = sorted(item for item in stated if item[0] not in ("peak", "onset", "unofficial"))
    return hashlib.sha256(f"{_digests(assembly)}{header}".encode()).hexdigest()[:8]


def _without_copies(assemblies: Sequence[Assembly]) -> list[Assembly]:
    """Leave out what repeats another record's samples, unless it has an identity of its own."""
    holders: dict[str, list[Assembly]] = defaultdict(list)
    uses = Counter(part.trace.digest for found in assemblies for part in found.chosen.values())
    if uses.total() == len(uses):
        return list(assemblies)
    kept = []

    def order(assembly: Assembly) -> tuple[bool, bool, int, str, str]:
        lead = assembly.lead
        return lead.anonymous, not lead.claim, -len(assembly.chosen), lead.name, lead.path

    for assembly in sorted(assemblies, key=order):
        digests, lead = _digests(assembly), assembly.lead
        for holder in holders[digests[0]]:
            distinct = (lead.claim or not lead.anonymous) and wanted_id(holder) != wanted_id(
                assembly
            )
            if not distinct and set(digests) <= set(_digests(holder)):
                paths = {part.trace.digest: part.path for part in holder.chosen.values()}
                for part in assembly.chosen.values():
                    reason = f"the same samples as {paths[part.trace.digest]}"
                    assembly.leave([part], "duplicate", reason)
                holder.left_out |= assembly.left_out
                assembly.chosen = {}
                break
        else:
            kept.append(assembly)
            for digest in digests:
                holders[digest].append(assembly)
    return kept


def wanted_id(assembly: Assembly) -> str:
    """The id that a record has unless it is in dispute."""
    if claim := max(part.claim for part in assembly.parts):
        return claim
    lead = assembly.lead
    header = lead.trace.header
    chosen = assembly.chosen.values()
    if lead.anonymous or (header.get("worded") and len({part.stem for part in chosen}) == 1):
        alone = len({part.path for part in chosen}) == 1
        return lead.name if alone else lead.stem or lead.folder.rpartition("/")[2]
    if "peer" in header:
        words = (header.get(key, "") for key in ("event", "date", "station", "location"))
        return ".".join(re.sub(r"[\W_]+", "-", word).strip("-") for word in words if word)
    starts = [part.trace.header.get("window", [0.0])[0] for part in assembly.parts]
    event = header.get("event") or time_code(min(starts))
    return ids.record_id(event, header["network"], header["station"], header["location"])


def descriptions(tables: Iterable[pd.DataFrame]) -> dict[str, Description]:
    """What the tables say of each id's earthquake and station; of two wordings, the lesser."""
    described: dict[str, Description] = defaultdict(dict)
    for table, name in product(tables, _DESCRIBING):
        if "record_id" in table and name in table:
            rows = table[["record_id", name]].dropna()
            for record_id, text in zip(
                rows["record_id"].tolist(), rows[name].tolist(), strict=True
            ):
                if text < described[record_id].setdefault(name, text):
                    described[record_id][name] = text
    return described


def _fit(assembly: Assembly, described: Description) -> tuple[int, ...]:
    """How well a record fits an id; higher is better, and a negative first term forbids it."""
    lead = assembly.lead
    chosen = assembly.chosen.values()
    sensor = lead.trace.header.get("sensor")
    rank = _PREFERRED_SENSORS.index(sensor) if sensor in _PREFERRED_SENSORS else 99
    agreement = _agreement(lead, described)
    numbered = bool(lead.claim) and lead.claim.lower() in lead.name.lower()
    listed = sum(bool(part.slot) for part in chosen)
    delivered = numbered and is_peers_name(lead.name)
    return agreement, not lead.anonymous, numbered, listed, delivered, min(len(chosen), 2), -rank


def _agreement(lead: Part, described: Description) -> int:
    """How many of the two names agree, or -1 where a table clearly describes another record.

    PEER's headers and tables often word one name differently, so one difference proves nothing.
    """
    if "peer" not in lead.trace.header:
        return 0
    header = lead.trace.metadata
    alike = {
        name: _alike(header[name], described[name])
        for name in ("event_name", "station_name")
        if name in header and name in described
    }
    if any(alike.values()):
        return sum(alike.values())
    years = [str(source.get("event_time"))[:4] for source in (header, described)]
    other_year = all(map(str.isdecimal, years)) and abs(int(years[0]) - int(years[1])) > 1
    return -1 if other_year or len(alike) == 2 else 0


@lru_cache(maxsize=65536)
def _alike(one: str, two: str) -> bool:
    one, two = folded(one), folded(two)
    return one in two or two in one or SequenceMatcher(None, one, two).ratio() >= _LEAST_LIKENESS
