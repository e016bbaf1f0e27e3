"""What reading a file costs beyond parsing its numbers, and cataloguing all of NGA-West2."""

import time
from dataclasses import replace

from husid.formats.reading import Reading, SourceFile
from husid.formats.waveforms.numbers import parse_floats
from husid.ingest.catalogue import build_catalogue
from husid.ingest.reader import read_bytes
from husid.settings.root import Settings
from tests.formats.waveforms.samples import at2, dyna, motion, read_one

RECORDS = 21_540


def seconds(work, repeats):
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def reading(name, data, last_header_line):
    settings = Settings()
    first = data.index(b"\n", data.index(last_header_line))
    parse = seconds(lambda: parse_floats(data, first), 1000)
    whole = seconds(
        lambda: read_bytes(data, settings.read.for_path(name), settings.flatfiles), 1000
    )
    print(
        f"{name}: {len(data) / whole / 1e6:.0f} MB/s, {whole / parse:.2f} times its parsing alone"
    )


def cataloguing():
    traces = {name: read_one(at2(motion(), name)).traces[0] for name in ("090", "180", "UP")}
    files = []
    for rsn in range(1, RECORDS + 1):
        for name, trace in traces.items():
            header = trace.header | {"event": f"Event {rsn // 40}", "station": f"Station {rsn}"}
            own = replace(trace, digest=f"{rsn}{name}", header=header)
            path = f"/data/RSN{rsn}_EVENT_STA{name}.AT2"
            files.append(SourceFile(path, own.digest, 1, [Reading("waveform", traces=[own])]))
    start = time.process_time()
    catalogue = build_catalogue(files, Settings())
    spent = time.process_time() - start
    print(f"{len(files):,} files into {len(catalogue.layouts):,} records: {spent:.1f} s")


if __name__ == "__main__":
    values = motion(npts=10_000)
    reading("AT2", at2(values), b"NPTS")
    reading("DYNA", dyna(values), b"DATA_TIMESTAMP")
    cataloguing()
