"""FDSN StationXML: the response and orientation of the channels in miniSEED, SAC and ASDF."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any
from xml.parsers import expat

from husid.encoding import decode
from husid.errors import InputError

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_CODE_PAGE = re.compile(rb"\s*<\?xml[^>]*encoding=.(?!utf)([\w-]+)", re.IGNORECASE)


def recognise(data: bytes) -> bool:
    """Whether the file is XML with StationXML's root."""
    head = data[:4096]
    return head.lstrip().startswith(b"<") and b"FDSNStationXML" in head


def checked(data: bytes) -> bytes:
    """The XML in UTF-8, if it is well formed and declares no entities, as StationXML never does."""

    def refuse(*_: object) -> None:
        raise InputError("the StationXML has a DOCTYPE, which the standard lacks; remove it")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    declared = _CODE_PAGE.match(data)
    try:
        text = decode(data, declared[1].decode()) if declared else decode(data)
        xml = _DECLARATION.sub("", text).encode()
        parser.Parse(xml, True)
    except (expat.ExpatError, LookupError, UnicodeError) as error:
        raise InputError(f"truncated or damaged XML ({error}); download it again") from None
    return xml


def find_channel(inventories: Sequence[bytes], seed_id: str, time: float) -> tuple[Any, Any] | None:
    """ObsPy's station and channel for a SEED id at a time, or None where no inventory has it."""
    found = [pair for xml in sorted(set(inventories)) for pair in _matches(xml, seed_id, time)]
    found = [pair for pair in found if _sensitivity(pair[1])] or found
    if len({(_sensitivity(channel), channel.azimuth, channel.dip) for _, channel in found}) > 1:
        raise InputError(f"StationXML entries disagree about {seed_id}; keep only the right one")
    return found[0] if found else None


def _sensitivity(channel: Any) -> float | None:
    stated = channel.response and channel.response.instrument_sensitivity
    return float(stated.value) if stated and stated.value else None


def _matches(xml: bytes, seed_id: str, time: float) -> Iterator[tuple[Any, Any]]:
    from obspy import UTCDateTime

    if seed_id.split(".")[1].encode() not in xml:
        return
    for network in _inventory(xml):
        for station in network:
            for channel in station:
                codes = network.code, station.code, channel.location_code.strip("- "), channel.code
                if ".".join(codes) == seed_id and channel.is_active(UTCDateTime(time)):
                    yield station, channel


@lru_cache(maxsize=8)
def _inventory(xml: bytes) -> Any:
    from obspy import read_inventory

    content = io.BytesIO(checked(xml))
    with warnings.catch_warnings(action="ignore"):
        try:
            return read_inventory(content, format="STATIONXML")
        except Exception as error:  # ObsPy's readers raise all kinds, bare Exception too.
            raise InputError(f"its StationXML is not valid ({error}); download it again") from error
