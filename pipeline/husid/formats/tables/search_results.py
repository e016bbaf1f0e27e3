"""The search report of PEER's web tool, `_SearchResults.csv`: criteria, records and spectra."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from husid.errors import InputError
from husid.formats.tables.cells import Cells, Grid
from husid.formats.tables.convert import Converted, convert
from husid.formats.tables.delimited import grid_of
from husid.formats.tables.problems import Problems, at_rows, physical
from husid.names import PEER_PERIODS, Measure, column_name
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.table_terms import header_key

FORMAT = "peer-report"

Rows = Sequence[list[str]]

# The vertical spectra have three digits, and many are of a shortened record.
_ORDINATES = {"horizontal1": "h1", "horizontal2": "h2", "rotd50": "rotd50", "rotd100": "rotd100"}
_SPECTRUM = re.compile(r"(?i)\W*RSN\W*(\d+)\W+(.+?)\W+p ?Sa\W*g\W*")
_SEARCH_ONLY = (
    "result_id",
    "spectral_ordinate",
    "mean_squared_error",
    "initial_search_scale_factor",
)


def read_report(rows: Rows, header: int, settings: FlatfileSettings, finished: bool) -> Converted:
    """The records under the row at index `header`, with their spectra as recorded."""
    end = _block_end(rows, header)
    grid = _grid(rows, header, end, finished)
    table, layout, problems, _ = convert(grid, settings)
    scale = table.pop("scale_factor") if "scale_factor" in table else pd.Series(np.nan, table.index)
    table = table.drop(columns=list(_SEARCH_ONLY), errors="ignore")
    for name in {"event_name", "station_name"} & set(table):
        table[name] = table[name].str.replace("_ ", ", ")
    try:
        spectra = _spectra(rows, end, table["rsn"], scale, settings, problems, finished)
    except InputError as error:
        problems.warnings.append(f"its spectra are not used: {error}")
        spectra = {}
    if spectra and (damping := _damping(rows[:header])) is None:
        problems.warnings.append("its spectra are not used, as it states no damping ratio")
    elif spectra:
        table = pd.concat([table, pd.DataFrame(spectra | {"damping": damping})], axis=1)
    east = re.search(r"(?i)NGA\W?East", " ".join(cell for row in rows[:header] for cell in row))
    return Converted(table, layout, problems, "NGAEast-" if east else "")


def _grid(rows: Rows, header: int, end: int, finished: bool) -> Grid:
    """One of the report's tables, without the paragraphs of advice that follow it."""
    body = [
        row if any(re.fullmatch(r"\W*\d[\d.,]*\W*", cell) for cell in row) else []
        for row in rows[header + 1 : end]
    ]
    return grid_of(rows[header], body, header + 2, finished=finished or end < len(rows))


def _is_spectra_header(row: Sequence[str]) -> bool:
    return any(header_key(cell) == "periodsec" for cell in row if "period" in cell.lower())


def _block_end(rows: Rows, header: int) -> int:
    for index in range(header + 1, len(rows)):
        text = "".join(rows[index][:2])
        if re.match(r"\W*-- *[A-Za-z]|#NAME", text) or _is_spectra_header(rows[index]):
            return index
    return len(rows)


def _damping(criteria: Rows) -> float | None:
    for row in criteria:
        if stated := re.match(r"(?i)\W*Damping Ratio\W*?(\d*[.,]?\d+)( ?%)?", " ".join(row)):
            return float(stated[1].replace(",", ".")) / (100 if stated[2] else 1)
    return None


def _blocks(rows: Rows, start: int) -> Iterator[tuple[int, int]]:
    for index in range(start, len(rows)):
        if _is_spectra_header(rows[index]):
            yield index, _block_end(rows, index)


def _spectra(
    rows: Rows,
    start: int,
    rsns: pd.Series,
    scale: pd.Series,
    settings: FlatfileSettings,
    problems: Problems,
    finished: bool,
) -> dict[str, np.ndarray]:
    """SA columns. The search's own ordinate is listed times each record's scale factor."""
    columns: dict[str, np.ndarray] = {}
    numbers = rsns.str.lstrip("0").to_numpy(object, na_value="")
    positive = scale.where(scale > 0).to_numpy()
    for header, end in _blocks(rows, start):
        grid = _grid(rows, header, end, finished)
        cells = Cells(grid, settings, range(len(grid.columns)))
        periods = cells.numbers([header_key(h) for h in grid.headers].index("periodsec"), "period")
        # The scaled block is the one with the suite's mean; it may add a target's own periods.
        scaled = any(re.search("(?i)mean|target", name) for name in grid.headers)
        wanted = np.isin(periods, PEER_PERIODS)
        where = at_rows(grid.rows[wanted])
        blocks: dict[str, np.ndarray] = {}
        for index, name in enumerate(grid.headers):
            match = _SPECTRUM.fullmatch(name)
            component = _ORDINATES.get(header_key(match[2])) if match else None
            if not match or not component or scaled != component.startswith("rotd"):
                continue
            records = numbers == match[1]
            values = physical("SA(1.0)", cells.numbers(index, name)[wanted], where, grid.problems)
            factors = positive[records, None] if scaled else 1.0
            block = blocks.setdefault(component, np.full((len(rsns), len(values)), np.nan))
            block[records] = values / factors
        if not blocks and not scaled:
            problems.warnings.append(f"the headers of the spectra in row {header + 1} are unknown")
        if {"h1", "h2"} <= set(blocks):
            blocks["geomean"] = np.sqrt(blocks["h1"] * blocks["h2"])
            blocks["larger"] = np.maximum(blocks["h1"], blocks["h2"])
        for component, block in blocks.items():
            for period, values in zip(periods[wanted], block.T, strict=True):
                columns[column_name(str(Measure("SA", period)), component)] = values
        problems.parts += grid.problems.parts
        problems.warnings += grid.problems.warnings
    return columns
