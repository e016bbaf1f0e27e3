"""The other formats that ObsPy reads from one file alone.

ObsPy is always told the format. Left to itself it would try its pickles, which can run any code,
and formats such as CSS and Q, which make it open other files. Its reader of DMX can loop for ever.
"""

import re
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from husid.errors import InputError
from husid.formats.limits import check_samples
from husid.formats.waveforms import sac
from husid.formats.waveforms.channel import Channel, Channels, read_each
from husid.formats.waveforms.direction import UNKNOWN, direction_of
from husid.formats.waveforms.numbers import check_count, check_last_number
from husid.formats.waveforms.obspy_traces import by_id, joined, read_stream, seed_channel
from husid.formats.waveforms.vocabulary import is_unit
from husid.settings.read import spell_unit

_HEAD_BYTES = 4096
_GSE_DATA = re.compile(rb"^DAT[12][^\n]*\n(.*?)^CHK[12]", re.MULTILINE | re.DOTALL)
_GSE_LINE = 80
_COUNTS = {
    "SLIST": rb"(?m)^TIMESERIES [^,]*, *(\d{1,18}) samples",
    "TSPAIR": rb"(?m)^TIMESERIES [^,]*, *(\d{1,18}) samples",
    "SH_ASC": rb"(?m)^LENGTH: *(\d{1,18})",
    "GSE1": rb"(?m)^WID1.{23} *(\d{1,8})",
    "GSE2": rb"(?m)^WID2.{44} *(\d{1,8})",
}


class Other(NamedTuple):
    """A format under ObsPy's name for it. With `confirm`, its `opening` alone proves too little."""

    name: str
    opening: bytes
    confirm: bool = True

    def recognise(self, data: bytes) -> bool:
        """Whether a file is in this format. ObsPy is imported only if it opens like one."""
        if not _pattern(self.opening).match(data, 0, _HEAD_BYTES):
            return False
        return not self.confirm or _confirmed(self.name, data)

    def read(self, data: bytes) -> Channels:
        """Every channel of the file, as raw as miniSEED's."""
        counts = [int(count) for count in re.findall(_COUNTS.get(self.name, rb"\A\Z"), data)]
        check_samples(max(counts, default=0))
        if self.name.startswith("GSE"):
            _check_gse(data, len(counts))
        elif self in TEXT:
            check_last_number(data, 0, len(data))
        stream = read_stream(data, self.name)
        if counts:
            check_count(sum(trace.data.size for trace in stream), sum(counts))
        coded = all(trace.stats.station for trace in stream)
        return read_each(_channel, by_id(stream) if coded else [[trace] for trace in stream])


BINARY = (
    Other("KINEMETRICS_EVT", rb"K.{15}KMI", confirm=False),
    Other("SEISAN", rb"P\0\0\0|\0{3,7}P|KP[ -~]{80}P"),
    Other("Y", rb"[IM]\x1f\0\0"),
    Other("SEG2", rb"U:\x01\0|:U\0\x01"),
    Other("REFTEK130", rb"(?:AD|CD|DS|DT|EH|ET|OM|SC|SH)[\0-\x99]{2}.{0,12}[\0-\x08]"),
    Other("PDAS", rb"DATASET [^\n]*\nFILE_TYPE "),
    Other("AH", rb"\0\0\0\x06|\0\0\x04L"),
)
TEXT = (
    Other("SLIST", rb"TIMESERIES [^\n]*, SLIST,", confirm=False),
    Other("TSPAIR", rb"TIMESERIES [^\n]*, TSPAIR,", confirm=False),
    Other("SH_ASC", rb"DELTA: [^\n]*\nLENGTH: ", confirm=False),
    Other(
        "SACXY",
        rb"(?:[-\d \t]*+\.[-+.\dEe \t\r]*+\n){14}(?:[-\d \t\r]++\n){8}",
    ),
    Other("GSE2", rb"(?:[^\n]*\n){0,20}WID2 \d{4}/", confirm=False),
    Other("GSE1", rb"(?:[^\n]*\n){0,20}WID1 +\d{7} ", confirm=False),
)
UNMARKED = tuple(Other(name, rb"[^\0]*\0") for name in ("GCF", "SEGY", "SU"))
"""With no mark of their own, these are tried last, on binary files that are nothing else."""


@cache
def _pattern(opening: bytes) -> re.Pattern[bytes]:
    """Every file meets these, and `re` takes longer to look one up than to match it."""
    return re.compile(opening, re.DOTALL)


def _confirmed(name: str, data: bytes) -> bool:
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    group = f"obspy.plugin.waveform.{name}"
    is_format = buffered_load_entry_point(
        ENTRY_POINTS["waveform"][name].dist.name, group, "isFormat"
    )
    # Several of the detectors take only a path.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "waveform")).write_bytes(data)
        try:
            return bool(is_format(str(path)))
        except Exception:  # They raise all kinds on what is not theirs.
            return False


def _check_gse(data: bytes, traces: int) -> None:
    """ObsPy's decoder is in C, and copies each line into a buffer of one line's usual length."""
    blocks = _GSE_DATA.findall(data)
    if len(blocks) != traces:
        raise InputError("truncated: a trace lacks its data or its checksum; download it again")
    if any(len(line.rstrip(b"\r")) > _GSE_LINE for block in blocks for line in block.split(b"\n")):
        raise InputError(f"damaged: a line of data is over {_GSE_LINE} long; download it again")


def _channel(pieces: list[Any]) -> Channel:
    trace = joined(pieces)
    stats = trace.stats
    if "sac" in stats:
        return sac.channel_of(trace)
    recorder = stats.get("kinemetrics_evt", {})
    stats.channel = recorder.get("chan_id") or stats.channel
    channel = seed_channel(trace)
    code = stats.channel.strip()
    if code.isdigit():
        channel.label = f"channel {code}"  # A bare number would pass for an azimuth.
    elif direction_of(code) == UNKNOWN and code[-1:] in ("N", "E", "Z"):
        channel.label = code[-1]
    unit = spell_unit(stats.get("ascii", {}).get("unit", ""))
    if is_unit(unit) and not unit.startswith("count"):
        channel.unit = unit
    elif recorder and recorder["chan_gain"] == 1 and channel.values.size:
        # ObsPy's factor takes g as 9.81 m/s^2.
        channel.values = (channel.values - channel.values.mean()) * stats.calib / 9.81
        channel.unit = "g"
    return channel
