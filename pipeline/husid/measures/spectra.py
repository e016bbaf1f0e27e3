"""Response spectra."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from math import frexp, isfinite
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from husid.array_types import Floats
from husid.errors import UsageError
from husid.measures.motion import Method, Motion, by_component
from husid.measures.oscillator import Bank, oscillator_bank, subdivisions
from husid.measures.replay import rotated_peak_responses
from husid.measures.response import peak_responses
from husid.measures.rotation import ANGLES
from husid.names import COMPONENTS, FAMILIES, PEER_PERIODS, Measure
from husid.records import Span
from husid.settings.measures import Interpolation, MeasureSettings

if TYPE_CHECKING:
    import xarray as xr

# The work grows with dt / T. Past this ratio the time step or the period is a mistake.
_MOST_PERIODS_PER_STEP = 1000

# With this many points a step, straight lines follow even the Nyquist frequency to 0.5 %.
_MOST_UPSAMPLING = 16


def response_spectra(
    h1: ArrayLike,
    h2: ArrayLike,
    v: ArrayLike | None = None,
    *,
    dt: float,
    periods: ArrayLike = PEER_PERIODS,
    damping: float = 0.05,
    absolute_acceleration: bool = False,
    interpolation: Interpolation = "linear",
) -> "xr.DataArray":
    """Spectral acceleration in g by (component, period), from accelerations in g.

    The components are h1, h2, v if given, geomean, larger, rotd00, rotd50 and rotd100. The
    horizontals start together, and RotD cuts them to the shorter. `dt` and `periods` are in s, and
    the other options are those of the `[measures]` settings.

    A step of ground acceleration swings an undamped oscillator to twice its size:

    >>> step = np.ones(101)
    >>> spectra = response_spectra(0.3 * step, 0.4 * step, dt=0.01, periods=[1.0], damping=0)
    >>> spectra.sel(period=1.0, component=["h1", "h2", "rotd100"]).round(3).values.tolist()
    [0.6, 0.8, 1.0]
    """
    asked = _series("periods", np.atleast_1d(periods))
    try:
        settings = MeasureSettings(
            periods=asked.tolist(),
            damping=damping,
            absolute_acceleration=absolute_acceleration,
            interpolation=interpolation,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise UsageError(f"{first['loc'][0]}={first['input']!r}: {first['msg']}") from None
    dt = float(dt)
    if not (isfinite(dt) and dt > 0):
        raise UsageError(f"dt must be a positive time step in s, not {dt}")
    if _too_short(dt, settings):
        raise UsageError(f"A period of {asked.min()} s is far under dt={dt}. Give both in seconds.")

    given = {"h1": h1, "h2": h2} | ({} if v is None else {"v": v})
    traces = {name: _series(name, values) for name, values in given.items()}
    # Kernels square the response. A power of two brings any double into range, and exactly.
    _, exponent = frexp(max(abs(trace).max() for trace in traces.values()))
    scale = 2.0 ** min(max(exponent, -1000), 1000)
    motions = {name: Motion(trace * (1 / scale), dt) for name, trace in traces.items()}
    span = Span(0, 0, min(len(traces["h1"]), len(traces["h2"])))
    values = by_component(SPECTRA, motions, span, settings)

    components = tuple(name for name in COMPONENTS if name in values)
    order = np.searchsorted(settings.periods, asked)
    spectra = np.array([values[name] for name in components])[:, order] * scale
    result = _labelled(components, tuple(asked.tolist())).copy(deep=False, data=spectra)
    result.attrs = {"units": FAMILIES["SA"].unit, "damping": settings.damping}
    return result


@lru_cache(maxsize=8)
def _labelled(components: tuple[str, ...], periods: tuple[float, ...]) -> "xr.DataArray":
    """An array to copy the coordinates from. Building them takes as long as a record's spectra."""
    import xarray as xr  # Workers and `husid measure` do without it.

    coordinates = [("component", list(components)), ("period", list(periods))]
    return xr.DataArray(coords=coordinates, name="SA")


def _series(name: str, values: ArrayLike) -> Floats:
    if np.ma.is_masked(values):
        raise UsageError(f"{name} has masked values; fill or cut the gaps first")
    try:
        series = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be an array of numbers: {error}") from None
    if series.ndim != 1 or not series.size:
        raise UsageError(f"{name} must be one row of numbers, not an array of shape {series.shape}")
    if not np.isfinite(series).all():
        raise UsageError(f"{name} holds NaN or infinity; fill or cut those values first")
    return series


def _too_short(dt: float, settings: MeasureSettings) -> int:
    """How many of the periods are too short for this time step."""
    return bisect_left(settings.periods, dt / _MOST_PERIODS_PER_STEP)


def _banks(dt: float, settings: MeasureSettings) -> Iterator[tuple[Bank, int]]:
    """The oscillators in runs that share an input, each with the factor that it is upsampled by."""
    periods = settings.periods[_too_short(dt, settings) :]
    runs = [(1, len(periods))] if periods else []
    if settings.interpolation == "band-limited":
        factors = np.minimum(subdivisions(dt, np.array(periods)), _MOST_UPSAMPLING)
        runs = list(Counter(factors.tolist()).items())
    oscillator = settings.damping, settings.absolute_acceleration
    for factor, count in runs:
        run, periods = periods[:count], periods[count:]
        yield oscillator_bank(dt / factor, run, *oscillator), factor


def _upsampled(acceleration: Floats, factor: int) -> Floats:
    """Fourier interpolation, with zeros after the record so that its end does not wrap around."""
    if factor == 1:
        return acceleration
    padded = 1 << (2 * len(acceleration) - 1).bit_length()
    spectrum = np.fft.rfft(acceleration, padded)
    spectrum[-1] /= 2  # The Nyquist term is shared between two frequencies of the longer transform.
    return np.fft.irfft(spectrum, padded * factor)[: (len(acceleration) - 1) * factor + 1] * factor


def _single(motion: Motion, settings: MeasureSettings) -> Floats:
    peaks = [np.full(_too_short(motion.dt, settings), np.nan)]
    for bank, factor in _banks(motion.dt, settings):
        peaks.append(peak_responses(_upsampled(motion.acceleration, factor), bank))
    return np.concatenate(peaks)


def _rotated(x: Motion, y: Motion, settings: MeasureSettings) -> Floats:
    peaks = [np.full((_too_short(x.dt, settings), ANGLES), np.nan)]
    for bank, factor in _banks(x.dt, settings):
        pair = _upsampled(x.acceleration, factor), _upsampled(y.acceleration, factor)
        peaks.append(rotated_peak_responses(*pair, bank))
    return peaks[1] if len(peaks) == 2 and not len(peaks[0]) else np.concatenate(peaks)


def _names(settings: MeasureSettings) -> list[str]:
    return [str(Measure("SA", period)) for period in settings.periods]


SPECTRA = Method(_names, _single, _rotated, costly=True)
