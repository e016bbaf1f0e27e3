"""CSMIP, COSMOS and GeoNet layouts of which there is no real sample, as simulated files."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from tests.formats.waveforms.samples import motion, read_one

G = 9.80665
VALUES = motion()
START = datetime(2018, 8, 9, 2, 33, 0, 500000, UTC).timestamp()


def fields(values, layout, per_line):
    rows = (values[first : first + per_line] for first in range(0, len(values), per_line))
    return "".join("".join(format(value, layout) for value in row) + "\n" for row in rows)


def cosmos_v1(start):
    integers, reals = np.full(100, -999), np.full(100, -999.0)
    integers[53], reals[61], reals[63] = 360, 10.0, 0.2
    return (
        "Uncorrected acceleration  (Format v01.20 with 13 text lines) Src: simulated\n"
        "Origin: To be determined\n"
        "Statn No: 05- 99999 Code:CE-99999  CGS  Hill Top\n"
        f"Rcrd start time: {start} UTC (Q=5)\n"
        " 100 Integer-header values follow on  10 lines, Format= (10I8)\n"
        f"{fields(integers, '8d', 10)}"
        " 100 Real-header values follow on  17 lines, Format= (6F13.6)\n"
        f"{fields(reals, '13.6f', 6)}"
        "     400 acceleration pts, approx   4 secs, units=g.     (02)Format=(8f9.6)\n"
        f"{fields(VALUES, '9.6f', 8)}End-of-data\n"
    ).encode()


@pytest.mark.parametrize("start", ["2018/08/09 02:33:00.500", "8/ 9/2018, 02:33:  .5"])
def test_cosmos_v1_as_usgs_and_cgs_write_it(start):
    reading = read_one(cosmos_v1(start), process=False)
    (trace,) = reading.traces
    assert (trace.dt, trace.azimuth, trace.start) == (0.01, 360, START)
    assert reading.samples[0] == approx(VALUES, abs=1e-6)
    assert read_one(cosmos_v1(start)).traces[0].metadata["processing"] == "husid"


def test_csmip_v2_of_another_networks_station():
    text = (
        "Corrected accelerogram   123.XX.TOP.--.HN      Chan  1:  90 Deg     from\n"
        "123.XX.TOP.--.HN         Start time:  8/ 9/18, 02:33:  .5 UTC (GPS)\n"
        "Station Id. TOP     34.500N, 117.250W\nHill Top\nChan  1:  90 Deg\n"
        "   400 points of accel data equally spaced at  .010 sec, in cm/sec2. (8f10.5)\n"
    )
    reading = read_one((text + fields(VALUES * G * 100, "10.5f", 8)).encode())
    (trace,) = reading.traces
    assert (trace.metadata["station_id"], trace.metadata["sta_lon"]) == ("XX.TOP", -117.25)
    assert trace.start == START
    assert reading.samples[0] == approx(VALUES, abs=1e-6)


def test_geonet_v1a():
    numbers = np.zeros((10, 10))
    numbers[0, :6], numbers[5, :2], numbers[6, 5] = (2018, 8, 9, 2, 33, 10), (41.5, 174.25), 0.01
    lines = ["Uncorrected accelerogram 20180809_023301_TOPS_20 GNS Science", "Site TOPS", "Hill"]
    lines += ["Number of points  400", "Component N40W", "Acceleration:  Peak  1961.3 mm/s/s"]
    header = "\n".join(lines + ["unused"] * 10) + "\n" + fields(numbers.ravel(), "8.2f", 10)
    data = (header + fields(VALUES * G * 1000, "8.1f", 10)).encode()
    reading = read_one(data, process=False)
    (trace,) = reading.traces
    assert (trace.dt, trace.channel, trace.metadata["sta_lat"]) == (0.01, "N40W", -41.5)
    assert reading.samples[0] == approx(VALUES, abs=1e-5)
    assert read_one(data).traces[0].metadata["processing"] == "husid"
