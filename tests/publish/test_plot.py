import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

from husid.errors import UsageError
from husid.publish import style
from husid.publish.figures.outliers import outlier_traces
from husid.publish.record_plot import record_figure
from husid.records import Record, Trace
from husid.settings.measures import MeasureSettings
from husid_flows.commands.plot import plot
from tests.build import database


def texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_files_and_release_give_one_picture_with_the_released_numbers(
    cli, simulated, simulated_data, simulated_out, tmp_path
):
    plot(list(map(str, simulated_data.glob("*/RSN900001_*"))), out=tmp_path / "files.svg")
    cli("plot", simulated_out, "--record", "RSN900001", "--out", tmp_path / "release.svg")
    row = simulated.flatfile.iloc[0]
    for name in ("files.svg", "release.svg"):
        shown = texts(tmp_path / name)
        assert "RSN900001 (simulated)" in shown
        for component in ("h1", "h2", "v"):
            title = next(text for text in shown if text.startswith(f"{component.upper()} ("))
            assert f"D5-95 {row[f'RSD595_{component}']:.2f} s" in title


def test_several_records_need_a_choice(simulated_data):
    with pytest.raises(UsageError, match="RSN900001, RSN900002"):
        plot(list(map(str, simulated_data.glob("*/RSN90000[12]_*"))))


def test_windows_of_a_box_are_where_arithmetic_puts_them():
    samples = np.zeros(2001, dtype=np.float32)
    samples[500:1500] = 0.1
    record = Record("box", {"h1": Trace("", 2001, 0.01)}, samples={"h1": samples})
    trace = record_figure(record, MeasureSettings(periods=[1.0])).axes[0]
    edges = [(p.get_x(), p.get_x() + p.get_width()) for p in trace.patches]
    np.testing.assert_allclose(edges, [(5.5, 12.5), (12.5, 14.5)], atol=0.01)
    np.testing.assert_allclose(trace.lines[-1].get_xdata(), [5, 14.99])


@pytest.mark.parametrize("periods", [[], [0.5]])
def test_a_still_vertical_with_an_odd_name_is_drawn(tmp_path, periods):
    record = Record("$a_{$ <b>\x01", {"v": Trace("", 2, 0.01)})
    record = dataclasses.replace(record, samples={"v": np.zeros(2, dtype=np.float32)})
    with style.house_style():
        style.save(record_figure(record, MeasureSettings(periods=periods)), tmp_path / "v.svg")
    assert "$a_{$ <b>" in [text.strip() for text in texts(tmp_path / "v.svg")]


def test_the_trace_of_an_outlying_record_is_drawn(tmp_path, monkeypatch):
    usual = database.samples_of
    monkeypatch.setattr(
        database, "samples_of", lambda n, *rest: usual(n, *rest) * (1e-3 if n == 7 else 1)
    )
    release = database.Database(tmp_path, range(1, 31)).build().release
    (outlier,) = release.table("outliers").itertuples()
    with style.house_style():
        (axes,) = outlier_traces(release).figure.axes
    assert axes.get_title("left") == f"RSN7: z {outlier.z:+.1f} in PGA"
