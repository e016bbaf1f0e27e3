"""A grid of cells to a table in Husid's names, types and units."""

import re
from collections.abc import Callable, Sequence
from itertools import chain, count
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from husid.columns import METADATA, TECTONIC_REGIONS, estimated_flag
from husid.errors import InputError, UsageError
from husid.formats.tables.cells import Cells, Grid, trimmed
from husid.formats.tables.draft import guess_columns
from husid.formats.tables.file_names import NO_COMPONENT, labelled
from husid.formats.tables.mapping import (
    OWN,
    Binding,
    Bindings,
    TableLayout,
    match_layout,
    our_column,
)
from husid.formats.tables.plausibility import check_header, check_values, doubts
from husid.formats.tables.problems import Problems, at_rows, check_unit, physical
from husid.formats.tables.spellings import (
    MECHANISM_WORDS,
    TECTONIC_WORDS,
    iso_times,
    peer_times,
    plain_number,
)
from husid.names import UNSTATED, split_column
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.table_terms import LINKS, conversion, header_key, is_unit, unit_of_column

ROW = "source_row"
"""The column that holds each record's row in its file."""
FROM_HORIZONTALS: dict[str, Callable[[Any, Any], Any]] = {
    "geomean": lambda h1, h2: np.sqrt(h1) * np.sqrt(h2),
    "larger": np.maximum,
}
"""The components that follow from the two horizontals."""

_EMPTY = r"nan|[-=]*"
_CODES = ("network_code", "station_code", "location_code", "sensor_code")
_IDS = ("record_id", "event_id", "station_id")
_LABELS = (*_IDS, "event_name", "station_name", "country", "region", "licence", "citation")
_ESTIMABLE = ("mechanism", "dip", "ztor", "width", "hypo_depth", "rjb", "rrup", "rx", "z2pt5")
_TEXT = (*_CODES, "rsn", *(name for name, kind in LINKS.items() if kind == "text"))


class Converted(NamedTuple):
    """A table in Husid's terms, the layout that it came in, and what was wrong with it."""

    table: pd.DataFrame
    layout: TableLayout
    problems: Problems
    prefix: str = ""
    """What sets the ids of a sister database, such as NGA-East, apart from the layout's own."""


def convert(grid: Grid, settings: FlatfileSettings, plain: Sequence[str] = ()) -> Converted:
    """Map, parse and check every column. Those that Husid does not know pass through.

    Columns named in `plain` are read as bare numbers, whatever their names suggest.
    """
    _drop_empty_and_repeated_rows(grid)
    check_header(grid)
    bare = _set_aside(grid, plain)
    _lift_units(grid)
    layout, bindings, warnings = match_layout(grid.headers, settings)
    grid.problems.warnings += warnings
    numeric = [b.index_ for name in bindings if _kind(name) == "number" for b in bindings[name]]
    settings = settings.model_copy(update={"missing": (*settings.missing, *layout.missing)})
    cells = Cells(grid, settings, [*numeric, *bare.values()] or range(len(grid.columns)))
    where = at_rows(grid.rows)
    columns: dict[str, Any] = {}
    for name, bound in bindings.items():
        values, estimated = _combine(cells, name, bound, layout)
        if _kind(name) == "number":
            check_unit(name, values.to_numpy())
            values = pd.Series(physical(name, values.to_numpy(), where, grid.problems), copy=False)
        columns[name] = values.astype("boolean") if _kind(name) == "flag" else values
        if estimated is not None:
            columns[estimated_flag(name)] = estimated.astype("boolean").where(values.notna())
    _tidy_text(columns, layout, where, grid.problems)
    check_values(columns, grid)
    grid.problems.warnings += doubts(columns)
    columns = _state_components(columns, layout, settings, grid.problems)
    columns |= _derived_components(columns)
    columns |= {name: cells.numbers(index, name) for name, index in bare.items()}
    passed = _passed_through(cells, bindings, layout, list(columns))
    if layout.format == OWN:
        grid.problems.warnings += _passed_over(passed, columns)
    columns |= passed
    table = pd.DataFrame(columns | {ROW: grid.rows}, copy=False)
    keys = set(map(header_key, grid.headers))
    prefixes = (key for key, marks in layout.prefixes.items() if keys & set(map(header_key, marks)))
    return Converted(table, layout, grid.problems, next(prefixes, ""))


def _set_aside(grid: Grid, names: Sequence[str]) -> dict[str, int]:
    """Find columns by name, exactly or else in any case, and hide them from the layouts."""
    found = {}
    for name in names:
        headers = [header.strip() for header in grid.headers]
        alike = [i for i, header in enumerate(headers) if header.lower() == name.strip().lower()]
        if alike:
            found[name] = headers.index(name) if name in headers else alike[0]
            grid.headers[found[name]] = ""
    return found


def _kind(name: str) -> str:
    if name in METADATA:
        return METADATA[name].kind
    return "text" if name in _TEXT else "flag" if name.endswith("_estimated") else "number"


def _drop_empty_and_repeated_rows(grid: Grid) -> None:
    """Drop empty rows, comments, footnotes, totals, and the headers of files joined end to end."""
    first = trimmed(grid.columns[0]).fillna("")
    rest_empty = np.ones(len(first), bool)
    for column in grid.columns[1:]:
        if not rest_empty.any():
            break
        if (cells := column.filter(rest_empty)).null_count < len(cells):
            rest_empty[rest_empty] = trimmed(cells).fillna("").str.fullmatch(_EMPTY)
    remark = first.str.fullmatch(_EMPTY) | (first.str.contains(" ") & (len(grid.columns) > 2))
    comment = first.str.startswith(("#", "```")) & ~first.str.fullmatch(r"#\d+|#[A-Z/0]+[!?]?")
    comment |= first.str.fullmatch(r"(?i)((grand )?totals?|sum|mean|average):?")
    # A station may be called Sum, and an id may begin with #.
    if (filled := np.asarray(comment & ~rest_empty & ~first.str.contains(r"^#+\s"))).any():
        grid.problems.warnings.append(
            f"rows that look like comments or totals are left out, {filled.sum():,} in all, such "
            f"as row {grid.rows[filled][0]} ({first[filled].iloc[0]!r}); if they are records, put "
            "another column first"
        )
    repeated = np.ones(len(first), bool)
    for header, column in list(zip(grid.headers, grid.columns, strict=True))[:3]:
        repeated &= trimmed(column).fillna("").str.lower() == header.strip().lower()
    grid.keep(np.asarray(~((rest_empty & remark) | comment | repeated)))


def _lift_units(grid: Grid) -> None:
    """Move a row of units into the headers that are in Husid's names."""
    if not len(grid.rows):
        return
    first = [pc.cast(column[0], "string").as_py() or "" for column in grid.columns]
    units = [cell.strip(" ()[]") for cell in first]
    ours = [our_column(header) for header in grid.headers]
    # An id may be "s" or "m", so one unit counts only under a column of numbers.
    kinds = [_kind(column[0]) if column else None for column in ours]
    stated = [kind for kind, unit in zip(kinds, units, strict=True) if is_unit(unit)]
    if any(re.match(r"[-+.]?\d", unit) for unit in units):
        return
    if "number" not in stated and stated.count(None) < 2:
        return
    for index, (column, unit) in enumerate(zip(ours, units, strict=True)):
        if column and not column[1] and re.search(r"[^\W\d]", unit):
            grid.headers[index] += f" [{unit}]"
    grid.keep(np.arange(len(grid.rows)) > 0)


def _combine(
    cells: Cells, name: str, bound: Sequence[Binding], layout: TableLayout
) -> tuple[pd.Series, pd.Series | None]:
    """One column from its sources, and where a substitute stood in if any source is one."""
    values = _read(cells, name, bound[0], layout)
    if len(bound) == 1 and not bound[0].source.estimated:
        return values, None
    estimated = values.notna() & bound[0].source.estimated
    for binding in bound[1:]:
        more = _read(cells, name, binding, layout)
        if binding.source.estimated:
            estimated |= values.isna() & more.notna()
        extreme = np.fmax if name in layout.largest else np.fmin
        both = name in (*layout.largest, *layout.smallest)
        values = extreme(values, more) if both else values.fillna(more)
    return values, estimated if any(binding.source.estimated for binding in bound) else None


def _read(cells: Cells, name: str, binding: Binding, layout: TableLayout) -> pd.Series:
    index, source = binding
    values = _cells_of(cells, name, binding, own=layout.format == OWN)
    if source.when:
        keys = [header_key(header) for header in cells.grid.headers]
        other = cells.text(keys.index(header_key(source.beside)) if source.beside else index - 1)
        return values.where(other.str.fullmatch(source.when, False))
    return values


def _cells_of(cells: Cells, name: str, binding: Binding, *, own: bool) -> pd.Series:
    index, source = binding
    if name in _CODES:
        # NA is a network, and NAN a station.
        text = trimmed(cells.grid.columns[index])
        if source.part:
            # An empty part is known to be empty, as a blank location is.
            return text.str.extract(source.part, expand=False).str.upper()
        return text.str.upper().str.strip(".").replace(["", "-999"], np.nan)
    if _kind(name) != "number":
        text = cells.labels(index, name, own=own) if name in _LABELS else cells.text(index)
        if source.codes:
            text = text.map(_translation(text, source.codes)).astype("str")
        return pd.Series(cells.flags(text, name)) if _kind(name) == "flag" else text
    values = cells.numbers(index, name)
    if source.signed:
        values = np.abs(values)
    if source.reciprocal:
        values = 1 / np.where(values > 1e-9, values, np.nan)
    if source.unit and (wanted := unit_of_column(name)):
        try:
            values = values * conversion(source.unit, wanted)
        except UsageError as error:
            raise InputError(f"in the header of {name}, {error}") from None
    return pd.Series(values, copy=False)


def _translation(text: pd.Series, codes: Any) -> dict[str, str]:
    translation = {}
    for cell in text.dropna().unique():
        plain = re.sub(r"(?<=\d)[.,]0+$", "", normalize("NFKC", cell))
        for pattern, value in codes.items():
            if any(re.fullmatch(pattern, text, re.IGNORECASE) for text in (cell, plain)):
                translation[cell] = cell if value == "=" else str(value)
                break
    return translation


def _tidy_text(
    columns: dict[str, Any], layout: TableLayout, where: pd.DataFrame, problems: Problems
) -> None:
    """Give ids, mechanisms, letters and times their one spelling."""
    for name in {*_IDS, "rsn"} & set(columns) if layout.format != OWN else ():
        plain = {text: plain_number(text) for text in columns[name].dropna().unique()}
        columns[name] = columns[name].map(plain).astype("str")
    if layout.exclusive and "rsn" in columns:
        bad = ~columns["rsn"].str.fullmatch("[0-9]+").to_numpy() & columns["rsn"].notna().to_numpy()
        problems.add(where[bad], "record_id", columns["rsn"][bad], "not a whole number")
    for name in {*_IDS, "rsn", "region", *_CODES} & set(columns):
        # A column of whole numbers with one gap comes back from pandas as 12.0.
        if columns[name].dropna().str.fullmatch(r"\d+[.,]0+").all():
            columns[name] = columns[name].str.replace(r"[.,]0+$", "", regex=True)
        if name in layout.numbered:
            columns[name] = columns[name].str.replace(r"^0+(\d+)$", r"\1", regex=True)
    for name in {"country", "geomatrix", "ec8_class", "site_class"} & set(columns):
        # A code's letters are capitals; words stay as typed.
        text = columns[name]
        columns[name] = text.mask(text.str.fullmatch(r"[a-zA-Z]{1,2}[\d*]?"), text.str.upper())
    if "site_class" in columns:
        site = columns["site_class"].str.lower()
        columns["site_class"] = site.where(site.isin(["rock", "soil"]), columns["site_class"])
    if "mechanism" in columns:
        given = columns["mechanism"]
        known = given.str.lower().str.replace(r"[\W_]", "", regex=True).map(MECHANISM_WORDS)
        bad = (known.isna() & given.notna()).to_numpy()
        problem = "not SS, NM, RV or U; your own codes go under [flatfiles.codes]"
        problems.add(where[bad], "mechanism", given[bad], problem)
        columns["mechanism"] = known.astype("str")
    if "tectonic_region" in columns:
        given = columns["tectonic_region"]
        known = given.str.lower().str.replace(r"[\W_]", "", regex=True).map(TECTONIC_WORDS)
        columns["tectonic_region"] = known.astype("str")
        if len(others := given[known.isna()].dropna()):
            columns["tectonic_region_given"] = given
            problems.warnings.append(
                f"{len(others):,} tectonic regions, such as {others.iloc[0]!r}, are not "
                f"{', '.join(TECTONIC_REGIONS)}, and are kept only in tectonic_region_given; "
                "your own codes go under [flatfiles.codes]"
            )
    if "origin_year" in columns:
        parts = (columns.pop(f"origin_{part}", None) for part in ("month_day", "hour_minute"))
        columns["event_time"] = peer_times(columns.pop("origin_year"), *parts)
    elif "event_time" in columns:
        given = columns["event_time"]
        columns["event_time"] = iso_times(given)
        unread = given.notna() & (columns["event_time"].str.len().fillna(0) <= 4)
        if (unread := unread & (given.str.len() > 4)).any():
            problems.warnings.append(
                f"{unread.sum():,} event times, such as {given[unread].iloc[0]!r}, do not show "
                "their day and month, so at most the year is kept; write them as 1999-08-17"
            )


def _state_components(
    columns: dict[str, Any], layout: TableLayout, settings: FlatfileSettings, problems: Problems
) -> dict[str, Any]:
    """Label bare measures with the component that the table, or else the settings, state."""
    bare = [name for name in columns if split_column(name) == (name, UNSTATED)]
    percentiles = columns.pop("rotd_percentile", pd.Series(dtype=float)).dropna().unique()
    if len(percentiles) > 1 or not set(percentiles) <= {0, 50, 100}:
        raise InputError("its RotD percentile is not 0, 50 or 100 throughout; split the table")
    if layout.component_in_name:
        return columns
    component = f"rotd{percentiles[0]:02.0f}" if len(percentiles) else settings.component
    if component is None:
        if bare and layout.format != OWN:
            problems.warnings.append(NO_COMPONENT)
        return columns
    return dict(zip(labelled(list(columns), component), columns.values(), strict=True))


def _derived_components(columns: dict[str, Any]) -> dict[str, Any]:
    """The geometric mean and the larger of every measure that has both horizontals."""
    derived: dict[str, Any] = {}
    for name, h1 in columns.items():
        im = name.removesuffix("_h1")
        if split_column(name) == (im, "h1") and (h2 := columns.get(f"{im}_h2")) is not None:
            derived |= {f"{im}_{part}": of(h1, h2) for part, of in FROM_HORIZONTALS.items()}
    return {name: values for name, values in derived.items() if name not in columns}


def _passed_over(passed: dict[str, Any], columns: dict[str, Any]) -> list[str]:
    """A warning on columns that seem to give what would otherwise be estimated."""
    if not (lacking := set(_ESTIMABLE) - columns.keys()):
        return []
    filled = (name for name, values in passed.items() if not pd.isna(values).all())
    likely = [f"{g.header!r} may be {g.name}" for g in guess_columns(filled) if g.name in lacking]
    remedy = "to use such a column in place of an estimate, rename it or map it (see husid init)"
    return [f"{', '.join(likely)}; {remedy}"] if likely else []


def _passed_through(
    cells: Cells, bindings: Bindings, layout: TableLayout, taken: list[str]
) -> dict[str, Any]:
    """The other columns: yours under their headers, a provider's in snake case."""
    # A source of codes, or one of several, says more than the column made of it.
    used = {b[0].index_ for b in bindings.values() if len(b) == 1 and not b[0].source.codes}
    if layout.format == OWN:
        used |= {binding.index_ for bound in bindings.values() for binding in bound}
    used -= {b.index_ for bound in bindings.values() for b in bound if b.source.kept}
    names = {name.lower() for name in (*taken, ROW)}
    passed = {}
    for index, header in enumerate(cells.grid.headers):
        name = " ".join(header.strip("\"' \xa0").split())
        if layout.format != OWN:
            name = re.sub(r"\W+", "_", name.lower().replace("'", "")).strip("_")
        if index in used or not name or re.fullmatch(r"(?i)unnamed\W*_?\d+", name):
            continue
        values = cells.inferred(index, own=layout.format == OWN)
        if layout.format == OWN or not pd.isna(values).all():
            options = chain([name], (f"{name}_{number}" for number in count(2)))
            name = next(n for n in options if n.lower() not in names and not our_column(n))
            names.add(name.lower())
            passed[name] = values
    return passed
