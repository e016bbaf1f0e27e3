"""The formats that ObsPy and pyasdf write, with known content."""

import pickle
import re

import numpy as np
import pytest
from obspy import Stream

from tests.formats.waveforms.samples import (
    G_IN_GAL,
    dyna,
    dyna_header,
    inventory,
    motion,
    obspy_trace,
    on_disk,
    read_one,
    refusal,
    samples_of,
    written,
)

VALUES = motion(npts=3000) - motion(npts=3000).mean()
COUNTS = np.rint(VALUES * 9.80665 * 1e6 + 5000).astype(np.int32)


def stationxml(channels=None, **options):
    return written(inventory(channels or {"HNE": (90, 0)}, **options), "STATIONXML")


@pytest.mark.parametrize("name", ["MSEED", "SAC"])
def test_counts_need_stationxml_whatever_the_unit_option(name):
    data = written(obspy_trace(COUNTS), name)
    assert "StationXML" in refusal(data, unit="nm/s2")
    assert "inventories" in read_one(data).depends
    assert "StationXML" in refusal(data, [stationxml({"HNN": (0, 0)})])
    np.testing.assert_allclose(samples_of(data, [stationxml()], process=False), VALUES, atol=2e-7)


def test_stationxml_is_an_inventory_and_must_agree_with_itself():
    data = written(obspy_trace(COUNTS), "MSEED")
    assert read_one(stationxml()).kind == "inventory"
    xml = stationxml()
    wide = xml.decode().replace("UTF-8", "UTF-16").encode("utf-16")
    assert read_one(wide).payload == read_one(xml).payload
    assert "damaged" in refusal(stationxml()[:-40])
    assert "disagree" in refusal(data, [stationxml(), stationxml(gain=2e6)])
    assert "dips 35" in refusal(data, [stationxml({"HNE": (90, 35)})])


def test_a_seismometer_is_differentiated():
    time = np.arange(12000) * 0.01
    velocity = 0.01 * np.sin(2 * np.pi * 2 * time) * np.hanning(len(time))
    data = written(obspy_trace(np.rint(velocity * 1e8).astype(np.int32), "HHE"), "MSEED")
    samples = samples_of(data, [stationxml({"HHE": (90, 0)}, gain=1e8, unit="M/S")])
    assert np.abs(samples).max() == pytest.approx(0.01 * 2 * np.pi * 2 / 9.80665, rel=5e-3)


@pytest.mark.parametrize("name", ["MSEED", "SAC"])
def test_physical_values_need_their_unit(name):
    data = written(obspy_trace(VALUES.astype(np.float32)), name)
    assert "--unit" in refusal(data, [stationxml()])
    np.testing.assert_allclose(samples_of(data, unit="g", process=False), VALUES, rtol=1e-6)


def test_sac_velocity_is_a_companion():
    trace = obspy_trace(VALUES.astype(np.float32))
    trace.stats.sac = {"idep": 7}
    assert read_one(written(trace, "SAC"), unit="g").kind == "companion"


def test_a_gap_costs_only_its_channel():
    pieces = [obspy_trace(COUNTS[:1000], "HNZ"), obspy_trace(COUNTS[1100:], "HNZ", start=11)]
    data = written(Stream([obspy_trace(COUNTS), *pieces]), "MSEED")
    reading = read_one(data, [stationxml({"HNE": (90, 0), "HNZ": (0, -90)})])
    assert [trace.channel for trace in reading.traces] == ["HNE"]
    assert "gaps" in reading.warnings[0]


@pytest.mark.parametrize("name", ["MSEED", "SAC"])
@pytest.mark.parametrize("cut", [100, 1024])
def test_cut_files_are_refused(name, cut):
    assert "truncated" in refusal(written(obspy_trace(COUNTS), name)[:-cut], [stationxml()])


def test_esm_asdf_equals_its_ascii(tmp_path):
    pyasdf = pytest.importorskip("pyasdf")
    with pyasdf.ASDFDataSet(str(tmp_path / "esm.h5"), mode="w") as dataset:
        for tag, kind in (("00_hne_acc_mp", "ACCELERATION"), ("00_hne_vel_mp", "VELOCITY")):
            dataset.add_waveforms(obspy_trace(np.round(VALUES * G_IN_GAL, 6)), tag)
            header = dyna_header(VALUES, DATA_TYPE=kind)
            parameters = {re.sub(r"\W", "_", key.lower()): value for key, value in header.items()}
            parameters["magnitude_w"] = 6.1
            dataset.add_auxiliary_data(np.zeros(1), "Headers", f"XX_TOP/{tag}", parameters)
    data = (tmp_path / "esm.h5").read_bytes()
    reading, text = read_one(data), read_one(dyna(VALUES))
    assert [trace.metadata for trace in reading.traces] == [text.traces[0].metadata]
    np.testing.assert_allclose(reading.samples, text.samples, rtol=3e-7)
    assert "truncated" in refusal(data[: len(data) // 2])


def test_other_asdf_uses_the_stationxml_inside(tmp_path):
    pyasdf = pytest.importorskip("pyasdf")
    with pyasdf.ASDFDataSet(str(tmp_path / "raw.h5"), mode="w") as dataset:
        dataset.add_waveforms(obspy_trace(COUNTS), "raw_recording")
        dataset.add_stationxml(inventory({"HNE": (90, 0)}))
    samples = samples_of((tmp_path / "raw.h5").read_bytes(), process=False)
    np.testing.assert_allclose(samples, VALUES, atol=2e-7)


def test_sac_7_with_its_footer():
    six = written(obspy_trace(VALUES.astype(np.float32)), "SAC")
    seven = six[:304] + (7).to_bytes(4, "little") + six[308:] + np.full(22, 0.01).tobytes()
    np.testing.assert_array_equal(samples_of(seven, unit="g"), samples_of(six, unit="g"))
    assert "truncated" in refusal(seven[:-400], unit="g")


@pytest.mark.parametrize("name", ["GSE2", "SLIST", "TSPAIR", "SACXY", "SH_ASC", "AH"])
def test_obspys_other_formats(tmp_path, name):
    data = on_disk(obspy_trace(COUNTS), name, tmp_path)
    assert read_one(data).format == name
    # Some of these formats have no place for the network.
    inventories = [stationxml(), stationxml().replace(b'code="XX"', b'code=""')]
    np.testing.assert_allclose(samples_of(data, inventories, process=False), VALUES, atol=2e-7)
    assert read_one(data[: len(data) // 2], inventories).kind == "rejected"


@pytest.mark.parametrize("name", ["SEGY", "SU", "GCF"])
def test_formats_without_a_mark(tmp_path, name):
    counts = name == "GCF"
    data = on_disk(obspy_trace(COUNTS if counts else VALUES.astype(np.float32)), name, tmp_path)
    reading = read_one(data, unit="g", process=False)
    assert reading.format == name
    if counts:
        assert "StationXML" in reading.reason
    else:
        np.testing.assert_allclose(reading.samples[0], VALUES, atol=1e-6)


def test_slist_states_its_unit(tmp_path):
    trace = obspy_trace(VALUES * 9.80665)
    trace.stats.ascii = {"unit": "m/s**2"}
    np.testing.assert_allclose(
        samples_of(on_disk(trace, "SLIST", tmp_path), process=False), VALUES, atol=1e-7
    )


def test_a_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    for protocol in (0, 2, 5):
        data = pickle.dumps([Stream([obspy_trace(COUNTS)]), Marker()], protocol)
        assert read_one(data).kind == "rejected"
    assert "pickle" in refusal(data)
    assert not (tmp_path / "loaded").exists()


def workspace(folder, steps, parameters="{}"):
    import h5py

    with h5py.File(folder / "workspace.h5", "w") as root:
        root.attrs["file_format"] = "ASDF"
        for label, values in (("unprocessed", COUNTS), ("default", VALUES * G_IN_GAL / 2)):
            trace = root.create_dataset(
                f"Waveforms/XX.TOP/XX.TOP..HNE__a__b__q1_{label}", data=values
            )
            trace.attrs.update(sampling_rate=100.0, starttime=1583280000 * 10**9)
        for path, text in {
            "Waveforms/XX.TOP/StationXML": stationxml().decode(),
            "Provenance/XX.TOP..HNE_q1_default": steps,
            "AuxiliaryData/TraceProcessingParameters/XX.TOP/XX.TOP..HNE_q1_default": parameters,
        }.items():
            root[path] = np.frombuffer(text.encode(), np.int8)
    return (folder / "workspace.h5").read_bytes()


def test_a_workspace_gives_units_and_corners_by_its_provenance(tmp_path):
    steps = (
        "<seis_prov:output_units>cm/s^2</seis_prov:output_units></prov:activity>"
        "<prov:type>seis_prov:highpass_filter</prov:type>"
        '<seis_prov:corner_frequency xsi:type="xsd:double">0.04</seis_prov:corner_frequency>'
    )
    reading = read_one(workspace(tmp_path, steps), process=False, unit="g")
    processed, raw = reading.traces
    np.testing.assert_allclose(reading.samples, [VALUES / 2, VALUES], atol=2e-7)
    assert (processed.header["version"], raw.header["version"]) == ("automatic", "raw")
    assert (processed.metadata["highpass"], processed.metadata["event_id"]) == (0.04, "q1")
    for unfinished in workspace(tmp_path, "detrend"), workspace(tmp_path, steps, '{"failure": 1}'):
        assert read_one(unfinished, process=False, unit="g").traces == [raw]
