"""Real files of CSMIP, COSMOS, GeoNet, SMC, USC and BHRC, against their own headers."""

import re

import numpy as np
import pytest
from pytest import approx

from husid.formats.waveforms import cosmos, csmip, geonet
from tests.formats.waveforms.samples import G_IN_GAL, inventory, read_one, refusal, written
from tests.formats.waveforms.test_networks import cosmos_v1, fields


@pytest.fixture
def load(shared):
    def content(pattern):
        (path,) = shared.glob(pattern)
        return path.read_bytes()

    return content


def peaks(data):
    reading = read_one(data, process=False)
    assert (reading.kind, reading.warnings) == ("waveform", []), reading.reason
    return [float(np.abs(samples).max()) for samples in reading.samples]


@pytest.mark.parametrize("name", ["CIWLT.RAW", "*HESPERIA.RAW", "LA116TH.RAW", "NP5220.V1"])
def test_csmip_v1(load, name):
    data = load(f"raw/records/*/{name}")
    stated = [abs(float(peak)) for peak in re.findall(rb"(?i)Max += +(\S+) g", data)]
    assert peaks(data) == approx(stated, abs=0.00051)
    cut = read_one(data[: int(len(data) * 0.9)], process=False)
    assert (len(cut.traces), "truncated" in cut.warnings[0]) == (2, True)


def test_csmip_v1_agrees_with_its_v2(load):
    raw = read_one(load("raw/records/*/NP5220.V1"), process=False)
    corrected = read_one(load("raw/processed/*/NP5220.V2"))
    for one, other in zip(raw.traces, corrected.traces, strict=True):
        assert (one.channel, one.start) == (other.channel, other.start)
        assert one.metadata["station_id"] == "NP.5220"
    # The vertical's peak is partly above the provider's low-pass corner.
    assert [abs(s).max() for s in raw.samples[:2]] == approx(
        [abs(s).max() for s in corrected.samples[:2]], rel=0.05
    )


def test_cosmos_v0_by_the_constants_of_its_header(load):
    data = load("raw/records/*/NCC032*")
    # The header's peak in counts less their mean, its microvolts a count, and its volts a g.
    assert peaks(data)[0] == approx((351785 + 8.685) * 1.324547e-6 / 3.3333, rel=1e-4)
    assert [t.channel for t in read_one(data, process=False).traces] == ["HNE", "HNN", "UP"]
    # Here the recorder's offset is 300 times the motion.
    assert max(peaks(load("raw/records/*/NP1795*"))) < 0.003


def test_cosmos_v0_without_constants_takes_stationxml(load):
    data = load("raw/records/*/NCC032*").replace(b"   3.333300", b"-999.000000")
    data = data.replace(b"C032.HNE.NC.01", b"TOP.HNE.XX.--")
    assert "StationXML" in refusal(data)
    xml = written(inventory({"HNE": (90, 0)}, gain=1e5), "STATIONXML")
    (samples,) = read_one(data, [xml], process=False).samples
    assert abs(samples).max() == approx(351785 / 1e5 / 9.80665, rel=1e-4)


@pytest.mark.parametrize(
    ("reader", "name", "velocity", "displacement"),
    [
        (csmip, "cases/*/MTWILSON.V2", 4.054, 0.315),
        (csmip, "cases/*/CHAN001.V2", 0.252, 0.017),
        (geonet, "data/waveforms/other/geonet/*", 0.165, 0.0131),
    ],
)
def test_the_providers_own_velocity_and_displacement(load, reader, name, velocity, displacement):
    channel = reader.read(load(name))[0]
    stated = abs(channel.peak_velocity), abs(channel.peak_displacement)
    assert stated == approx((velocity, displacement))
    found = abs(channel.velocity).max(), abs(channel.displacement).max()
    assert found == approx(stated, abs=0.00051)
    assert channel.velocity.size == channel.displacement.size == channel.values.size


def test_cosmos_gives_initial_values_or_whole_series(load):
    data = load("data/waveforms/other/cosmos/*")
    (channel,) = cosmos.read(data)
    assert (channel.initial_velocity, channel.initial_displacement) == (0.000807, -0.00512)
    velocity = data.replace(b"Corrected acceleration", b"Velocity data")
    velocity = velocity.replace(b"acceleration pts", b"velocity pts").replace(b"sec2(04", b"sec(05")
    (channel,) = cosmos.read(data + velocity)
    assert channel.velocity.tolist() == channel.values.tolist()


def test_geonets_mw_is_a_moment_magnitude(load):
    kaikoura = read_one(load("raw/processed/*/*THZ*")).traces[0].metadata
    assert (kaikoura["mag"], "mag_estimated" in kaikoura) == (7.82, False)
    assert read_one(load("data/waveforms/other/geonet/*")).traces[0].metadata["mag_estimated"]


def test_smc(load):
    for name, peak, label in (("0111a.smc", 104.4078, "360"), ("np01002*", 222.5194, "133")):
        data = load(f"cases/*/{name}")
        assert peaks(data) == approx([peak / G_IN_GAL], rel=5e-5)
        (trace,) = read_one(data).traces
        assert (trace.channel, trace.dt, trace.metadata["mag"]) == (label, 0.005, 7.1)
        assert "truncated" in refusal(data[:-200])
    assert read_one(data.replace(b"2 CORRECTED ACCELEROGRAM", b"3 VELOCITY")).kind == "companion"


def test_usc_and_bhrc(load):
    usc = read_one(load("cases/*/017m30lw.e0a"), process=False)
    # The header's RMS is 0.211 tenths of g.
    assert np.sqrt(np.mean(usc.samples[0] ** 2)) == approx(0.0211, rel=0.02)
    assert usc.traces[0].metadata["sta_lon"] == approx(-118.380, abs=1e-3)
    data = load("cases/*/5522-1.V1")
    bhrc = read_one(data, process=False)
    numbers = np.array(b" ".join(data.splitlines()[27:-1]).split(), float)
    assert bhrc.samples[0] == approx(numbers / 10, rel=1e-6)
    assert (bhrc.traces[0].dt, bhrc.traces[0].azimuth) == (0.005, 324)


def smc_with(data, changes):
    lines = data.decode().splitlines(keepends=True)
    integers = [int(text) for text in " ".join(lines[11:17]).split()]
    integers = [changes.get(at, value) for at, value in enumerate(integers, 1)]
    return "".join([*lines[:11], fields(integers, "10d", 8), *lines[17:]]).encode()


def test_sensors_on_structures_are_marked(load):
    def free_field(data):
        return read_one(data, process=False, unit="g", dt=0.01).traces[0].metadata.get("free_field")

    deck, smc, shelter = load("cases/*/CHAN004.V2"), load("cases/*/0111a.smc"), cosmos_v1("")
    lines = shelter.splitlines(keepends=True)
    lines[6] = lines[6][:64] + b"      11" + lines[6][72:]
    on_structures = [
        deck,
        b"".join(lines),
        shelter.replace(b"Rcrd start", b"Sta Chan 1: Location: 4th Floor\nRcrd start"),
        smc_with(smc, {19: 1, 25: 3}),
        smc_with(smc, {19: 3, 28: 2}),
        load("data/waveforms/other/geonet/*").replace(b"District Council", b"Council roof"),
        load("cases/*/ua0001.dat").replace(b"POINT: GROUND", b"POINT: ROOF"),
    ]
    in_the_open = [
        deck.replace(b"Deck: Near West Abutment", b"Free Field, east of deck"),
        shelter,
        smc,
        smc_with(smc, {19: 3, 28: 0}),
        load("cases/*/MTWILSON.V2"),
        load("cases/*/ua0001.dat"),
    ]
    assert [free_field(data) for data in on_structures] == [False] * 7
    assert [free_field(data) for data in in_the_open] == [None] * 6


def test_a_whole_file_in_another_layout_is_not_called_damaged(load):
    reason = refusal(load("cases/*/CHAN004.V2").replace(b"points of accel data", b"accelerations"))
    assert reason.endswith("such as plain columns")
