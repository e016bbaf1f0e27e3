"""A simulated trace's measures, by the kernels that measure records."""

from collections.abc import Sequence

import numpy as np

from husid.array_types import Floats
from husid.measures.record import measure_columns, measure_record
from husid.records import Layout, Trace
from husid.settings.measures import MeasureSettings

_SETTINGS = MeasureSettings(periods=(0.2, 1.0, 3.0))


def measure_trace(trace: Floats, dt: float, ims: Sequence[str]) -> dict[str, float]:
    """These measures of an acceleration in g. SA is at 0.2, 1 and 3 s."""
    layout = Layout("A simulated trace", {"h1": Trace("", len(trace), dt)})
    row = measure_record(layout, {"h1": trace.astype(np.float32)}, _SETTINGS)
    columns = measure_columns(_SETTINGS)
    return {im: float(row[columns.index(f"{im}_h1")]) for im in ims}
