"""miniSEED, through ObsPy."""

import re

from husid.errors import InputError
from husid.formats.limits import check_samples
from husid.formats.waveforms.channel import (
    Channels,
    read_each,
)
from husid.formats.waveforms.obspy_traces import by_id, joined, read_stream, seed_channel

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
    return read_each(lambda pieces: seed_channel(joined(pieces)), by_id(read_stream(data, "MSEED")))
