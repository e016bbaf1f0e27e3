"""Sort traces into recordings by what their files say, and only then by their names."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter

from husid.ingest.assembly import Assembly, assemble, common_span, same_axis
from husid.ingest.named_traces import Part

# What may tell apart two records whose headers are alike, in the order of trying.
_DISTINCTIONS: tuple[Callable[[Part], Hashable], ...] = (
    attrgetter("claim"),
    attrgetter("folder"),
    attrgetter("stem"),
)


def group_parts(parts: Sequence[Part], max_skew: float) -> list[Assembly]:
    """An assembly for each recording. Every part is in exactly one."""
    recordings = [
        recording
        for alike in _by(_recording_key, (part for part in parts if not part.anonymous))
        for simultaneous in _by_time(alike)
        for recording in _by_claim(simultaneous)
    ]
    recordings += _by(
        attrgetter("claim", "folder"), (part for part in parts if part.anonymous and part.claim)
    )
    assemblies = [
        assembly
        for recording in _join_claims(recordings)
        for assembly in _untangle(recording, _DISTINCTIONS)
    ]
    nameless = [part for part in parts if part.anonymous and not part.claim]
    return assemblies + list(_by_name(nameless, max_skew))


def marks_of(part: Part) -> list[str]:
    """Parts that share none of these are never in one recording, or copies of each other."""
    marks = [part.trace.digest, part.claim] if part.claim else [part.trace.digest]
    if not part.anonymous:
        marks.append(repr(_recording_key(part)))
    elif not part.claim:
        marks.append(repr((part.folder, part.stem)))
    return marks


@lru_cache(maxsize=65536)
def folded(name: str) -> str:
    """A name without its case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _by(key: Callable[[Part], Hashable], parts: Iterable[Part]) -> list[list[Part]]:
    groups = defaultdict(list)
    for part in parts:
        groups[key(part)].append(part)
    return list(groups.values())


def _recording_key(part: Part) -> Hashable:
    header = part.trace.header
    location = header.get("location", "").strip("-").zfill(2)
    where = header.get("network"), location, header.get("sensor", "")
    if "peer" in header:
        return folded(header["event"]), header.get("date"), folded(header["station"]), where
    return header.get("event", ""), header["station"], where


def _by_time(parts: list[Part]) -> Iterator[list[Part]]:
    """Where no event is named, the traces that overlap are of one earthquake."""
    if parts[0].trace.header.get("event"):
        yield parts
        return
    group: list[Part] = []
    end = 0.0
    for part in sorted(parts, key=lambda part: part.trace.header.get("window", [0.0, 0.0])):
        first, last = part.trace.header.get("window", [0.0, 0.0])
        if group and first > end:
            yield group
            group = []
        end = max(end, last) if group else last
        group.append(part)
    yield group


def _by_claim(parts: list[Part]) -> list[list[Part]]:
    """Two numbers are two records, whatever the headers. A renamed copy goes with its original."""
    if len({part.claim for part in parts} - {""}) < 2:
        return [parts]
    claimed = sorted((part.claim, part.trace.digest) for part in parts if part.claim)
    owners = {digest: claim for claim, digest in reversed(claimed)}
    return _by(lambda part: part.claim or owners.get(part.trace.digest, ""), parts)


def _join_claims(recordings: list[list[Part]]) -> Iterator[list[Part]]:
    """Join the pieces of one record whose headers are missing, or differ only in wording."""
    by_claim = defaultdict(list)
    for recording in recordings:
        by_claim[max(part.claim for part in recording)].append(recording)
    yield from by_claim.pop("", [])
    for pieces in by_claim.values():
        if len(pieces) == 1:
            yield pieces[0]
            continue
        joined: list[list[Part]] = []
        for piece in sorted(pieces, key=_piece_order):
            hosts = [host for host in joined if _may_join(host[0], piece[0])]
            near = [host for host in hosts if any(p.folder == piece[0].folder for p in host)]
            apart = piece
            if len(hosts := near or hosts) == 1:
                apart = [part for part in piece if not _is_welcome(hosts[0], part)]
                hosts[0] += [part for part in piece if part not in apart]
            joined += [apart] if apart else []
        yield from joined


def _piece_order(piece: list[Part]) -> tuple[bool, str]:
    return piece[0].anonymous, min(part.trace.digest for part in piece)


def _may_join(host: Part, guest: Part) -> bool:
    if guest.anonymous:
        return True
    one, two = host.trace.header, guest.trace.header
    if "peer" not in one or "peer" not in two or folded(one["station"]) != folded(two["station"]):
        return False
    same_day = "date" in one and one["date"] == two.get("date")
    return same_day or folded(one["event"]) == folded(two["event"])


def _is_welcome(host: list[Part], guest: Part) -> bool:
    """A name alone never makes a file of unknown origin a horizontal of a provider's record."""
    if not guest.anonymous or host[0].anonymous or guest.slot:
        return True
    # PEER's own file, stripped of its header, has its very name and is as long as its siblings.
    as_long = any(part.trace.npts == guest.trace.npts for part in host)
    stripped = guest.path.upper().endswith(".AT2") and (as_long or guest.direction.vertical)
    # One that repeats a component joins only to be left out as its copy.
    return bool(stripped) or any(same_axis(part, guest) for part in host)


def _untangle(
    parts: list[Part], distinctions: Sequence[Callable[[Part], Hashable]]
) -> Iterator[Assembly]:
    assembly = assemble(parts)
    if assembly.clash and distinctions:
        for subset in _by(distinctions[0], parts):
            yield from _untangle(subset, distinctions[1:])
    else:
        yield assembly


def _by_name(parts: Sequence[Part], max_skew: float) -> Iterator[Assembly]:
    """Files with no header are one record only where their names make a sound one."""
    for alike in _by(attrgetter("folder", "stem"), parts):
        assembly = assemble(alike)
        paired = {"h1", "h2"} <= assembly.chosen.keys()
        rotatable = not isinstance(common_span(assembly.chosen, max_skew), str)
        if not assembly.left_out and (rotatable or not paired):
            yield assembly
        else:
            yield from map(assemble, _by(attrgetter("path"), alike))
