"""Earthquake catalogues: QuakeML, FDSN's text and the USGS's CSV, as a table of events."""

import io
import re
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any
from xml.parsers import expat

import pandas as pd

from husid.encoding import decode, is_legacy
from husid.errors import InputError
from husid.formats.reading import Reading
from husid.formats.tables import delimited
from husid.formats.tables.convert import ROW
from husid.formats.tables.problems import Problems, at_rows, physical
from husid.formats.tables.spellings import iso_times

# Headers in lower case, less all but their letters.
_HEADERS = {
    "event_id": ("eventid", "id", "publicid"),
    "event_time": ("time", "origintime"),
    "hypo_lat": ("latitude",),
    "hypo_lon": ("longitude",),
    "hypo_depth": ("depthkm", "depth"),
    "mag": ("magnitude", "mag"),
    "mag_type": ("magtype", "magnitudetype"),
    "event_name": ("eventlocationname", "place"),
    "kind": ("eventtype", "type"),
}
_NEEDED = {"event_id", "event_time", "hypo_lat", "hypo_lon", "mag"}
_NUMBERS = ("hypo_lat", "hypo_lon", "hypo_depth", "mag")
_OF_RECORDS = re.compile(r"station(?!s|count)|record|pga|vs30")
_NO_NUMBER = ("", "-", "--", "na", "n/a", "nan", "null", "none")
_QUAKEML = re.compile(rb"<(?:\w+:)?quakeml\b")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_CODE_PAGE = re.compile(rb"\s*<\?xml[^>]*encoding=.(?!utf)([\w-]+)", re.IGNORECASE)
_LEGACY = "cp1252"


def read_events(text: bytes) -> Reading | None:
    """A catalogue as a table keyed by `event_id`, or its rejection; None for any other file."""
    name, head = "QuakeML", text[:4096]
    try:
        if head.lstrip().startswith(b"<") and _QUAKEML.search(head):
            found = quakeml_events(text)
        elif b"latitude" in head.lower() and (header := _find_header(text)):
            name = "FDSN events" if header.delimiter == "|" else "USGS events"
            found = _delimited_events(text, header)
        else:
            return None
        problems = Problems()
        table = checked_events(found, problems)
    except InputError as error:
        return Reading("rejected", name, reason=str(error))
    findings = problems.frame()
    payload = findings.to_parquet() if len(findings) else b""
    guessed = name != "QuakeML" and is_legacy(text)
    doubts = ["it is not Unicode and was read as cp1252; if names look wrong, save it as UTF-8"]
    return Reading("table", name, warnings=doubts * guessed, table=table, payload=payload)


def _positions(cells: Sequence[str]) -> dict[str, int]:
    words = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
    return {
        name: words.index(word)
        for name, spellings in _HEADERS.items()
        for word in reversed(spellings)
        if word in words
    }


def _find_header(text: bytes) -> delimited.Header | None:
    header = delimited.find_header(text, lambda cells: len(_positions(cells)), _LEGACY)
    if not header or _NEEDED - _positions(header.cells).keys():
        return None
    return None if _OF_RECORDS.search(" ".join(header.cells).lower()) else header


def _delimited_events(text: bytes, header: delimited.Header) -> pd.DataFrame:
    content, positions = decode(text, _LEGACY), _positions(header.cells)
    rows = enumerate(delimited.split_rows(content, header.delimiter), start=1)
    events = []
    for row, cells in islice(rows, header.rows, None):
        if not "".join(cells).strip() or _positions(cells) == positions:
            continue
        # A row cut short could end inside a number; one too long has its cells out of place.
        needed = max(positions.get(name, 0) for name in (*_NEEDED, "mag_type")) + 1
        if len(cells) < min(needed + 1, len(header.cells)) or any(cells[len(header.cells) :]):
            raise InputError(
                f"row {row} has {len(cells)} cells under a header of {len(header.cells)}; "
                "fetch the catalogue again, or remove that row"
            )
        given = {name: cells[at].strip() for name, at in positions.items() if at < len(cells)}
        events.append({ROW: row, **given})
    return pd.DataFrame(events, columns=[ROW, *_HEADERS])


def quakeml_events(text: bytes) -> pd.DataFrame:
    """The preferred origin of each event, with a moment magnitude where it has one."""
    from obspy import read_events as read_with_obspy

    content = io.BytesIO(_well_formed(text))
    with warnings.catch_warnings(action="ignore"):
        try:
            catalogue = read_with_obspy(content, format="QUAKEML")
        except Exception as error:  # ObsPy's readers raise all kinds, bare Exception too.
            raise InputError(f"not valid QuakeML ({error}); download it again") from error
    rows = [{ROW: row, **_event(event)} for row, event in enumerate(catalogue, start=1)]
    return pd.DataFrame(rows, columns=[ROW, *_HEADERS])


def event_metadata(quakeml: bytes) -> dict[str, dict[str, Any]]:
    """The metadata of each event of some QuakeML, by id, as a waveform's header would give them."""
    table = checked_events(quakeml_events(quakeml), Problems()).drop(columns=ROW)
    return {
        row["event_id"]: {str(name): value for name, value in row.items() if pd.notna(value)}
        for row in table.to_dict("records")
    }


def _well_formed(text: bytes) -> bytes:
    def refuse(*_: object) -> None:
        raise InputError("the QuakeML has a DOCTYPE, which the standard lacks; remove it")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    declared = _CODE_PAGE.match(text)
    try:
        xml = _DECLARATION.sub("", decode(text, declared[1].decode() if declared else _LEGACY))
        parser.Parse(xml.encode(), True)
    except (expat.ExpatError, LookupError, UnicodeError) as error:
        raise InputError(f"truncated or damaged XML ({error}); download it again") from None
    return xml.encode()


def _event(event: Any) -> dict[str, Any]:
    def preferred(items: list[Any], wanted: Any) -> list[Any]:
        # By position in this event, as ObsPy looks ids up among all that it has ever read.
        return sorted(items, key=lambda item: str(item.resource_id) != str(wanted))

    row = {"event_id": _public_id(event), "kind": event.event_type}
    row["event_name"] = next((entry.text for entry in event.event_descriptions), None)
    for origin in preferred(event.origins, event.preferred_origin_id)[:1]:
        row |= {
            "event_time": origin.time and str(origin.time),
            "hypo_lat": origin.latitude,
            "hypo_lon": origin.longitude,
            "hypo_depth": origin.depth and origin.depth / 1000,
        }
    sizes = [
        m for m in preferred(event.magnitudes, event.preferred_magnitude_id) if m.mag is not None
    ]
    for size in sorted(sizes, key=lambda size: not _is_moment(size.magnitude_type))[:1]:
        row |= {"mag": size.mag, "mag_type": size.magnitude_type}
    return row


def _public_id(event: Any) -> str | None:
    """The id under which the same agency's text catalogue lists an event."""
    extra = {key: str(entry.get("value")) for key, entry in getattr(event, "extra", {}).items()}
    if "eventsource" in extra and "eventid" in extra:
        return extra["eventsource"] + extra["eventid"]
    # ObsPy makes up a random id for an event that has none.
    return event_id_of(str(event.resource_id)) if event.resource_id.fixed else None


def event_id_of(resource: str) -> str:
    """An event's own id within a QuakeML resource id.

    >>> event_id_of("quakeml:example.org/query?eventid=ci38457511&format=quakeml")
    'ci38457511'
    >>> event_id_of("smi:nz.org.geonet/2016p858000")
    '2016p858000'
    """
    named = re.search(r"(?i)(?:event_?id|evid)=([^&;]+)", resource)
    return (
        named[1] if named else re.split("[/=]", resource.removesuffix(".quakeml").rstrip("/"))[-1]
    )


def _is_moment(scale: object) -> bool:
    """Mw, Mww, Mwr and the like. Mwp, and Mw(mB), are quick estimates of it."""
    return bool(re.fullmatch(r"(?i)mw[wcbr]?", str(scale)))


def checked_events(found: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """Events in Husid's columns and types, with what cannot be so left null and reported."""
    found = found[found["kind"] != "not existing"].reset_index(drop=True)
    text = found.drop(columns=ROW).astype("str").replace("", None)
    rows = found[ROW].to_numpy("int64")
    table = pd.DataFrame({ROW: rows, "event_id": text["event_id"]})
    table["event_name"] = text["event_name"]
    table["event_time"] = iso_times(text["event_time"])
    vague = ~(table["event_time"].str.len() >= len("2019-07-06T03:19"))
    problem = "not a date with a time of day, so no record can be tied to it; write it in ISO 8601"
    problems.add(at_rows(rows[vague]), "event_time", text["event_time"][vague], problem)
    for name in _NUMBERS:
        spelt = text[name].str.replace(",", ".").str.replace("\u2212", "-")
        values = pd.to_numeric(spelt, errors="coerce").astype(float)
        bad = values.isna() & spelt.notna() & ~spelt.str.lower().isin(_NO_NUMBER)
        problems.add(at_rows(rows[bad]), name, text[name][bad], "not a number")
        table[name] = physical(name, values.to_numpy(), at_rows(rows), problems)
    # As in Husid's own tables, a magnitude of no stated type is taken for a moment magnitude.
    other = text["mag_type"].notna() & ~text["mag_type"].map(_is_moment).astype(bool)
    table["mag_estimated"] = (other & table["mag"].notna()).astype("boolean")
    nameless = table["event_id"].isna()
    if nameless.all():
        raise InputError("the catalogue lists no event with an id; fetch it again, or leave it out")
    problem = "missing; the row is left out"
    problems.add(at_rows(rows[nameless]), "event_id", [None] * nameless.sum(), problem)
    return table[~nameless].reset_index(drop=True)
