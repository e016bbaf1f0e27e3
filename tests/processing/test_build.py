"""Raw records through a build: what is redone, what is stored, and what the rules make of flags."""

import shutil

import numpy as np
import pandas as pd
import pytest

import husid
from husid.build import publish
from husid.build.pipeline import build
from husid.publish import style
from husid.publish.figures.quality import flag_counts, worst_records
from husid.publish.record_plot import record_figure
from husid.settings.load import load_settings
from husid.settings.measures import MeasureSettings
from husid.store.gc import collect_garbage
from husid.store.output import Output
from husid.store.verify import verify_output
from tests.build.database import QUICK, assert_same_numbers, no_figures

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

CUT, LATE = "20190706_031923.CI.MPM.00", "19940117_123055.CE.14403.00"


class Network:
    """Three raw records and their catalogue."""

    def __init__(self, shared, root):
        self.root, self.data = root, root / "data"
        self.data.mkdir()
        for pattern in ("ci38457511/CI.MPM*", "ci3144585/*", "nz20120901/*"):
            for path in (shared / "raw/records").glob(pattern):
                shutil.copyfile(path, self.data / path.name)
        self.events = pd.read_csv(shared / "raw/events.csv", index_col="event_id")
        self.batches = []

    def mapper(self, work, jobs, label):
        self.batches += [len(job) for job in jobs if label == "Processing records"]
        return list(map(work, jobs))

    def build(self, out="out", **sections):
        self.events.to_csv(self.data / "events.csv")
        self.batches.clear()
        paths = {"sources": [str(self.data)], "out": str(self.root / out)}
        return build(load_settings(None, QUICK | paths | sections), self.mapper)


@pytest.fixture
def network(shared, tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "render_report", no_figures)
    return Network(shared, tmp_path)


def test_a_changed_catalogue_redoes_its_records_and_lost_work_is_restored(network):
    first = network.build().release
    assert sum(network.batches) == 3
    network.events.loc["ci3144585", "mag"] = 5.0
    second = network.build()
    assert (sum(network.batches), second.files_parsed, second.records_measured) == (1, 1, 1)
    row = second.release.flatfile.set_index("record_id").loc[LATE]
    assert (row["highpass"], row["corners_from"]) == (0.28, "magnitude")
    assert row["lowest_usable_freq_estimated"]
    assert any("by magnitude" in note for note in first.manifest["notes"]["ingest"])
    assert_same_numbers(second.release, network.build("cold").release)

    output = Output(network.root / "out")
    collect_garbage(output, keep=1)
    segment = second.release.table("waveforms").query("record_id == @CUT")["segment"].iloc[0]
    shutil.rmtree(network.root / f"out/waveforms/{segment}.zarr")
    assert not network.build().published
    assert sum(network.batches) >= 1
    assert verify_output(output, sources=True) == {"v2": []}


def test_an_unfit_record_is_excluded_drawn_and_can_be_overruled(network):
    release = network.build().release
    (entry,) = release.table("exclusions").itertuples()
    assert (entry.record_id, entry.rule) == (CUT, "poor_quality")
    assert "cut_short" in entry.detail
    counts = {row["flag"]: (row["records"], row["unfit"]) for row in flag_counts(release)}
    assert counts == {"late_trigger": (1, 0), "cut_short": (1, 1)}

    stored, (direct,) = (
        release.record(CUT),
        (r for r in husid.read(network.data) if r.record_id == CUT),
    )
    np.testing.assert_array_equal(stored.samples["h1"], direct.samples["h1"])
    np.testing.assert_array_equal(stored.raw_samples["h2"], direct.raw_samples["h2"])
    with style.house_style():
        assert worst_records(release).figure.axes[0].get_title("left").startswith(CUT)
        figure = record_figure(stored, MeasureSettings(periods=[1.0]))
    assert any(text.get_text().startswith("Unfit: cut_short") for text in figure.texts)
    legend = {text.get_text() for text in figure.legends[0].texts}
    assert {"Noise window", "Signal window", "Noise", "Filter corners"} <= legend

    verdicts = {CUT: "fit", LATE: "unfit", "nobody": "fit"}
    release = network.build(selection={"overrule": verdicts}).release
    assert not network.batches
    (entry,) = release.table("exclusions").itertuples()
    assert entry.record_id == LATE
    assert entry.detail.count("unfit by the settings") == 1
    row = release.flatfile.set_index("record_id").loc[CUT]
    assert (row["selected"], row["poor_quality"], row["flags"]) == (True, False, "cut_short")
    assert "nobody" in release.manifest["notes"]["select"][-1]


def test_two_sensors_at_one_place_that_disagree_are_both_flagged(shared, tmp_path):
    import obspy

    folder = shared / "raw/records/uw61251926"
    for name in ("UW.SP2.xml", "UW.SP2..ENE.mseed", "UW.SP2..ENN.mseed"):
        shutil.copyfile(folder / name, tmp_path / name)
    # The seismometer's sound north channel stands in for its dead east one.
    for gain, flagged in ((1, False), (3, True)):
        (trace,) = obspy.read(folder / "UW.SP2..BHN.mseed")
        trace.data *= gain
        for channel in ("BHE", "BHN"):
            trace.stats.channel = channel
            trace.write(tmp_path / f"{channel}.mseed")
            trace.data = -trace.data
        table = husid.measure([tmp_path, shared / "raw/events.csv"], periods=[])
        assert table["flags"].eq("gain_conflict").tolist() == [flagged] * 2
        assert not table["poor_quality"].any()
