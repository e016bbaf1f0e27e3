"""Real records and their providers' values, read without Husid's readers."""

import csv
import re
from typing import NamedTuple

import numpy as np

from husid.measures.record import measure_columns, measure_record
from husid.records import Layout, Span, Trace


class Download(NamedTuple):
    """A record of a PEER download. `published` is its row of the search results."""

    name: str
    folder: str
    traces: dict
    dts: dict
    published: dict
    spectra: dict


def common_span(traces):
    if "h1" in traces and "h2" in traces:
        return Span(0, 0, min(len(traces["h1"]), len(traces["h2"])))
    return None


def layout_of(traces, dts, span):
    return Layout("test", {c: Trace(c, len(a), dts[c]) for c, a in traces.items()}, span)


def measured(traces, dts, span, settings):
    """Husid's values by column."""
    values = measure_record(layout_of(traces, dts, span), traces, settings)
    return dict(zip(measure_columns(settings), values, strict=True))


def read_at2(path):
    *header, body = path.read_text().split("\n", 4)
    return np.array(body.split(), np.float32), float(re.search(r"DT=\s*([\d.]+)", header[3])[1])


def read_dyna(path):
    """The header, and the columns of numbers."""
    lines = path.read_text().splitlines()
    header = dict(map(str.strip, line.split(":", 1)) for line in lines if ":" in line)
    return header, np.loadtxt([line for line in lines if ":" not in line], unpack=True)


def _table(rows, title):
    start = next(at for at, row in enumerate(rows) if row and title in row[0]) + 1
    stop = next((at for at in range(start, len(rows)) if not any(rows[at])), len(rows))
    return [dict(zip(rows[start], row, strict=False)) for row in rows[start + 1 : stop]]


def peer_records(shared):
    """Each record of the five downloads, with PEER's spectra by component."""
    for folder in sorted((shared / "data/waveforms/peer").glob("download-[a-e]")):
        lines = (folder / "_SearchResults.csv").read_text().splitlines()
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, skipinitialspace=True)]
        unscaled, scaled = _table(rows, "-- Unscaled Horizontal"), _table(rows, "-- Scaled Spectra")
        for row in _table(rows, "-- Summary of Metadata"):
            rsn = row["Record Sequence Number"]
            traces, dts, spectra = {}, {}, {}
            for name, label in (("h1", "Horizontal-1"), ("h2", "Horizontal-2"), ("v", "Vertical")):
                if (path := folder / row[f"{label} Acc. Filename"]).is_file():
                    traces[name], dts[name] = read_at2(path)
                if name != "v":
                    spectra[name] = np.array(
                        [r[f"RSN-{rsn} {label} pSa (g)"] for r in unscaled], float
                    )
            if row["Spectral Ordinate"] == "RotD50":
                rotd50 = np.array([r[f"RSN-{rsn} RotD50 pSa (g)"] for r in scaled], float)
                spectra["rotd50"] = rotd50 / float(row["Scale Factor"])
            yield Download(f"RSN{rsn}", folder.name, traces, dts, row, spectra)
