"""Tables of records in any known layout, as CSV, workbook or Parquet."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from husid.columns import PATH_COLUMNS
from husid.encoding import decode, is_legacy
from husid.errors import InputError
from husid.formats.ids import record_id, station_id
from husid.formats.reading import Reading
from husid.formats.tables import delimited, search_results, workbook
from husid.formats.tables.convert import ROW, Converted, convert
from husid.formats.tables.file_names import NO_DAMPING
from husid.formats.tables.mapping import known_headers, match_layout
from husid.formats.tables.problems import at_rows
from husid.names import split_column
from husid.settings.flatfiles import FlatfileSettings


def read_flatfile(data: bytes, settings: FlatfileSettings) -> Reading | None:
    """A table of records, events or stations, or its rejection; None for any other file.

    The reading's `payload` holds the problems of single rows, as Parquet.
    """
    try:
        converted = read_table(data, settings, least=2)
        if converted is None:
            return None
        _, layout, problems, _ = converted
        table = _only_identified(identify(converted, settings), converted)
    except InputError as error:
        return Reading("rejected", "table", reason=str(error), depends=["flatfiles"])
    findings = problems.frame()
    if "record_id" in table:
        findings["record_id"] = findings["row"].map(table.set_index(ROW)["record_id"])
    return Reading(
        "table",
        layout.format,
        warnings=problems.warnings,
        depends=["flatfiles"],
        table=table,
        payload=findings.to_parquet() if len(findings) else b"",
    )


def read_table(
    data: bytes, settings: FlatfileSettings, least: int, plain: Sequence[str] = ()
) -> Converted | None:
    """The table in some bytes, if its header has at least `least` known names."""
    score = partial(known_headers, settings=settings)
    if data.startswith(b"PAR1"):
        grid = workbook.parquet_grid(data)
        return convert(grid, settings, plain) if score(grid.headers) >= least else None
    if workbook.is_workbook(data):
        return _read_workbook(data, settings, least, plain)
    legacy = settings.encoding or "cp1252"
    header = delimited.find_header(data, score, legacy)
    # Prose, and the headers of waveform files, also hold a few known words between blanks.
    if not header or score(header.cells) < least:
        delimited.check_no_later_header(delimited.later_rows(data, legacy), score)
        return None
    if header.delimiter == " " and score(header.cells) < max(least + 1, len(header.cells) / 2):
        return None
    if _is_report(header.cells, settings):
        content = decode(data, legacy)
        rows = list(delimited.split_rows(content, header.delimiter))
        finished = content.endswith(("\n", "\r"))
        converted = search_results.read_report(rows, header.rows - 1, settings, finished)
    else:
        converted = convert(delimited.read_grid(data, header, legacy), settings, plain)
    if settings.encoding is None and is_legacy(data):
        converted.problems.warnings.append(
            "it is not Unicode and was read as cp1252; if names look wrong, set flatfiles.encoding"
        )
    return converted


def _read_workbook(
    data: bytes, settings: FlatfileSettings, least: int, plain: Sequence[str]
) -> Converted | None:
    later: list[tuple[int, list[str]]] = []
    for rows in workbook.sheets(data, settings.sheet):
        head = [list(map(workbook.cell_text, row)) for row in rows[: delimited.HEADER_ROWS]]
        scores = [known_headers(row, settings) for row in head]
        if max(scores, default=0) < least:
            numbered = list(enumerate(rows[: delimited.LATE_ROWS], start=1))[len(head) :]
            later += [(at, [cell for cell in row if isinstance(cell, str)]) for at, row in numbered]
            continue
        header = scores.index(max(scores))
        if _is_report(head[header], settings):
            cells = [list(map(workbook.cell_text, row)) for row in rows]
            return search_results.read_report(cells, header, settings, finished=True)
        return convert(workbook.sheet_grid(rows, header), settings, plain)
    delimited.check_no_later_header(later, partial(known_headers, settings=settings))
    return None


def _is_report(headers: Sequence[str], settings: FlatfileSettings) -> bool:
    return match_layout(headers, settings)[0].format == search_results.FORMAT


def identify(converted: Converted, settings: FlatfileSettings) -> pd.DataFrame:
    """The table with the ids that its provider's numbers and codes stand for, and its damping."""
    table, layout, problems, prefix = converted
    made: dict[str, Any] = {}
    if "record_id" in table:
        ids = ("" if layout.signature else settings.record_prefix) + table["record_id"]
        made["record_id"] = ids.str.replace(r"(?i)^RSN[ _-]?0*(\d+)$", r"RSN\1", regex=True)
    elif "rsn" in table:
        numbers = table["rsn"].str.replace(r"(?i)^(?:RSN[ _-]?)?0*(\d+)$", r"\1", regex=True)
        made["record_id"] = f"{prefix}RSN" + numbers.where(numbers.str.fullmatch(r"\d+"))
        made |= {name: prefix + table[name] for name in layout.numbered if prefix and name in table}
        table = table.drop(columns="rsn")
    if "station_code" in layout.columns and "station_code" in table:
        parts = table.reindex(columns=["event_id", "network_code", "station_code", "location_code"])
        codes = parts.astype("str").fillna("").to_numpy(object)
        stations = [station_id(*code[1:3]) if code[2] else None for code in codes]
        records = [record_id(*code) if code[0] and code[2] else None for code in codes]
        coded = pd.DataFrame(
            {"station_id": stations, "record_id": records}, table.index, dtype="str"
        )
        # A provider's numbers come first, and its codes name the rows that have none.
        if layout.exclusive and "record_id" in made:
            coded = coded.where(made["record_id"].isna(), axis=0)
        for name, ids in coded.items():
            given = made.get(name, table.get(name)) if layout.exclusive else None
            made[name] = ids if given is None else given.fillna(ids)
    if any(name.startswith("SA(") for name in table):
        if "damping_percent" in table and table["damping_percent"].dtype.kind == "f":
            made["damping"] = table["damping_percent"] / 100
        elif "damping" in table:
            made["damping"] = table["damping"].where(table["damping"] < 1, table["damping"] / 100)
        elif layout.spectra and not layout.damping_in_name:
            made["damping"] = layout.damping or 0.05
            if layout.damping is None:
                problems.warnings.append(NO_DAMPING)
        if layout.spectra:
            made["provider_sa"] = layout.spectra
    rest = table.drop(columns=[*made, "damping_percent"], errors="ignore")
    return pd.concat([pd.DataFrame(made, table.index), rest], axis=1)


def _only_identified(table: pd.DataFrame, converted: Converted) -> pd.DataFrame:
    """The rows that say what they describe. A table of events or of stations has no record_id."""
    if not len(table):
        raise InputError("it has a header but no usable rows; export the table again")
    key = "record_id"
    if key not in table:
        paths = {column.name for column in PATH_COLUMNS} | {"file_h1"}
        ids = [name for name in ("event_id", "station_id") if name in table]
        of_records = any(name in paths or split_column(name) for name in table)
        if len(ids) == 1 and not of_records:
            key = ids[0]
        elif {"event_id", "event_name", "file_h1"} & set(table):
            table = pd.concat([_made_ids(table).rename(key), table], axis=1)
        else:
            raise InputError(
                "it looks like a table of records, but has no record_id or event_id column; "
                "say which of its columns are which under [flatfiles.columns]"
            )
    nameless = table[key].isna()
    if nameless.all():
        raise InputError(f"no row has a {key}; fill that column or remove it")
    rows = table.loc[nameless, ROW].to_numpy()
    converted.problems.add(at_rows(rows), key, [None] * len(rows), "missing; the row is left out")
    return table[~nameless].reset_index(drop=True) if len(rows) else table


def _made_ids(table: pd.DataFrame) -> pd.Series:
    """`<event>.<station>`, with a digest of the row where that is missing or not unique."""

    def either(*names: str) -> pd.Series:
        return table.reindex(columns=names).astype("str").bfill(axis=1).iloc[:, 0]

    event = either("event_id", "event_name").fillna("record")
    ids = event + "." + either("station_id", "station_name")
    if (unclear := ids.isna() | ids.duplicated(keep=False)).any():
        content = table.loc[unclear, sorted(set(table) - {ROW})]
        digests = pd.util.hash_pandas_object(content, index=False).map("{:016x}".format)
        ids[unclear] = ids.fillna(event)[unclear] + "." + digests.str[:10]
    return ids
