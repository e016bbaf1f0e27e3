"""The basin experiment of Pinilla-Ramos et al. (2023): is a site's duration a term or a factor?

Receivers lie along x, across a square basin with sloping sides. The sources lie along y, on rock.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from husid.array_types import Floats
from husid.measures.husid import husid_curve
from husid.parallel import Mapper, serial
from husid.synthetic.elastic import Box, Ground, Material, Source, propagate
from husid.synthetic.measuring import measure_trace
from husid.synthetic.settings import BasinSettings

EDGES = (4.5, 9.5)
"""Of the basin along x, in km."""
IMS = ("RSD595", "RSD575")
SOURCES = {"point": np.zeros(1), "line": np.arange(-4.0, 5.0)}
"""The y of each source's points, in the order in which they break."""

_RECEIVERS = np.arange(2.25, 11, 0.5)
_LAST_ON_ROCK = 4.0
_SOURCE_X = 1.0
_RUPTURE_SPEED = 1.7
_RIM_WAVELENGTHS = 1.25
_MOST_COARSENING = 4.0
_MOST_LEFT = 0.01
# The grid and the rim alone can change the ratio of the two misfits by a half.
_CLEAR_RATIO = 2.0


class Experiment(NamedTuple):
    """A row a measure, source and receiver; the misfit of each form by measure; and cautions."""

    table: pd.DataFrame
    misfits: dict[str, dict[str, float]]
    notes: list[str]


def simulate_basin(settings: BasinSettings, mapper: Mapper = serial) -> Experiment:
    """Durations under both sources, with the site terms of eq. 9 and 10."""
    jobs = [(settings, source) for source in SOURCES]
    measured = pd.concat(mapper(_durations, jobs, "Simulating"), ignore_index=True)
    notes = []
    if (left := measured.pop("left").max()) > _MOST_LEFT:
        notes.append(
            f"The last tenth of a record holds {left:.0%} of its energy, so durations are cut "
            "short. Simulate more seconds."
        )
    table = site_terms(measured.melt(["source", "x"], IMS, "im", "duration"))
    return Experiment(table, {im: misfits(table[table.im == im]) for im in IMS}, notes)


def site_terms(table: pd.DataFrame) -> pd.DataFrame:
    """Add the source's duration, the mean of the four receivers on rock, and eq. 9 and 10."""
    on_rock = table.duration.where(table.x < _LAST_ON_ROCK)
    source = on_rock.groupby([table.im, table.source]).transform("mean")
    return table.assign(
        source_duration=source,
        additive=table.duration - source,
        multiplicative=table.duration / source,
    )


def misfits(table: pd.DataFrame) -> dict[str, float]:
    """How far each form is from being the same for both sources, in a unit that they share.

    The point source's site terms predict the line's durations in the basin; this is the root mean
    square of the error, in s.
    """
    inside = table[table.x.between(*EDGES)].set_index("x")
    point, line = (inside[inside.source == source] for source in SOURCES)
    predicted = {
        "additive": line.source_duration + point.additive,
        "multiplicative": line.source_duration * point.multiplicative,
    }
    return {
        form: float(np.sqrt(np.mean((d - line.duration) ** 2))) for form, d in predicted.items()
    }


def steadier(errors: dict[str, float]) -> str:
    """The form that depends less on the source, if its misfit is under half of the other's.

    >>> [steadier({"additive": 3.0, "multiplicative": s}) for s in (1.0, 2.5, 7.0)]
    ['multiplicative', 'unclear', 'additive']
    """
    best, worst = sorted(errors, key=errors.__getitem__)
    return best if _CLEAR_RATIO * errors[best] < errors[worst] else "unclear"


def pulse(times: Floats, frequency: float, delay: float = 0.0) -> Floats:
    """A Gaussian moment rate, whose far-field acceleration has its spectral peak at `frequency`."""
    width = 1 / (np.pi * np.sqrt(2) * frequency)
    return np.asarray(
        np.exp(-(((times - delay) / width - 5) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    )


def _ground(s: BasinSettings) -> Ground:
    def thickness(x: Floats, y: Floats) -> Floats:
        inside = (EDGES[1] - EDGES[0]) / 2 - np.maximum(abs(x - np.mean(EDGES)), abs(y))
        return np.asarray(np.clip(s.slope * inside, 0, s.basin_depth))

    rock = Material(np.sqrt(3) * s.rock_vs, s.rock_vs, 2.5, np.pi * s.frequency / s.rock_q)
    fill = Material(2.5 * s.basin_vs, s.basin_vs, 2.0, np.pi * s.frequency / s.basin_q)
    return Ground(rock, fill, thickness)


def _box(s: BasinSettings) -> Box:
    """The grid is fine in the basin, and has as many steps to a wavelength in the rock."""
    half = (EDGES[1] - EDGES[0]) / 2
    return Box(
        region=((0.0, 11.5), (-5.0, 5.0), (0.0, max(s.source_depth, s.basin_depth) + 1)),
        fine=(EDGES, (-half, half), (0.0, s.basin_depth)),
        step=s.step,
        coarsening=min(s.rock_vs / s.basin_vs, _MOST_COARSENING),
        rim=_RIM_WAVELENGTHS * s.rock_vs / s.frequency,
    )


def _double_couple(dip: float, rake: float) -> dict[str, float]:
    """A fault that strikes along y and dips towards the basin (Aki & Richards 2002, box 4.4)."""
    dip, rake = np.radians([dip, rake])
    return {
        "xy": np.sin(dip) * np.cos(rake),
        "yz": -np.cos(dip) * np.cos(rake),
        "xz": np.cos(2 * dip) * np.sin(rake),
        "xx": -np.sin(2 * dip) * np.sin(rake),
        "zz": np.sin(2 * dip) * np.sin(rake),
    }


def _durations(job: tuple[BasinSettings, str]) -> pd.DataFrame:
    s, name = job
    ys = SOURCES[name]
    sources = [
        Source(
            (_SOURCE_X, y, s.source_depth),
            _double_couple(s.dip, s.rake),
            partial(pulse, frequency=s.frequency, delay=(y - ys[0]) / _RUPTURE_SPEED),
        )
        for y in ys
    ]
    receivers = [(x, 0.0, 0.0) for x in _RECEIVERS]
    velocities, dt = propagate(_box(s), _ground(s), sources, receivers, s.seconds)
    rows = []
    for x, (east, north, _) in zip(_RECEIVERS, np.diff(velocities) / dt, strict=True):
        # The energy of both horizontals together: either alone can be nodal.
        horizontal = np.hypot(east, north)
        values = measure_trace(horizontal, dt, IMS)
        left = 1 - husid_curve(horizontal, dt)[int(0.9 * len(east))]
        rows.append({"source": name, "x": x, "left": left, **values})
    return pd.DataFrame(rows)
