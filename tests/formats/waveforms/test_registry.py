"""Every detector on every real file, and each file's peaks against its own header."""

import re
import struct

import numpy as np
import pytest

from husid.formats import archives
from husid.formats.events import read_events
from husid.formats.waveforms import plain, stationxml
from husid.formats.waveforms.registry import BINARY_FORMATS, TEXT_FORMATS
from tests.formats.waveforms.samples import G_IN_GAL, read_one

DETECTORS = {entry.name: entry.recognise for entry in (*BINARY_FORMATS, *TEXT_FORMATS)}
DETECTORS |= {"StationXML": stationxml.recognise, "archive": archives.archive_format}
BY_NAME = {
    r"\.gz$": "archive",
    r"\.xml$": "StationXML",
    r"\.csv$|HNN\.AT2$|N5435090|BRKHLZ": None,
    r"/peer/": "AT2",
    r"/esm/": "DYNA",
    r"/cosmos/": "COSMOS",
    r"/csmip/": "CSMIP",
    r"/geonet/": "GeoNet",
    r"/ki?k?net/": "K-NET",
    r"/miniseed/": "miniSEED",
    r"/sac/": "SAC",
}


def test_each_file_is_claimed_by_its_own_detector_alone(shared):
    paths = [path for path in (shared / "data").rglob("*") if path.is_file()]
    assert len(paths) > 800
    for path in paths:
        data, name = path.read_bytes(), f"/{path.relative_to(shared)}"
        expected = next(kind for pattern, kind in BY_NAME.items() if re.search(pattern, name))
        claims = [kind for kind, recognise in DETECTORS.items() if recognise(data)]
        assert claims == ([expected] if expected else []), name
        if expected is None:
            assert plain.recognise(data) == (path.suffix == ".AT2"), name


BY_ENDING = {
    r"\.(gz|zip)$": "archive",
    r"\.xml$": "StationXML",
    r"\.mseed$": "miniSEED",
    r"\.h5$": "ASDF",
    r"\.smc$": "SMC",
    r"\.e0a$": "USC",
    r"5522-1\.V1$": "BHRC",
    r"\.V[12]A$": "GeoNet",
    r"\.V[012]C$": "COSMOS",
    r"\.(V[12]|RAW)$": "CSMIP",
    r"\.(EW|NS|UD)2?$": "K-NET",
    r"\.ASC$|header\.txt$": "DYNA",
    r"\.AT2$|peer_e\.acc$": "AT2",
    r"\.(txt|dat|acc|000)$|plain-refused": "columns",
    r"\.(csv|md|xlsx)$": None,
}


@pytest.mark.parametrize("folder", ["raw", "cases", "databases"])
def test_each_detector_on_the_other_real_files(shared, folder):
    paths = [path for path in (shared / folder).rglob("*") if path.is_file()]
    assert len(paths) > 10
    for path in paths:
        data, name = path.read_bytes(), str(path.relative_to(shared))
        expected = next(kind for end, kind in BY_ENDING.items() if re.search(end, name, re.I))
        claims = [kind for kind, recognise in DETECTORS.items() if recognise(data)]
        claims = claims or ["columns"] * plain.recognise(data)
        assert claims == ([expected] if expected else []), name
        assert read_events(data) is None, name


@pytest.mark.parametrize(
    ("pattern", "line", "per_g", "digits"),
    [
        ("esm/*/*.ACC.ASC", rb"PGA_CM/S\^2: *(\S+)", G_IN_GAL, 6),
        ("esm/afad*/*", rb"PGA_CM/S\^2: *(\S+)", G_IN_GAL, 3),
        ("esm/itaca-1.1/*", rb"PGA_CM/S\^2: *(\S+)", G_IN_GAL, 3),
        ("other/k*net/*", rb"Max. Acc. \(gal\) *(\S+)", G_IN_GAL, 3),
        ("other/csmip/*.V2", rb"(?i)Peak acceleration = *(\S+)", G_IN_GAL, 3),
        ("other/cosmos/*", rb"Max = *(\S+) cm", G_IN_GAL, 3),
        ("other/geonet/*", rb"Acceleration: +peak +(\S+)", 10 * G_IN_GAL, 1),
    ],
)
def test_peaks_equal_the_headers(shared, pattern, line, per_g, digits):
    paths = sorted((shared / "data/waveforms").glob(pattern))
    assert paths
    for path in paths:
        data = path.read_bytes()
        reading = read_one(data, process=False)
        stated = [abs(float(peak)) for peak in re.findall(line, data)]
        peaks = [float(np.abs(samples).max()) * per_g for samples in reading.samples]
        # To the header's last digit, or to float32.
        assert peaks == pytest.approx(stated, abs=0.51 * 10**-digits, rel=2e-7), path
        assert not reading.warnings


def test_sac_peaks_equal_the_headers(shared):
    for path in sorted((shared / "data/waveforms/other/sac").iterdir()):
        data = path.read_bytes()
        (samples,) = read_one(data, unit="g", process=False).samples
        assert (samples.min(), samples.max()) == struct.unpack_from("<2f", data, 4)


def test_a_cut_channel_spares_those_before_it(shared):
    for name in ("csmip/ce36456p_CE36456.V2", "geonet/20180212_211557_WPWS_20.V2A"):
        data = (shared / "data/waveforms/other" / name).read_bytes()
        cut = read_one(data[: int(len(data) * 0.72)])
        assert cut.traces == read_one(data).traces[:2]
        assert "channel 3: truncated" in cut.warnings[0]
