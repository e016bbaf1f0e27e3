"""Panels, against Matplotlib's own axes."""

import io

import numpy as np
import pytest
from matplotlib.axes import Axes
from matplotlib.image import imread

from husid.publish import style

CHANGES = {
    "plain": lambda axes: None,
    "log": lambda axes: style.log_axis(axes, "x", [0.02, 300]),
    "minor ticks": lambda axes: axes.set_yscale("log"),
    "inverted": lambda axes: axes.invert_yaxis(),
    "no grid": lambda axes: axes.grid(False),
    "no numbers": lambda axes: axes.tick_params(labelleft=False),
    "named ticks": lambda axes: axes.set_xticks([1, 50], ["one", "fifty"], rotation=30),
    "offset": lambda axes: axes.set_ylim(0, 3e12),
}


def pixels(change):
    with style.house_style():
        figure, [[axes]] = style.panels(1, 1)
        axes.plot([0.1, 4, 90], [3, 1, 7])
        axes.set(xlabel="Distance", ylabel="Duration")
        change(axes)
        figure.savefig(buffer := io.BytesIO(), format="png")
    return imread(io.BytesIO(buffer.getvalue()))


@pytest.mark.parametrize("name", CHANGES)
def test_a_panel_looks_as_plain_axes_do(monkeypatch, name):
    found = pixels(CHANGES[name])
    monkeypatch.setattr(style, "Panel", Axes)
    np.testing.assert_allclose(found, pixels(CHANGES[name]), atol=2 / 255)
