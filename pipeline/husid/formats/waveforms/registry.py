"""The waveform formats. A new one is a module with `recognise` and `read`, and a line here."""

from collections.abc import Callable
from typing import NamedTuple

from husid.formats.waveforms import (
    asdf,
    at2,
    bhrc,
    cosmos,
    csmip,
    dyna,
    geonet,
    knet,
    miniseed,
    obspy_others,
    sac,
    smc,
    usc,
)
from husid.formats.waveforms.channel import Channels


class Format(NamedTuple):
    """`recognise` looks at little of the file, and claims no other format's."""

    name: str
    recognise: Callable[[bytes], bool]
    read: Callable[[bytes], Channels]


BINARY_FORMATS = (
    Format("miniSEED", miniseed.recognise, miniseed.read),
    Format("SAC", sac.recognise, sac.read),
    Format("ASDF", asdf.recognise, asdf.read),
    *(Format(entry.name, entry.recognise, entry.read) for entry in obspy_others.BINARY),
)
TEXT_FORMATS = (
    Format("DYNA", dyna.recognise, dyna.read),
    Format("AT2", at2.recognise, at2.read),
    Format("K-NET", knet.recognise, knet.read),
    Format("CSMIP", csmip.recognise, csmip.read),
    Format("COSMOS", cosmos.recognise, cosmos.read),
    Format("GeoNet", geonet.recognise, geonet.read),
    Format("SMC", smc.recognise, smc.read),
    Format("USC", usc.recognise, usc.read),
    Format("BHRC", bhrc.recognise, bhrc.read),
    *(Format(entry.name, entry.recognise, entry.read) for entry in obspy_others.TEXT),
)
"""These are given ASCII or UTF-8 with no byte-order mark, and lines that end in LF or CRLF."""
