"""What all figures share: colours, axes, labels and saving.

Margins and label positions are fixed, and there are no tick marks and no mathtext: working those
out is most of what Matplotlib spends on a figure.
"""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from husid.errors import UsageError
from husid.names import interval_of, unit_of
from husid.publish.panel import Panel
from husid.publish.svg import svg_of

# Okabe & Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#1b1f24", "#8b939c"
_LINE_COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
_DASHES = ("-", "--", "-.", ":")

PREDICTOR_LABELS = {
    "mag": "Moment magnitude",
    "rrup": "Rupture distance (km)",
    "rjb": "Joyner-Boore distance (km)",
    "rhypo": "Hypocentral distance (km)",
    "repi": "Epicentral distance (km)",
    "vs30": "Vs30 (m/s)",
    "ztor": "Depth to top of rupture (km)",
}

_COMPONENT_LABELS = {
    "h1": "H1",
    "h2": "H2",
    "v": "vertical",
    "geomean": "geometric mean",
    "larger": "larger horizontal",
    "horizontals": "each horizontal",
    "unstated": "component not stated",
}

WIDTH = 10.0
"""Of every figure, in inches."""

_DRAWING = threading.RLock()
_MOST_VECTOR_POINTS = 600
_SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "text.parse_math": False,
    "text.hinting": "none",
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": "#59616b",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ed",
    "grid.linewidth": 0.6,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 1,
    "ytick.major.pad": 1,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 3,
    "savefig.dpi": 160,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save figures inside this, whatever the user's own Matplotlib settings."""
    # Those settings are global, and a Dask worker may have several threads.
    with _DRAWING, matplotlib.style.context(["default", _SETTINGS]):
        yield


def panels(
    rows: int, columns: int, height: float = 2.5, *, legend_rows: int = 0, left: float = 0.7
) -> tuple[Figure, list[list[Axes]]]:
    """A grid of axes, each row `height` inches with its labels, and room below for a legend."""
    below = 0.2 * legend_rows + (0.1 if legend_rows else 0)
    total = rows * height + below
    figure = Figure(figsize=(WIDTH, total))
    cell = (WIDTH - 0.1) / max(columns, 1.5)
    inset = (WIDTH - 0.1 - columns * cell) / 2
    grid = [
        [
            figure.add_axes(
                (
                    (inset + column * cell + left) / WIDTH,
                    (total - (row + 1) * height + 0.5) / total,
                    (cell - left - 0.05) / WIDTH,
                    (height - 0.8) / total,
                ),
                axes_class=Panel,
            )
            for column in range(columns)
        ]
        for row in range(rows)
    ]
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_label_coords(0.5, -0.24 / (height - 0.8))
        axes.yaxis.set_label_coords(-min(0.42, left - 0.22) / (cell - left - 0.05), 0.5)
    return figure, grid


def legend_below(figure: Figure, columns: int) -> None:
    """One legend for all axes, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="lower center", ncols=columns)


def log_axis(axes: Axes, which: Literal["x", "y"], values: ArrayLike) -> None:
    """Make an axis logarithmic over the positive `values`, with a few plain labels."""
    positive = np.asarray(values, dtype=float)
    positive = positive[np.isfinite(positive) & (positive > 0)]
    low, high = np.log10([positive.min(), positive.max()]) if len(positive) else (0.0, 1.0)
    margin = max(0.04 * (high - low), (0.8 - (high - low)) / 2)
    low, high = low - margin, high + margin
    steps = (1, 2, 5) if high - low < 1.7 else (1, 3) if high - low < 2.7 else (1,)
    decades = np.arange(np.floor(low), high, 1 + (high - low) // 7)
    ticks = np.outer(10**decades, steps).ravel()
    axes.set(**{f"{which}scale": "log", f"{which}lim": (10**low, 10**high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_minor_locator(NullLocator())
    axis.set_major_locator(FixedLocator(ticks[(ticks >= 10**low) & (ticks <= 10**high)].tolist()))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def dots(axes: Axes, x: ArrayLike, y: ArrayLike, colour: str = GREY, **options: Any) -> None:
    """Plot every point. Many are drawn smaller and fainter, and as an image to keep files small."""
    count = np.size(x)
    size, alpha = (4.0, 0.7) if count < 100 else (3.0, 0.5) if count < 2000 else (1.8, 0.3)
    options = {"marker": "o", "markersize": size, "alpha": alpha, "mew": 0, **options}
    axes.plot(x, y, ls="", color=colour, rasterized=bool(count > _MOST_VECTOR_POINTS), **options)


def line_style(index: int) -> dict[str, Any]:
    """Lines that differ in dashes as well as in colour."""
    return {"color": _LINE_COLOURS[index % 6], "linestyle": _DASHES[index % 4]}


def measure_label(im: str) -> str:
    """A measure as papers write it.

    >>> measure_label("RSD575"), measure_label("SA(1.0)")
    ('D5-75', 'SA(1.0)')
    """
    interval = interval_of(im)
    return f"D{interval[0]}-{interval[1]}" if interval else im


def component_label(component: str) -> str:
    """A component in words.

    >>> component_label("larger"), component_label("rotd50")
    ('larger horizontal', 'RotD50')
    """
    return _COMPONENT_LABELS.get(component, component.replace("rotd", "RotD"))


def measure_axis(im: str) -> str:
    """The axis label of a measure, with its unit."""
    return f"{measure_label(im)} ({unit_of(im).replace('*', '·')})"


def mark_simulated(figure: Figure) -> None:
    """Say so in a corner, as a figure may be saved without its caption."""
    figure.text(0.005, 0.04 / figure.get_figheight(), "Simulated data", color=GREY, va="bottom")


def format_of(path: Path) -> str:
    """The format that a file's suffix names."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in ("png", "svg", "pdf"):
        raise UsageError(f"Cannot save a figure as {path}. End the name in .png, .svg or .pdf.")
    return suffix


def save(figure: Figure, path: Path) -> None:
    """Write a figure, undated, in the format that the file's suffix names."""
    suffix, buffer = format_of(path), io.BytesIO()
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.hashsalt": path.stem}):
        figure.savefig(buffer, format=suffix, metadata=undated.get(suffix))
    path.write_bytes(buffer.getvalue())


def inline_svg(figure: Figure, name: str) -> str:
    """A figure as an element for a page that holds others. Its ids are unique to `name`."""
    with matplotlib.rc_context({"svg.hashsalt": name}):
        svg = svg_of(figure)
    return re.sub('<g id="[^"]*"', "<g", svg[svg.index("<svg") :])


def shorten(text: str, most: int) -> str:
    r"""A name from a data file, cut to fit and without the characters that XML forbids.

    >>> shorten("Chi-Chi,\x00Taiwan, aftershock", 17)
    'Chi-Chi,…tershock'
    """
    text = "".join(character if character.isprintable() else " " for character in text)
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"
