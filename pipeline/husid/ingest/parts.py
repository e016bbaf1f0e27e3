"""A trace with what its file's name, and any table that lists the file, add to it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from husid.formats.direction import UNKNOWN, VERTICAL, Direction, direction_of
from husid.records import Trace

Status = Literal["used", "duplicate", "companion", "rejected"]
Listing = Mapping[str, tuple[str, str]]
"""By the name of a file as tables give it: the record's id, and h1, h2 or v."""

_RSN = re.compile(r"(?<![A-Z0-9])RSN[ _-]?0*(\d{1,9})(?!\d)", re.IGNORECASE)
_PACKED = re.compile(r"(?:\.(?:gz|bz2|xz))+$", re.IGNORECASE)
_FOLDERS = re.compile(r"[/\\]|::")
# PEER runs station and component together, as in PEL090, PULDWN and CHY087V.
_PEER_ENDING = re.compile(
    r"[-_]*(UP|DWN|DOWN|UD|VER|VRT|NS|EW|WE|[NS]\d\d[EW]|[BHE][HNL][ENZ123]|\d{3}"
    r"|(?<=[-_])(?:LN|TR|[LTV]1|H[12])|[ENWVZLT])$",
    re.IGNORECASE,
)


@dataclass(eq=False)
class Part:
    """A trace on its way into a record, and what became of it.

    `name` is the file's, without folder and extension; `stem` is that less the component, which
    is `named`. `claim` is the record id that the name or a table gives, and `slot` the table's
    h1, h2 or v. The content of an `anonymous` file says nothing of where it was recorded.
    """

    path: str
    trace: Trace
    folder: str
    name: str
    stem: str
    named: str
    claim: str
    slot: str
    direction: Direction
    anonymous: bool
    status: Status = "used"
    reason: str = ""
    record_id: str | None = None

    @property
    def label(self) -> str:
        """The component as the file has it, or else as its name does."""
        return self.trace.channel or self.named


def make_part(path: str, trace: Trace, listing: Listing) -> Part:
    """The part for a trace of the file, or archive member, at `path`."""
    *folders, file = _FOLDERS.split(_PACKED.sub("", path))
    base, dot, extension = file.rpartition(".")
    name = base if dot and base and direction_of(extension) == UNKNOWN else file
    rsn = _RSN.search(name)
    stem, named = split_name(name, peer=bool(rsn))
    claim, slot = _listed([*folders[-3:], file], listing) if listing else ("", "")
    anonymous = not trace.header.get("station")
    if not claim and rsn and (anonymous or "peer" in trace.header):
        claim = f"{'NGAEast-' if trace.header.get('peer') == 'east' else ''}RSN{rsn[1]}"
    direction = _direction(trace, slot, named)
    return Part(
        path, trace, "/".join(folders), name, stem, named, claim, slot, direction, anonymous
    )


def _direction(trace: Trace, slot: str, named: str) -> Direction:
    """Where a component points. Content comes before tables, and tables before names."""
    stated = direction_of(trace.channel)
    vertical = trace.header.get("vertical", stated.vertical)
    if vertical is None and slot:
        vertical = slot == "v"
    if stated == UNKNOWN:
        stated = direction_of(named)
        vertical = stated.vertical if vertical is None else vertical
    if vertical:
        return VERTICAL
    if trace.azimuth is not None:
        return Direction(False, trace.azimuth)
    return stated if stated.vertical == vertical else stated._replace(vertical=vertical)


def split_name(name: str, *, peer: bool = False) -> tuple[str, str]:
    """A file's name without its component, and the component, if it shows one.

    >>> split_name("RSN68_SFERN_PEL-UP", peer=True), split_name("PEL090")
    (('RSN68_SFERN_PEL', 'UP'), ('PEL', '090'))
    >>> split_name("CI.CLC.HNE.raw"), split_name("kobe_x"), split_name("setup")
    (('CI.CLC.raw', 'HNE'), ('kobe', 'x'), ('setup', ''))
    """
    ending = _PEER_ENDING.search(name, max(0, len(name) - 8))
    if ending and peer:
        return name[: ending.start()], ending[1]
    for word in reversed(list(re.finditer(r"(?:^|[-_. ]+)([^-_. ]+)", name))):
        # Inside a name, a number or a single letter is more likely something else.
        last = word.end() == len(name)
        clear = len(word[1]) == 3 and last if word[1].isdigit() else len(word[1]) > 1 or last
        if clear and direction_of(word[1]) != UNKNOWN:
            return name[: word.start()] + name[word.end() :], word[1]
    if ending and name.isupper() and len(ending[1]) > 2:
        return name[: ending.start()], ending[1]
    return name, ""


def make_listing(tables: Iterable[pd.DataFrame]) -> Listing:
    """The files that tables name. A name that two records share identifies neither."""
    found: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for table in tables:
        for slot in ("h1", "h2", "v"):
            if "record_id" not in table or f"file_{slot}" not in table:
                continue
            rows = table[["record_id", f"file_{slot}"]].dropna()
            for record_id, file in rows.to_numpy(object).tolist():
                key = _key(_FOLDERS.split(_PACKED.sub("", str(file).strip())))
                found[key].add((record_id, slot))
                # PEER's flatfile has SFERN\PEL090.AT2 for what it sends as RSN68_SFERN_PEL090.AT2.
                if "/" in key:
                    found[f"{record_id.lower()}_{key.replace('/', '_')}"].add((record_id, slot))
    return {
        key: min(uses) if len(uses) == 1 else (min(uses)[0], "")
        for key, uses in found.items()
        if min(uses)[0] == max(uses)[0]
    }


def _key(steps: Iterable[str]) -> str:
    return "/".join(step for step in steps if step.strip(".")).lower().removesuffix(".at2")


def _listed(steps: list[str], listing: Listing) -> tuple[str, str]:
    """The entry for the longest end of a path that a table names."""
    for first in range(len(steps)):
        if found := listing.get(_key(steps[first:])):
            return found
    return "", ""
