"""Which of a table's headers are which of Husid's columns. The layouts are in `mappings/`."""

import re
import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from string import digits
from typing import Literal, NamedTuple
from unicodedata import normalize

from husid.columns import METADATA, estimated_flag
from husid.errors import InputError, suggest
from husid.names import COMPONENTS, UNSTATED, column_name, split_column
from husid.package_data import data_files
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.table_terms import LINKS, header_key

OWN = "flatfile"
"""The format of tables in Husid's names or mapped in the settings."""

_FLAGS = [estimated_flag(name) for name in METADATA]
_OUR_NAMES = {header_key(name): name for name in (*METADATA, *LINKS, *_FLAGS)}
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]\s*([^\d\s()\[\].,][^()\[\]]*?)\s*[)\]]")
_BRACKETED_COMPONENT = re.compile(rf"(?i)\s*[(\[]({'|'.join(COMPONENTS)})[)\]]")
_PERIOD = r"(\d+(?:(?:[._,p]|pt)\d+)?|\.\d+)"


@dataclass(frozen=True)
class Source:
    """A header that a column may come from.

    `codes` maps regular expressions to values, and `part` is one whose group is the value.
    `signed` values lose their sign, and a `reciprocal` is a period that stands for a frequency.
    A repeated header is told by the one that it comes `after`; a vague one counts only `beside`
    one of some others. Either counts only `when` that other cell matches. A `kept` column also
    passes through under its own name.
    """

    header: str
    unit: str = ""
    codes: Mapping[str, str | bool] = field(default_factory=dict)
    estimated: bool = False
    signed: bool = False
    after: str = ""
    when: str = ""
    beside: str = ""
    part: str = ""
    reciprocal: bool = False
    kept: bool = False


@dataclass(frozen=True)
class TableLayout:
    """A provider's table.

    A column takes the first of its sources that has a value, or the `largest` or `smallest`. Each
    entry of the `signature` lists headers, one of which must be present. An `exclusive`
    signature decides alone: with it no other layout is tried, and without it the layout's headers
    mean nothing. `numbered` ids lose their leading zeros, as a spreadsheet would make them. Where
    tables disagree, the lower `rank` wins. `prefixes` gives the headers that mark a sister
    database with numbers of its own, by the prefix that keeps its ids apart. `damping_in_name`
    finds the damping's decimals in a file's name. `missing` adds to the codes for unknown.
    """

    format: str
    rank: int
    columns: Mapping[str, Sequence[Source]]
    signature: Sequence[str] = ()
    spectra: Literal["pseudo", "absolute"] | None = None
    damping: float | None = None
    numbered: Sequence[str] = ()
    largest: Sequence[str] = ()
    prefixes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    smallest: Sequence[str] = ()
    exclusive: bool = False
    component_in_name: bool = False
    usual_component: str = ""
    damping_in_name: str = ""
    missing: Sequence[float] = ()

    def is_signed(self, keys: set[str]) -> bool:
        """Whether headers with these keys hold the signature."""
        return all(_any_of(need, keys) for need in self.signature)

    @cached_property
    def keys(self) -> frozenset[str]:
        """The keys of its headers, less those that mean nothing alone."""
        sources = (source for sources in self.columns.values() for source in sources)
        return frozenset(header_key(source.header) for source in sources if not source.beside)


def _any_of(headers: str, keys: Collection[str]) -> bool:
    return any(header_key(header) in keys for header in headers.split("|"))


class Binding(NamedTuple):
    """A source, and the index of its column in one table."""

    index_: int
    source: Source


Bindings = dict[str, list[Binding]]


@cache
def layouts() -> dict[str, TableLayout]:
    """Every layout, by format. Files of one format add their columns together."""
    found: dict[str, TableLayout] = {}
    for file in sorted(data_files("formats/tables/mappings", ".toml"), key=lambda file: file.name):
        data = tomllib.loads(file.read_text(encoding="utf-8"))
        components, common = data.pop("components", {}), {"kept": data.pop("kept", False)}
        data["columns"] = {
            name.replace("{component}", ours): [
                Source(**common | s | {"header": s["header"].replace("{component}", theirs)})
                for s in sources
            ]
            for name, sources in data["columns"].items()
            for theirs, ours in (components if "{component}" in name else {"": ""}).items()
        }
        for name, more in found[data["format"]].columns.items() if data["format"] in found else ():
            data["columns"].setdefault(name, []).extend(more)
        found[data["format"]] = TableLayout(**data)
    return found


@lru_cache(maxsize=2**16)
def our_column(header: str) -> tuple[str, str] | None:
    """The column that a header names in Husid's own terms, and the unit that it states.

    >>> our_column(" Rrup (m)"), our_column("sa(1)_RotD50"), our_column("notes")
    (('rrup', 'm'), ('SA(1.0)_rotd50', ''), None)
    """
    header = normalize("NFKC", header).strip(" \t\r\n\ufeff\"'#")
    if not header[:1].isalpha() or len(header) > 80:
        return None
    header = _BRACKETED_COMPONENT.sub(r"_\1", header)
    stated = _WITH_UNIT.fullmatch(header)
    for name, unit in [(header, ""), *([stated.groups()] if stated else [])]:
        if header_key(name) in _OUR_NAMES:
            return _OUR_NAMES[header_key(name)], unit
        if parts := split_column(re.sub(r"\s+(?=\w+$)", "_", re.sub(r",|(?<=\(\d) ", ".", name))):
            return column_name(*parts), unit
    return None


def known_headers(cells: Sequence[str], settings: FlatfileSettings) -> int:
    """How many of a row's cells are headers that some layout knows."""
    keys = {c: header_key(c) for c in set(cells) if 0 < len(c) < 200 and not c[:1].isdigit()}
    if not keys:
        return 0
    present = set(keys.values())
    known = present & set(map(header_key, settings.columns.values()))
    for layout in layouts().values():
        if not layout.exclusive or layout.is_signed(present):
            known |= present & layout.keys
    return sum(key in known or bool(our_column(cell)) for cell, key in keys.items())


def match_layout(
    headers: Sequence[str], settings: FlatfileSettings
) -> tuple[TableLayout, Bindings, list[str]]:
    """The layout that explains the most headers, its bindings, and warnings."""
    keys = {header_key(header) for header in headers}
    signed = [layout for layout in layouts().values() if layout.is_signed(keys)]
    candidates = [
        (layout, _bind(headers, layout.columns))
        for layout in [layout for layout in signed if layout.exclusive] or signed
    ]
    ours = sum(bool(our_column(header)) for header in headers)
    layout, bindings = max(
        candidates, key=lambda match: len(match[1]) + (ours - 0.5) * (match[0].format == OWN)
    )
    if strays := _strays(headers, layout):
        headers = ["" if index in strays else header for index, header in enumerate(headers)]
        bindings = _bind(headers, layout.columns)
    if layout.format == OWN:
        # A synonym yields to the name itself.
        named = {column[0] for header in headers if (column := our_column(header))}
        bindings = {name: bound for name, bound in bindings.items() if name not in named}
    mapped, warnings = _bind_settings(headers, settings, whole=layout.format != OWN)
    warnings += sorted(set(strays.values()))
    taken = {binding.index_ for bound in mapped.values() for binding in bound}
    bindings = {name: b for name, b in bindings.items() if b[0].index_ not in taken} | mapped
    added = _bind_our_names(headers, bindings)
    # A provider's own header, such as gmprocess's FAS(1.0), does not promise Husid's unit.
    bare = {name for name in added if layout.exclusive and split_column(name) == (name, UNSTATED)}
    bindings |= {name: bound for name, bound in added.items() if name not in bare}
    if layout.format == OWN and (mapped or not settings.columns):
        mapped = bindings
    return layout, bindings | _as_set(mapped, settings), warnings


def _strays(headers: Sequence[str], layout: TableLayout) -> dict[int, str]:
    """A repeated header's columns, with a warning, if any has left the one that explains it."""
    keys = [header_key(header) for header in headers]
    strays: dict[int, str] = {}
    for source in (source for sources in layout.columns.values() for source in sources):
        if not source.after:
            continue
        repeats = [at for at, key in enumerate(keys) if _repeats(key, source.header)]
        family = header_key(source.after).rstrip(digits)
        # With none of the family in the table, a lone column is the user's own.
        lone = len(repeats) == 1 and not any(key.startswith(family) for key in keys)
        if not lone and not all(at and keys[at - 1].startswith(family) for at in repeats):
            warning = (
                f"its {source.header} columns are not used, as only their place tells them apart "
                "and they were moved; keep the provider's order of columns"
            )
            strays |= dict.fromkeys(repeats, warning)
    return strays


def _repeats(key: str, header: str) -> bool:
    """Whether a key is a header's, perhaps with the number that pandas and R give a repeat."""
    return key.rstrip(digits) == header_key(header)


def _bind(headers: Sequence[str], columns: Mapping[str, Sequence[Source]]) -> Bindings:
    keys = [header_key(header) for header in headers]
    places = defaultdict(list)
    for index, key in enumerate(keys):
        places[key].append(index)
    bindings: Bindings = {}
    for name, sources in columns.items():
        for source in () if "{period}" in name else sources:
            found = places.get(header_key(source.after or source.header), [])
            if source.after:
                following = (at + 1 for at in found if at + 1 < len(keys))
                found = [at for at in following if _repeats(keys[at], source.header)]
            if found and (not source.beside or _any_of(source.beside, places)):
                bindings.setdefault(name, []).extend(Binding(index, source) for index in found)
    taken = {binding.index_ for bound in bindings.values() for binding in bound}
    for name, sources in columns.items():
        # One spectrum comes from one family of headers, as two may be of different kinds.
        for source in sources if "{period}" in name else ():
            periods = list(_periods(headers, source.header))
            for index, period in periods:
                if index not in taken and (parts := split_column(name.format(period=period))):
                    bindings.setdefault(column_name(*parts), []).append(Binding(index, source))
            if periods:
                break
    return bindings


@lru_cache(maxsize=2**16)
def _squeezed(text: str) -> str:
    joined = re.sub(r"(?<=\d)\s+(?=\d)", "_", normalize("NFKC", text).lower())
    return re.sub(r"[\s\"']+|(?<!\d)[_-]|[_-](?!\d)", "", joined)


def _periods(headers: Sequence[str], template: str) -> Iterator[tuple[int, str]]:
    parts = re.split("{period}|{frequency}", template)
    pattern = re.compile(_PERIOD.join(re.escape(_squeezed(part)) for part in parts))
    for index, header in enumerate(headers):
        if match := pattern.fullmatch(_squeezed(header)):
            number = re.sub("pt|[_,p]", ".", match[1])
            yield index, period_of(number) if "{frequency}" in template else number


def period_of(frequency: str) -> str:
    """The period that a rounded frequency stands for.

    >>> [period_of(hertz) for hertz in ("33.3333", "0.1333", "0.6667", "4", "3")]
    ['0.03', '7.5', '1.5', '0.25', '0.333333']
    """
    if not 1e-6 < (hertz := float(frequency)) < 1e6:
        return "0"
    rounding = min(0.51 * 10.0 ** -len(frequency.partition(".")[2]), 0.005 * hertz)
    shortest = (f"{1 / hertz:.{figures}g}" for figures in (1, 2))
    period = next((p for p in shortest if abs(1 / float(p) - hertz) <= rounding), f"{1 / hertz:g}")
    return str(float(period))


def _bind_settings(
    headers: Sequence[str], settings: FlatfileSettings, *, whole: bool
) -> tuple[Bindings, list[str]]:
    """The user's mapping, if it is meant for this table: all of it for a provider's, else half."""
    found = {
        name: _bind(headers, {name: [Source(header)]}) for name, header in settings.columns.items()
    }
    absent = [settings.columns[name] for name, bound in found.items() if not bound]
    if len(absent) > (0 if whole else len(found) / 2):
        return {}, []
    warnings = [
        f"flatfiles.columns names {header!r}, which it lacks. {suggest(header, headers)}".rstrip(
            "."
        )
        for header in absent
    ]
    return _bind(headers, {name: [Source(h)] for name, h in settings.columns.items()}), warnings


def _bind_our_names(headers: Sequence[str], bound: Bindings) -> Bindings:
    taken = {binding.index_ for bindings in bound.values() for binding in bindings}
    bindings: Bindings = {}
    for index, header in enumerate(headers):
        if index not in taken and (column := our_column(header)) and column[0] not in bound:
            if column[0] in bindings:
                first = headers[bindings[column[0]][0].index_]
                raise InputError(f"{first!r} and {header!r} are both {column[0]}; rename one")
            bindings[column[0]] = [Binding(index, Source(header, unit=column[1]))]
    return bindings


def _as_set(bindings: Bindings, settings: FlatfileSettings) -> Bindings:
    """The bindings with the units and codes of the settings."""

    def adjusted(name: str, source: Source) -> Source:
        if not settings.units and not settings.codes:
            return source
        parts = split_column(name)
        general = re.sub(r"\(.*\)", "({period})", name)
        names = [name, general, parts[0], parts[0].partition("(")[0]] if parts else [name]
        unit = next((settings.units[key] for key in names if key in settings.units), "")
        codes = {re.escape(code): value for code, value in settings.codes.get(name, {}).items()}
        # A code that the settings do not list stands for itself.
        translated = codes | {".+": "="} if codes else source.codes
        return replace(source, unit=source.unit or unit, codes=translated)

    return {
        name: [Binding(index, adjusted(name, source)) for index, source in bound]
        for name, bound in bindings.items()
    }
