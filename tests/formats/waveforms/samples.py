"""Small simulated waveform files, and a short way to read them."""

import io
import tarfile
import warnings
import zipfile

import numpy as np

from husid.ingest.reader import read_bytes
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.read import ReadOptions

G_IN_GAL = 980.665


def motion(seed=0, npts=400):
    """Smooth, shaped noise with a peak of 0.2 g."""
    noise = np.random.default_rng(seed).normal(size=npts + 8)
    shaped = np.convolve(noise, np.hanning(9), "valid") * np.hanning(npts + 2)[1:-1]
    return 0.2 * shaped / np.abs(shaped).max()


def at2_body(values):
    rows = (values[first : first + 5] for first in range(0, len(values), 5))
    return "".join("".join(f"{value:15.7E}" for value in row) + "\n" for row in rows)


def at2(values, component="90", *, station="Hill Top", event="Testville, 2/9/1971", dt=0.01):
    return (
        "PEER NGA STRONG MOTION DATABASE RECORD\n"
        f"{event}, {station}, {component}\n"
        "ACCELERATION TIME SERIES IN UNITS OF G\n"
        f"NPTS= {len(values):6d}, DT= {dt:7.4f} SEC\n{at2_body(values)}"
    ).encode()


def dyna_header(values, **changes):
    return {
        "EVENT_NAME": "TESTVILLE",
        "EVENT_ID": "XX-2020-0001",
        "EVENT_DATE_YYYYMMDD": "20200304",
        "EVENT_TIME_HHMMSS": "050607",
        "MAGNITUDE_W": "6.1",
        "MAGNITUDE_L": "5.9",
        "FOCAL_MECHANISM": "NF",
        "NETWORK": "XX",
        "STATION_CODE": "TOP",
        "LOCATION": "",
        "VS30_M/S": "420",
        "EPICENTRAL_DISTANCE_KM": "12.5",
        "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS": "20200304_050600.000",
        "SAMPLING_INTERVAL_S": "0.010000",
        "NDATA": str(len(values)),
        "STREAM": "HNE",
        "UNITS": "cm/s^2",
        "PGA_CM/S^2": f"{np.abs(values).max() * G_IN_GAL:.6f}",
        "LOW_CUT_FREQUENCY_HZ": "0.080",
        "DATA_TYPE": "ACCELERATION",
        "PROCESSING": "manual",
        "DATA_TIMESTAMP_YYYYMMDD_HHMMSS": "20200305_000000.000",
    } | changes


def dyna(values, **changes):
    header = "".join(f"{key}: {value}\n" for key, value in dyna_header(values, **changes).items())
    return (header + "".join(f"{value * G_IN_GAL:.6f}\n" for value in values)).encode()


def table(*columns, separator=" ", names=""):
    rows = (separator.join(f"{value:.7f}" for value in row) for row in zip(*columns, strict=True))
    return (names + "\n".join(rows) + "\n").encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            if content is None:
                entry.type, entry.linkname = tarfile.SYMTYPE, "two.AT2"
            entry.size = len(content or b"")
            archive.addfile(entry, io.BytesIO(content or b""))
    return buffer.getvalue()


def obspy_trace(data, channel="HNE", start=0.0, dt=0.01):
    from obspy import Trace, UTCDateTime

    codes = {"network": "XX", "station": "TOP", "channel": channel}
    return Trace(data, codes | {"delta": dt, "starttime": UTCDateTime(2020, 3, 4) + start})


def written(content, name):
    """The bytes of an ObsPy trace, stream or inventory in one of ObsPy's formats."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        content.write(buffer, format=name)
    return buffer.getvalue()


def on_disk(trace, name, folder):
    """As `written`, for the formats that ObsPy writes only to a path."""
    with warnings.catch_warnings(action="ignore"):
        trace.write(str(folder / "trace"), format=name)
    return (folder / "trace").read_bytes()


def inventory(channels, gain=1e6, unit="M/S**2"):
    """A station whose `channels` have an azimuth and a dip each, and a flat response."""
    from obspy.core.inventory import Channel, Inventory, Network, Response, Station

    response = Response.from_paz([], [], gain, input_units=unit, output_units="COUNTS")
    response.instrument_sensitivity.value = gain
    entries = [
        Channel(code, "", 45, 10, 0, 0, azimuth=azimuth, dip=dip, response=response)
        for code, (azimuth, dip) in channels.items()
    ]
    return Inventory([Network("XX", [Station("TOP", 45, 10, 0, entries)])])


def read_all(data, inventories=(), **options):
    return read_bytes(data, ReadOptions(**options), FlatfileSettings(), inventories)


def read_one(data, inventories=(), **options):
    (reading,) = read_all(data, inventories, **options)
    return reading


def samples_of(data, inventories=(), **options):
    reading = read_one(data, inventories, **options)
    assert reading.kind == "waveform", reading.reason
    (samples,) = reading.samples
    return samples


def refusal(data, inventories=(), **options):
    reading = read_one(data, inventories, **options)
    assert reading.kind == "rejected"
    return reading.reason
