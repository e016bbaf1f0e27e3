"""Axes that draw their grid and numbers directly.

Matplotlib makes five artists for each tick, which is a third of the time of a report's figures.
Here it makes them only for a caller that asks for ticks, and then draws them as usual.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.lines import Line2D
from matplotlib.text import Text

_TICKS = ("majorTicks", "minorTicks")
"""Matplotlib makes these lists when they are first read."""


class _PlainAxis(Axis):
    axis_name: str

    @contextmanager
    def _without_new_ticks(self) -> Iterator[None]:
        absent = [name for name in _TICKS if name not in vars(self)]
        vars(self).update({name: [] for name in absent})
        try:
            yield
        finally:
            for name in absent:
                vars(self).pop(name, None)

    def set_tick_params(self, *given: Any, **options: Any) -> None:
        with self._without_new_ticks():
            super().set_tick_params(*given, **options)

    def set_clip_path(self, *given: Any, **options: Any) -> None:
        with self._without_new_ticks():
            super().set_clip_path(*given, **options)

    def draw(self, renderer: Any) -> None:
        at, formatter = np.asarray(self.get_majorticklocs()), self.get_major_formatter()
        texts = np.array(formatter.format_ticks(at.tolist()))
        unusual = formatter.get_offset() or len(self.get_minorticklocs())
        if unusual or "majorTicks" in vars(self) or not self.get_visible():
            super().set_clip_path(self.axes.patch)
            super().draw(renderer)
            return
        low, high = np.sort(self.get_transform().transform(self.get_view_interval()))
        scaled, slack = self.get_transform().transform(at), 1e-10 * (high - low)
        seen = (scaled >= low - slack) & (scaled <= high + slack)
        options = self.get_tick_params()
        if options["gridOn"]:
            self._draw_alone(self._grid(at[seen]), renderer)
        if options["labelbottom" if self.axis_name == "x" else "labelleft"]:
            number = self._number()
            for place, text in zip(at[seen], texts[seen], strict=True):
                number.set_position((place, 0) if self.axis_name == "x" else (0, place))
                number.set_text(text)
                self._draw_alone(number, renderer)
        self.label.draw(renderer)

    def _draw_alone(self, artist: Artist, renderer: Any) -> None:
        artist.set_figure(self.axes.figure)
        artist.draw(renderer)

    def _grid(self, at: Any) -> Line2D:
        """One line with gaps."""
        along, across = np.repeat(at, 3), np.tile([0, 1, np.nan], len(at))
        line = Line2D(
            *((along, across) if self.axis_name == "x" else (across, along)),
            color=rcParams["grid.color"],
            linewidth=rcParams["grid.linewidth"],
        )
        line.set_transform(getattr(self.axes, f"get_{self.axis_name}axis_transform")("grid"))
        line.set_clip_box(self.axes.bbox)
        return line

    def _number(self) -> Text:
        name = self.axis_name
        settings: Any = rcParams
        pad = settings[f"{name}tick.major.pad"] + settings[f"{name}tick.major.size"]
        transform, va, ha = getattr(self.axes, f"get_{name}axis_text1_transform")(pad)
        size, colour = settings[f"{name}tick.labelsize"], settings[f"{name}tick.color"]
        return Text(color=colour, fontsize=size, va=va, ha=ha, transform=transform)


class _XAxis(_PlainAxis, XAxis):
    pass


class _YAxis(_PlainAxis, YAxis):
    pass


class Panel(Axes):
    """For the house style, which has no tick marks and fixes where the labels are."""

    def clear(self) -> None:
        super().clear()
        for side in ("left", "bottom"):
            self.spines[side].get_position()  # A spine is otherwise placed by its first tick.

    def _init_axis(self) -> None:
        # The hook of Matplotlib's own example of a custom projection.
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.xaxis if side in ("top", "bottom") else self.yaxis)
