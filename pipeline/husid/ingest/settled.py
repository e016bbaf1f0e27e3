"""The records of an earlier build that a later one need not group again.

Two inputs can bear on each other's fate only if they share a mark: samples, a recording's header,
a name or an id. Inputs that are linked by marks form a circle, and the catalogue of a circle
depends on nothing outside it but what tables say of its files and ids. So its rows hold until one
of its files changes, a table says otherwise, or another input has one of its marks. Then the whole
circle is grouped again. A circle of which there is anything to tell the user never settles.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.formats.reading import Reading
from husid.ingest.account import Input, writable
from husid.ingest.assembly import Assembly
from husid.ingest.events import awaiting_events, is_timed
from husid.ingest.group import marks_of
from husid.ingest.named_traces import Listing, Part, listed_as, make_listing
from husid.ingest.naming import Description, descriptions, wanted_id
from husid.ingest.record_notes import edition_marks


def _no_rows(*columns: str) -> Callable[[], pd.DataFrame]:
    return lambda: pd.DataFrame(columns=[*columns, "circle"])


@dataclass(frozen=True)
class Settled:
    """Rows of some circles, each with the number of its `circle`.

    `inputs` are rows of the account, with their `file`, its number of `readings`, and what tables
    `listed` it as. `records` have what tables `described` of them, and whether they are `timed`.
    `headers` are their files' metadata. A build adds where the files are cached, the records'
    `key` and verdicts, and their rows of `waveforms`. `checked` is what the tables were last
    found to say, if these rows agree with that.
    """

    inputs: pd.DataFrame = field(
        default_factory=_no_rows("path", "file", "sha256", "size", "readings", "batch", "segments")
    )
    records: pd.DataFrame = field(default_factory=_no_rows("record_id", "timed", "key"))
    headers: pd.DataFrame = field(default_factory=_no_rows("record_id"))
    verdicts: pd.DataFrame = field(default_factory=_no_rows("record_id"))
    waveforms: pd.DataFrame = field(default_factory=_no_rows("record_id", "component"))
    marks: pd.DataFrame = field(default_factory=_no_rows("mark"))
    checked: "Statements | None" = None

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        return {each.name: getattr(self, each.name) for each in fields(self)[:-1]}

    def without(self, circles: Collection[int]) -> "Settled":
        """The other circles."""
        if not len(circles):
            return self
        return replace(self, **{n: f[~f["circle"].isin(circles)] for n, f in self.frames.items()})

    def adding(self, other: "Settled") -> "Settled":
        """Both, whose circles must have different numbers."""
        return Settled(**{n: stacked(f, other.frames[n]) for n, f in self.frames.items()})

    def keys(self) -> dict[str, str]:
        """The key of each record's measures, by its id."""
        return dict(zip(*(self.records[n].tolist() for n in ("record_id", "key")), strict=True))


def stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The rows of both. One that has none has no say in the columns or their types."""
    if len(first) and len(second):
        return pd.concat([first, second], ignore_index=True)
    return (first if len(first) else second).reset_index(drop=True)


class DisturbedError(Exception):
    """Some circles must be grouped again, and their files were not at hand."""

    def __init__(self, rest: Settled) -> None:
        self.rest = rest


@dataclass(frozen=True)
class Statements:
    """All that the tables, best first, say that bears on grouping."""

    tables: Sequence[pd.DataFrame]
    listing: Listing
    described: Mapping[str, Description]

    @classmethod
    def of(cls, tables: Sequence[pd.DataFrame], known: "Statements | None") -> "Statements":
        """Those `known`, if they are of the same tables."""
        if (
            known
            and len(known.tables) == len(tables)
            and all(map(pd.DataFrame.equals, known.tables, tables))
        ):
            return known
        return cls(tables, make_listing(tables), descriptions(tables))

    def of_files(self, paths: pd.Series) -> Any:
        return pd.array([" ".join(listed_as(path, self.listing)) for path in paths.tolist()], "str")

    def of_records(self, ids: Iterable[str]) -> Any:
        return pd.array([str(self.described.get(record_id, "")) for record_id in ids], "str")


def unsettled(
    inputs: Sequence[Input], settled: Settled, said: Statements
) -> tuple[Sequence[Input], Settled]:
    """The inputs that are left to group. It raises if the tables now say otherwise of a circle."""
    known, records, headers = settled.inputs, settled.records, settled.headers
    if known.empty:
        return inputs, settled
    # An archive that also holds a table is at hand, and may have changed since it was listed.
    hashes = {writable(entry.file.path): entry.file.sha256 for entry in inputs}
    at_hand = known[known["file"].isin(hashes)]
    disturbed = [at_hand["circle"][at_hand["sha256"] != at_hand["file"].map(hashes)]]
    if said is not settled.checked:
        disturbed.append(known["circle"][known["listed"] != said.of_files(known["path"])])
    if said is not settled.checked and len(records):
        described = said.of_records(records["record_id"].tolist())
        disturbed.append(records["circle"][records["described"] != described])
        named = headers.reindex(columns=["record_id", "event_id"])
        disturbed.append(headers["circle"][awaiting_events(named, said.tables)])
    _check(settled := replace(settled, checked=said), pd.concat(disturbed))
    skipped = set(zip(at_hand["file"].tolist(), at_hand["path"].tolist(), strict=True))
    return [entry for entry in inputs if (entry.file.path, entry.path) not in skipped], settled


def _check(settled: Settled, disturbed: pd.Series) -> None:
    if len(disturbed):
        raise DisturbedError(settled.without(disturbed.unique()))


class Grouped(NamedTuple):
    """Some inputs, the parts of each, and the recordings and records that those make."""

    inputs: Sequence[Input]
    parts: Sequence[list[Part]]
    assemblies: Sequence[Assembly]
    records: Mapping[str, Assembly]


def may_settle(
    grouped: Grouped,
    account: pd.DataFrame,
    headers: pd.DataFrame,
    doubtful: Iterable[str],
    said: Statements,
    settled: Settled,
) -> Settled:
    """The new circles that have no `doubtful` record. It raises if one touches a `settled` one."""
    inputs, _, _, records = grouped
    circles, marks = _circles(grouped, settled)
    of_records = {key: circles[assembly.lead.path] for key, assembly in records.items()}
    headers = headers.assign(circle=np.array([*of_records.values()], np.int64))
    timed = [is_timed(part.trace for part in each.chosen.values()) for each in records.values()]
    every = Settled(
        inputs=account.assign(
            file=pd.array([writable(entry.file.path) for entry in inputs], "str"),
            readings=[len(entry.file.readings) for entry in inputs],
            listed=said.of_files(account["path"]),
            circle=[circles[entry.path] for entry in inputs],
        ),
        records=headers[["record_id", "circle"]].assign(
            described=said.of_records(records), timed=timed
        ),
        headers=headers,
        marks=marks,
    )
    dependent = [circles[entry.path] for entry in inputs if not _stands_alone(entry.reading)]
    return every.without([*dependent, *(of_records[key] for key in doubtful)])


def _stands_alone(reading: Reading) -> bool:
    """Whether a reading neither serves other files nor depends on any."""
    alone = bool(reading.traces) or reading.kind in ("companion", "rejected")
    return alone and "inventories" not in reading.depends


def _circles(grouped: Grouped, settled: Settled) -> tuple[dict[str, int], pd.DataFrame]:
    """Each input's circle by its path, and the circles' marks."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    paths = list(dict.fromkeys(entry.path for entry in grouped.inputs))
    pairs = list(_marks(grouped))
    marks = pd.util.hash_array(np.array([mark for _, mark in pairs], object), categorize=False)
    _check(settled, settled.marks["circle"][settled.marks["mark"].isin(marks)])
    if not paths:
        return {}, Settled().marks

    nodes = {path: node for node, path in enumerate(paths)}
    codes, distinct = pd.factorize(marks)
    size, holders = len(paths) + len(distinct), np.array([nodes[path] for path, _ in pairs], int)
    links = coo_array((np.ones(len(pairs)), (holders, len(paths) + codes)), (size, size))
    first = settled.inputs["circle"].max() + 1 if len(settled.inputs) else 0
    circles = first + connected_components(links, directed=False)[1].astype(np.int64)
    by_path = dict(zip(paths, circles.tolist(), strict=False))
    return by_path, pd.DataFrame({"mark": distinct, "circle": circles[len(paths) :]})


def _marks(grouped: Grouped) -> Iterator[tuple[str, str]]:
    """Every value by which grouping, naming or a note compares two inputs, with an input's path."""
    for part in (part for found in grouped.parts for part in found):
        for mark in marks_of(part):
            yield part.path, mark
    for assembly in grouped.assemblies:
        if assembly.chosen:
            yield assembly.lead.path, wanted_id(assembly)
    for record_id, assembly in grouped.records.items():
        lead = assembly.lead
        for mark in (record_id, *map(repr, edition_marks(lead))):
            yield lead.path, mark
