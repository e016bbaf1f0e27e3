"""Simulated records as the text of PEER's AT2 files and search report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_LEAST_EXPONENT = -30
_EXPONENTS = np.arange(_LEAST_EXPONENT, 10)
# A number is 15 bytes, put together from tables: formatting each in Python is 20 times as slow.
_FIELD = np.dtype([("sign", "S4"), ("high", "S3"), ("low", "S4"), ("exponent", "S4")])
_SIGN = np.array([b"   .", b"  -."])
_HIGH = np.array([b"%03d" % number for number in range(1000)])
_LOW = np.array([b"%04d" % number for number in range(10000)])
_EXPONENT = np.array([b"E%+03d" % number for number in _EXPONENTS])
_SCALE = 10.0 ** (7 - _EXPONENTS)

_MECHANISMS = {"SS": "strike slip", "NM": "Normal", "RV": "Reverse"}
_SEARCH_REPORT = """
 PEER Ground Motion Database, Time Series Search Report -- SIMULATED by Husid, not PEER's data


 -- Summary of PEER Ground Motion Database Search Criteria --
Damping Ratio:, 0.05
Component:, RotD50


 -- Summary of Metadata of Selected Records --
Result ID, Spectral Ordinate, Record Sequence Number, Mean Squared Error, Scale Factor, \
Tp-Pulse Period (sec), 5-75% Duration (sec), 5-95% Duration (sec), Arias Intensity (m/sec), \
Earthquake Name, Year, Station Name, Magnitude, Mechanism, Rjb (km), Rrup (km), Vs30 (m/sec), \
Lowest Useable Frequency (Hz), Initial-search Scale Factor, Horizontal-1 Acc. Filename, \
Horizontal-2 Acc. Filename, Vertical Acc. Filename
"""


def format_samples(samples: NDArray[np.float64]) -> bytes:
    r"""Five values a line in Fortran's E15.7, without the leading zero.

    >>> format_samples(np.array([-0.00025922374, 0.0, 0.99999999]))
    b'  -.2592237E-03   .0000000E+00   .1000000E+01\r\n'
    """
    size = np.abs(samples)
    size[size < 10.0**_LEAST_EXPONENT] = 0
    # The factor moves what would round up to 1.0000000 into the next decade.
    decade = np.log10(np.where(size > 0, size, 0.5) / 0.99999995)
    row = np.floor(decade).astype(np.intp) + (1 - _LEAST_EXPONENT)
    digits = np.rint(size * _SCALE[row]).astype(np.int32).clip(max=9_999_999)
    high = digits // 10000

    fields = np.empty(len(samples), _FIELD)
    fields["sign"] = _SIGN.take(samples < 0)
    fields["high"] = _HIGH.take(high)
    fields["low"] = _LOW.take(digits - 10000 * high)
    fields["exponent"] = _EXPONENT.take(row)

    whole = len(samples) - len(samples) % 5
    lines = np.empty(whole // 5, [("values", "S75"), ("end", "S2")])
    lines["values"], lines["end"] = fields[:whole].view("S75"), b"\r\n"
    rest = fields[whole:].tobytes()
    return lines.tobytes() + (rest + b"\r\n" if rest else b"")


def channels(record: Mapping[str, Any]) -> tuple[str, str, str]:
    """The labels of H1, H2 and the vertical."""
    return f"{record['azimuth']:03d}", f"{record['azimuth'] + 90:03d}", "UP"


def file_names(record: Mapping[str, Any]) -> list[str]:
    """The names of the three files, as PEER would make them."""
    stem = f"RSN{record['rsn']}_{record['event_id']}_{record['station_id']}"
    return [f"{stem}{label:->3}.AT2" for label in channels(record)]


def format_at2(record: Mapping[str, Any], channel: str, samples: NDArray[np.float64]) -> bytes:
    """One AT2 file."""
    year, month, day = map(int, record["event_time"][:10].split("-"))
    step = f"{record['dt']:.4f}".lstrip("0")
    header = (
        "PEER NGA STRONG MOTION DATABASE RECORD FORMAT: SIMULATED BY HUSID, NOT A RECORDING\r\n"
        f"{record['event_name']}, {month}/{day}/{year}, {record['station_name']}, {channel}\r\n"
        "ACCELERATION TIME SERIES IN UNITS OF G\r\n"
        f"NPTS={len(samples):7d}, DT={step:>8} SEC,\r\n"
    )
    return header.encode() + format_samples(samples)


def format_search_results(table: pd.DataFrame) -> str:
    """`_SearchResults.csv`. As in PEER's, durations and `arias` are the larger horizontal's."""
    lines = []
    for number, row in enumerate(table.to_dict("records"), 1):
        larger = np.exp(abs(row["split"]))
        cells = (
            f"{number}, RotD50, {row['rsn']}, -, 1.0, -",
            f"{row['RSD575'] * larger:.1f}, {row['RSD595'] * larger:.1f}, {row['arias']:.1f}",
            f'"{row["event_name"]}", {row["event_time"][:4]}, "{row["station_name"]}"',
            f"{row['mag']}, {_MECHANISMS[row['mechanism']]}, {row['rjb']}, {row['rrup']}",
            f"{row['vs30']}, {row['lowest_usable_freq']}, 1.0",
            *file_names(row),
        )
        lines.append(", ".join(cells) + "\n")
    return _SEARCH_REPORT + "".join(lines) + "\n"
