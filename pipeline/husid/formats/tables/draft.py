"""What a table's unknown headers are likely to be: a mapping for the user to confirm."""

import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

from husid.errors import UsageError
from husid.formats.tables import delimited, workbook
from husid.formats.tables.cells import Grid, trimmed
from husid.formats.tables.mapping import OWN, match_layout
from husid.formats.tables.plausibility import check_header
from husid.names import UNSTATED, column_name
from husid.package_data import data_files
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.table_terms import Draft, Guess, conversion, header_key, unit_of_column

_LEAST_GUESSES = 2
_SPECTRAL = re.compile(r"(?i)(.*?(?<![a-z])(?:p?sa|t)[ _(\[=t]*)(\d+(?:(?:[._p]|pt)\d+)?)(.*)")


@cache
def _vocabulary() -> dict[str, Any]:
    (file,) = data_files("formats/tables", "likely_names.toml")
    words = tomllib.loads(file.read_text(encoding="utf-8"))
    patterns = []
    for name, spellings in words["columns"].items():
        for rank, spelling in enumerate(spellings):
            pattern = re.sub(r"<(\w+)>", lambda found: words["prefixes"][found[1]], spelling)
            patterns.append((name, rank, pattern))
    for im, spelling in words["measures"].items():
        patterns.append((im, 0, spelling))
        for part, said in words["components"].items():
            patterns.append(
                (column_name(im, part), 0, f"({spelling})({said})|({said})({spelling})")
            )
    words["patterns"] = [(name, rank, re.compile(pattern)) for name, rank, pattern in patterns]
    words["any"] = re.compile("|".join(f"(?:{pattern})" for _, _, pattern in patterns))
    units = "|".join(f"({pattern})" for pattern in words["units"].values())
    words["ending"] = re.compile(rf"(?i)(.+?)[\s_(\[]+({units})[)\]\s]*")
    return words


def _less_unit(header: str) -> tuple[str, str]:
    """A header without the unit that ends it, and that unit."""
    words = _vocabulary()
    if stated := words["ending"].fullmatch(header):
        units = (u for u, spelt in words["units"].items() if re.fullmatch(spelt, stated[2], re.I))
        return stated[1], next(units)
    # Brackets that may hold a unit in unknown words must not be overlooked; a remark may be.
    return re.sub(r"\s*\((?:deg|[^()]*[,;])[^()]*\)$", "", header), ""


def _fitting(unit: str, name: str) -> bool:
    try:
        return not unit or conversion(unit, unit_of_column(name)) > 0
    except UsageError:
        return False


def guess_columns(headers: Iterable[str]) -> list[Guess]:
    """The likeliest header for each column that any resembles.

    >>> [guess[:3] for guess in guess_columns(["Depth", "Focal depth (m)", "PGA_NS_gal", "x"])]
    [('hypo_depth', 'Focal depth (m)', 'm'), ('PGA_h2', 'PGA_NS_gal', 'cm/s2')]
    """
    best: dict[str, tuple[int, Guess]] = {}
    short = [header for header in headers if 0 < len(header) < 80]
    for header in short:
        stem, unit = _less_unit(header)
        key = header_key(stem)
        if not _vocabulary()["any"].fullmatch(key):
            continue
        for name, rank, pattern in _vocabulary()["patterns"]:
            if pattern.fullmatch(key) and _fitting(unit, name):
                if name not in best or rank < best[name][0]:
                    best[name] = rank, Guess(name, header, unit)
                break
    found = [guess for _, guess in best.values()]
    taken = {guess.header for guess in found}
    return [*found, *_spectra([header for header in short if header not in taken])]


def _spectra(headers: Sequence[str]) -> Iterator[Guess]:
    """Families of headers that differ only in a period, the largest for each component."""
    families = defaultdict(list)
    for header in headers:
        if found := _SPECTRAL.fullmatch(header):
            families[found[1], found[3]].append(found[2])
    seen = set()
    for (before, after), periods in sorted(families.items(), key=lambda pair: -len(pair[1])):
        # T90 is a duration, and T1 and T2 may be anything.
        if len(periods) < 3 and "sa" not in before.lower():
            continue
        template = f"{before}{{period}}{after}"
        tokens = re.split(r"[\W_]+", f"{before} {after}".lower())
        components = _vocabulary()["components"].items()
        parts = (p for p, said in components if any(re.fullmatch(said, token) for token in tokens))
        name = column_name("SA({period})", next(parts, UNSTATED))
        unit = _less_unit(template)[1]
        if name not in seen:
            seen.add(name)
            yield Guess(name, template, unit if _fitting(unit, name) else "")


def draft_mapping(data: bytes) -> Draft | None:
    """A draft for a table in no provider's layout that has headers worth mapping; else None."""
    grid = _grid(data)
    if grid is None:
        return None
    check_header(grid)
    headers = [header.strip() for header in grid.headers]
    layout, bindings, _ = match_layout(headers, FlatfileSettings())
    if layout.format != OWN:
        return None
    bound = {binding.index_ for sources in bindings.values() for binding in sources}
    known = {*bindings, *(["record_id"] if "rsn" in bindings else [])}
    free = [header for index, header in enumerate(headers) if index not in bound and header]
    guesses = [guess for guess in guess_columns(free) if guess.name not in known]
    if not guesses:
        return None
    shown, covered = [], set()
    for guess in guesses:
        pattern = re.escape(guess.header).replace(re.escape("{period}"), r"\d[\d._pt]*")
        members = [header for header in free if re.fullmatch(pattern, header)]
        covered |= set(members)
        cells = trimmed(grid.columns[headers.index(members[0])][:1000]).dropna().unique()
        shown.append(guess._replace(examples=tuple(cells[:3])))
    return Draft(shown, [header for header in free if header not in covered])


def _score(cells: Sequence[str]) -> int:
    words = [cell.strip() for cell in cells if re.search("[A-Za-z]", cell)]
    # A row of data may hold a word such as Mw, but is mostly numbers.
    return len(guess_columns(words[:300])) if 2 * len(words) > sum(map(bool, cells)) else 0


def _grid(data: bytes) -> Grid | None:
    """The table under the row that most resembles a header."""
    if data.startswith(b"PAR1"):
        return workbook.parquet_grid(data)
    if workbook.is_workbook(data):
        for rows in workbook.sheets(data, None):
            head = rows[: delimited.HEADER_ROWS]
            scores = [_score(list(map(workbook.cell_text, row))) for row in head]
            if max(scores, default=0) >= _LEAST_GUESSES:
                return workbook.sheet_grid(rows, scores.index(max(scores)))
        return None
    header = delimited.find_header(data, _score, "cp1252")
    least = _LEAST_GUESSES + (header is not None and header.delimiter == " ")
    if header is None or _score(header.cells) < least:
        return None
    return delimited.read_grid(data, header, "cp1252")
