"""Every measure of a record, as one row of a table."""

from collections.abc import Mapping
from functools import lru_cache
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from husid.array_types import Floats
from husid.errors import InputError
from husid.measures.cav import CAV, STRONG_CAV
from husid.measures.fourier import EFFECTIVE, FOURIER
from husid.measures.husid import ARIAS, HUSID_TIMES, VELOCITY_DURATIONS
from husid.measures.motion import Motion, by_component
from husid.measures.peaks import PEAKS
from husid.measures.spectra import SPECTRA
from husid.measures.thresholds import THRESHOLD_DURATIONS
from husid.names import column_name, sort_measures
from husid.records import Layout, Samples
from husid.settings.measures import MeasureSettings

METHOD_VERSION = 1
"""Raise it when any value changes: stored measures are keyed by it."""

METHODS = (
    PEAKS,
    ARIAS,
    CAV,
    STRONG_CAV,
    VELOCITY_DURATIONS,
    THRESHOLD_DURATIONS,
    HUSID_TIMES,
    SPECTRA,
    FOURIER,
    EFFECTIVE,
)


def measure_columns(settings: MeasureSettings) -> list[str]:
    """The columns that `measure_record` fills, by measure and then by component.

    >>> measure_columns(MeasureSettings())[:3]
    ['PGA_h1', 'PGA_h2', 'PGA_v']
    """
    return list(_plan(settings)[0])


def measure_record(
    layout: Layout, samples: Mapping[str, Samples], settings: MeasureSettings
) -> Floats:
    """A value for each of `measure_columns`; NaN where a component or a measure does not exist."""
    motions = {}
    for name, trace in layout.traces.items():
        acceleration = np.ascontiguousarray(samples[name], dtype=np.float64)
        motion = Motion(acceleration, float(trace.dt), trace.provided)
        # A later sample that is not finite shows in the energy, which is needed anyway.
        if not (
            len(acceleration)
            and 0 < trace.dt < np.inf
            and isfinite(acceleration[0])
            and isfinite(motion.energy[-1])
        ):
            raise InputError(
                f"{layout.record_id}: {name} needs finite samples and a positive time step"
            )
        motions[name] = motion

    columns, places = _plan(settings)
    row = np.full(len(columns), np.nan)
    for method, place in zip(METHODS, places, strict=True):
        if not len(place[method.components[0]]):
            continue
        for component, values in by_component(method, motions, layout.span, settings).items():
            if component in place:
                row[place[component]] = values
    return row


@lru_cache(maxsize=8)
def _plan(settings: MeasureSettings) -> tuple[list[str], list[dict[str, NDArray[np.intp]]]]:
    """The columns, and for each method and component where its values go among them."""
    method_of = {im: method for method in METHODS for im in method.names(settings)}
    columns = [
        column_name(im, component)
        for im in sort_measures(method_of)
        for component in method_of[im].components
    ]
    index = {column: at for at, column in enumerate(columns)}
    places = [
        {
            component: np.array(
                [index[column_name(im, component)] for im in method.names(settings)], np.intp
            )
            for component in method.components
        }
        for method in METHODS
    ]
    return columns, places
