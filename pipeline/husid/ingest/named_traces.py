"""A trace with what its file's name, and any table that lists the file, add to it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Literal

import pandas as pd

from husid.formats.waveforms.direction import UNKNOWN, VERTICAL, Direction, direction_of
from husid.records import Trace

Status = Literal["used", "duplicate", "companion", "rejected"]
Listing = Mapping[str, Mapping[str, tuple[str, str]]]
"""By the name and then the folder of a file as tables give it: the record's id, and h1, h2 or v."""

_RSN = re.compile(r"(?<![A-Z0-9])(?P<sub>NGAsub)?RSN[ _-]?0*(\d{1,9})(?!\d)", re.IGNORECASE)
_PACKED = (".gz", ".bz2", ".xz")
# PEER runs station and component together, as in PEL090, PULDWN and CHY087V, and in capitals.
_PEER_ENDING = re.compile(
    r"[-_]*(UP|DWN|DOWN|UD|VER|VRT|NS|EW|WE|[NS]\d\d[EW]|[BHE][HNL][ENZ123]|\d{3}"
    r"|(?<=[-_])(?:LN|TR|[LTV]1|H[12])|[ENWVZLT])$"
)
# Outside PEER's names, only what ends no word: COVER and SHUTDOWN are no verticals.
_CODED_ENDING = re.compile(r"(DWN|VRT|[NS]\d\d[EW]|[BHE][HN][ENZ123]|[BH]L[ENZ]|\d{3})$")
_PEER_NAME = re.compile(r"(?:NGAsub)?RSN\d+_[^_ ]+_[^_ ]+", re.IGNORECASE)
_WORD = re.compile(r"(?:^|[-_. ]+)([^-_. ]+)")


@dataclass(eq=False, slots=True)
class Part:
    """A trace on its way into a record, and what became of it.

    `name` is the file's, without folder and extension. `claim` is the record id that the name or
    a table gives, and `slot` the table's h1, h2 or v. The content of an `anonymous` file says
    nothing of where it was recorded. `revised` dates the file.
    """

    path: str
    trace: Trace
    folder: str
    name: str
    claim: str
    slot: str
    direction: Direction
    anonymous: bool
    status: Status = "used"
    reason: str = ""
    record_id: str | None = None
    revised: float = 0.0

    @property
    def stem(self) -> str:
        """The file's name without its component."""
        return split_name(self.name)[0]

    @property
    def named(self) -> str:
        """The component that the file's name shows."""
        return split_name(self.name)[1]

    @property
    def label(self) -> str:
        """The component as the file has it, or else as its name does."""
        return self.trace.channel or self.named


def make_part(path: str, trace: Trace, listing: Listing, revised: float = 0.0) -> Part:
    """The part for a trace of the file, or archive member, at `path`."""
    folder, file = _split_path(path)
    base, dot, extension = file.rpartition(".")
    name = base if dot and base and direction_of(extension) == UNKNOWN else file
    claim, slot = _listed(folder, file, listing)
    anonymous = not trace.header.get("station")
    if not claim and (anonymous or "peer" in trace.header) and (rsn := _RSN.search(name)):
        if (anonymous or trace.header.get("unofficial")) and not is_peers_name(name):
            # As RSN68_SFERN_PEL090_matched: made from that record, which it is not.
            anonymous = True
        else:
            east = "NGAEast-" if trace.header.get("peer") == "east" else ""
            claim = f"{'NGAsub' if rsn['sub'] else east}RSN{rsn[2]}"
    direction = _direction(trace, slot, name)
    return Part(path, trace, folder, name, claim, slot, direction, anonymous, revised=revised)


def is_peers_name(name: str) -> bool:
    """Whether a name is a record's number with at most its event, station and component.

    >>> [*map(is_peers_name, ("RSN68_SFERN_PEL090", "RSN68_H1", "RSN68_SFERN_PEL090_x2"))]
    [True, True, False]
    """
    stem, component = split_name(name)
    if not (_RSN.match(name) and name.endswith(component)):
        return False
    fields = re.split("[_ ]+", _RSN.sub("RSN", stem))
    # Some of PEER's own codes of stations have an underscore.
    return len(fields) <= 3 or (len(fields) == 4 and name.isupper() and bool(component))


def _split_path(path: str) -> tuple[str, str]:
    """The folder, with archives as folders, and the name of the file once it is unpacked."""
    if "\\" in path or ":" in path:
        path = path.replace("\\", "/").replace("::", "/")
    folder, _, file = path.rpartition("/")
    while file.lower().endswith(_PACKED):
        file = file.rpartition(".")[0]
    return folder, file


def _direction(trace: Trace, slot: str, name: str) -> Direction:
    """Where a component points. Content comes before tables, and tables before names."""
    stated = direction_of(trace.channel)
    vertical = trace.header.get("vertical", stated.vertical)
    if vertical is None and slot:
        vertical = slot == "v"
    if stated == UNKNOWN:
        stated = direction_of(split_name(name)[1])
        vertical = stated.vertical if vertical is None else vertical
    if vertical:
        return VERTICAL
    if trace.azimuth is not None:
        return Direction(False, trace.azimuth)
    return stated if stated.vertical == vertical else stated._replace(vertical=vertical)


def split_name(name: str) -> tuple[str, str]:
    """A file's name without its component, and the component, if it shows one.

    >>> split_name("RSN68_SFERN_PEL-UP"), split_name("PEL090")
    (('RSN68_SFERN_PEL', 'UP'), ('PEL', '090'))
    >>> split_name("CI.CLC.HNE.raw"), split_name("kobe_x"), split_name("setup")
    (('CI.CLC.raw', 'HNE'), ('kobe', 'x'), ('setup', ''))
    >>> split_name("RSN68_SFERN_PEL090_conv"), split_name("RSN68_2col"), split_name("DENVER")
    (('RSN68_SFERN_PEL_conv', '090'), ('RSN68_2col', ''), ('DENVER', ''))
    """
    peers = _PEER_NAME.match(name)
    ending = peers and _peer_ending(peers[0])
    if peers and ending and peers.end() == len(name):
        return name[: ending.start()], name[ending.start(1) :]
    for word in reversed(list(_WORD.finditer(name))):
        # Inside a name, a number or a single letter is more likely something else.
        last = word.end() == len(name)
        if peers and ending and not last and word.end() <= peers.end():
            return name[: ending.start()] + name[peers.end() :], name[ending.start(1) : peers.end()]
        clear = len(word[1]) == 3 and last if word[1].isdigit() else len(word[1]) > 1 or last
        if clear and direction_of(word[1]) != UNKNOWN:
            return name[: word.start()] + name[word.end() :], word[1]
    coded = _CODED_ENDING.search(name)
    if coded and (name.isupper() or _RSN.match(name)) and not _RSN.fullmatch(name):
        return name[: coded.start()], coded[1]
    return name, ""


def _peer_ending(name: str) -> re.Match[str] | None:
    """The component at the end of a name in PEER's form, which may be in lower case throughout."""
    capitals = name.upper() if name.islower() and name.isascii() else name
    ending = _PEER_ENDING.search(capitals, max(0, len(name) - 8))
    if not ending or ending[0] != ending[1] or ending[1].isdigit():
        return ending
    # Letters that merely end a word, as in CONV or final, are no component.
    station = name.rpartition("_")[2]
    coded = re.search(r"\d", station) or (station.isupper() and ending[1] in "ENWZ")
    plain = len(ending[1]) == 1 and not coded
    return None if plain or not capitals.endswith(station.upper()) else ending


def make_listing(tables: Iterable[pd.DataFrame]) -> Listing:
    """The files that tables name. A name that two records share identifies neither."""
    listing: dict[str, dict[str, tuple[str, str]]] = {}
    shared = set()
    for folder, file, record_id, slot in _named_files(tables):
        first_id, first_slot = listing.setdefault(file, {}).setdefault(folder, (record_id, slot))
        if first_id != record_id:
            shared.add((folder, file))
        elif first_slot != slot:
            listing[file][folder] = record_id, ""
    for folder, file in shared:
        del listing[file][folder]
    return listing


def _named_files(tables: Iterable[pd.DataFrame]) -> Iterator[tuple[str, str, str, str]]:
    for table, slot in product(tables, ("h1", "h2", "v")):
        if "record_id" not in table or f"file_{slot}" not in table:
            continue
        rows = table[["record_id", f"file_{slot}"]].dropna()
        for record_id, path in rows.to_numpy(object).tolist():
            folder, file = _split_path(str(path).strip())
            folder, file = _folder_key(folder), _file_key(file)
            yield folder, file, record_id, slot
            # PEER's flatfile has SFERN\PEL090.AT2 for what it sends as RSN68_SFERN_PEL090.AT2.
            if folder:
                yield "", f"{record_id.lower()}_{folder.replace('/', '_')}{file}", record_id, slot


def _file_key(file: str) -> str:
    return file.lower().removesuffix(".at2")


@lru_cache(maxsize=1024)
def _folder_key(folder: str) -> str:
    return "".join(f"{step}/" for step in folder.lower().split("/") if step.strip("."))


@lru_cache(maxsize=1024)
def _folder_ends(folder: str) -> list[str]:
    """The keys of the last three, two, one and no steps of a folder."""
    steps = folder.split("/")[-3:]
    return [_folder_key("/".join(steps[first:])) for first in range(len(steps) + 1)]


def listed_as(path: str, listing: Listing) -> tuple[str, str]:
    """The record's id and the component that tables give for a file, or two empty texts."""
    return _listed(*_split_path(path), listing)


def _listed(folder: str, file: str, listing: Listing) -> tuple[str, str]:
    """The entry for the longest end of a path that a table names."""
    if by_folder := listing.get(_file_key(file)):
        for end in _folder_ends(folder):
            if found := by_folder.get(end):
                return found
    return "", ""
