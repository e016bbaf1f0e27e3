"""miniSEED, through ObsPy."""

import re
from collections import defaultdict
from typing import Any

from husid.errors import InputError
from husid.formats.limits import check_samples
from husid.formats.waveforms.channel import (
    Channel,
    Channels,
    Companion,
    read_each,
)
from husid.formats.waveforms.obspy_traces import read_stream, seed_channel

_MINISEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x07\x08].|.[\x07\x08])", re.DOTALL)


def recognise(data: bytes) -> bool:
    """Whether the file opens with a SEED data record: number, quality, codes and year."""
    return bool(_MINISEED.match(data))


def read(data: bytes) -> Channels:
    """Every channel of the file. One with a gap is refused."""
    headers = [trace.stats for trace in read_stream(data, "MSEED", headonly=True)]
    # ObsPy drops an incomplete last record without a word.
    if len(data) % min(stats.mseed.record_length for stats in headers):
        raise InputError("truncated inside a miniSEED record; download it again")
    check_samples(max(stats.npts for stats in headers))
    pieces = defaultdict(list)
    for trace in read_stream(data, "MSEED"):
        pieces[trace.id].append(trace)
    return read_each(_joined, (pieces[seed_id] for seed_id in sorted(pieces)))


def _joined(pieces: list[Any]) -> Channel:
    from obspy import Stream

    if not pieces[0].stats.sampling_rate or pieces[0].data.dtype.kind not in "if":
        raise Companion("a log channel")
    # This method joins only pieces that abut or repeat each other, and never fills a gap.
    joined = Stream(pieces).merge(method=-1) if len(pieces) > 1 else pieces
    if len(joined) != 1:
        raise InputError(f"{pieces[0].id} has gaps or overlaps; request it again, or mend it")
    return seed_channel(joined[0])
