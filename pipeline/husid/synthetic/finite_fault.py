"""The stochastic finite-fault method with a dynamic corner frequency.

Motazedian & Atkinson (2005), BSSA 95, 995-1010, with the changes of Boore (2009), BSSA 99,
3202-3216. Each subfault radiates windowed noise with the spectrum of a small Brune source.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft, rfftfreq

from husid.array_types import Floats
from husid.synthetic.brune import corner_frequency, radiation, seismic_moment
from husid.synthetic.settings import FaultSettings, Site

Singles = NDArray[np.float32]

_PAD_S = 5.0
_LOW_CUT_HZ = 0.05
# Saragoni & Hart's window peaks at this share of the duration, and ends at this height.
_EPSILON, _ETA = 0.2, 0.05
_POWER = float(-_EPSILON * np.log(_ETA) / (1 + _EPSILON * (np.log(_EPSILON) - 1)))
_RAMP = 0.02
_CELLS_AT_ONCE = 32  # Their series then stay in the processor's cache.


class Fault(NamedTuple):
    """A rupture's size in km, and its number of subfaults along strike and down dip."""

    mag: float
    length: float
    width: float
    n_along: int
    n_down: int


def fault_of(mag: float, settings: FaultSettings) -> Fault:
    """The size of a strike-slip rupture after Wells & Coppersmith (1994), within the crust.

    >>> fault_of(8, FaultSettings())[2:]
    (16.0, 61, 4)
    """
    room = (settings.seismogenic_depth - settings.ztor) / float(np.sin(np.radians(settings.dip)))
    length, width = 10 ** (-2.57 + 0.62 * mag), min(room, 10 ** (-0.76 + 0.27 * mag))
    cell = settings.cell or (0.5, 1, 2, 3, 4)[np.searchsorted([6, 6.75, 7.5, 8], mag, "right")]
    return Fault(mag, length, width, max(1, int(length / cell)), max(1, int(width / cell)))


def site_of(fault: Fault, site: Site, rrup: float, settings: FaultSettings) -> tuple[float, float]:
    """Along and across strike from the fault's start. Sites off the fault are on its footwall."""
    away = float(np.sqrt(rrup**2 - settings.ztor**2))
    if site == "tip":
        return fault.length + away, 0.0
    return fault.length * (0.5 if site == "mid" else 1), -away


def hypocentre_cell(fault: Fault, shares: tuple[float, float]) -> tuple[int, int]:
    """The subfault at these shares of the length and width; on a border, the further one."""
    along, down = (
        min(int(share * count + 1e-9), count - 1)
        for share, count in zip(shares, (fault.n_along, fault.n_down), strict=True)
    )
    return along, down


def accelerogram(
    fault: Fault,
    hypocentre: tuple[int, int],
    site: tuple[float, float],
    settings: FaultSettings,
    rng: np.random.Generator,
) -> Floats:
    """One horizontal component in g."""
    s, count = settings, fault.n_along * fault.n_down
    i, j = np.divmod(np.arange(count), fault.n_down)
    dl, dw, dip = fault.length / fault.n_along, fault.width / fault.n_down, np.radians(s.dip)
    across, depth = (j + 0.5) * dw * np.cos(dip), s.ztor + (j + 0.5) * dw * np.sin(dip)
    distance = np.sqrt(((i + 0.5) * dl - site[0]) ** 2 + (across - site[1]) ** 2 + depth**2)
    i, j = i - hypocentre[0], j - hypocentre[1]

    # The corner falls as more of the fault slips at once: the last few rings about the hypocentre.
    ring = np.maximum(abs(i), abs(j))
    pulse = np.ones(max(1, int(fault.n_along * s.pulsing / 2)))
    slipping = np.convolve(np.bincount(ring), pulse)[ring]
    moment = seismic_moment(fault.mag)
    whole = corner_frequency(moment, s.stress, s.beta)
    corner = whole * (count / slipping) ** (1 / 3)

    beyond = np.maximum(distance - s.path_duration[-1][0], 0)
    path = np.interp(distance, *np.transpose(s.path_duration)) + s.path_duration_slope * beyond
    duration = 1 / corner + path
    arrival = (np.hypot(i * dl, j * dw) / s.rupture_speed + distance) / s.beta
    first = ((arrival - arrival.min() + rng.random(count) / corner) / s.dt).astype(int)
    sizes = 2 ** np.ceil(np.log2((duration * (1 + 2 * _RAMP) + 2 * _PAD_S) / s.dt)).astype(int)

    level = radiation(s.density, s.beta) * moment / np.sqrt(count) * _spreading(distance, s) / s.dt
    trace = np.zeros((first + sizes).max())
    for size in np.unique(sizes):
        cells = np.flatnonzero(sizes == size)
        f = rfftfreq(size, s.dt)
        corners, which = np.unique(corner[cells], return_inverse=True)
        shapes = _source_and_site(f, whole, corners, s)
        loss = (-np.pi * f ** (1 - s.q_exponent) / (s.q0 * s.beta)).astype(np.float32)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            some = slice(start, start + _CELLS_AT_ONCE)
            batch = cells[some]
            spectra = rfft(_windowed_noise(duration[batch] / s.dt, size, s.dt, rng))
            parts = spectra.view(np.float32)
            rms = np.sqrt(np.einsum("ij,ij->i", parts, parts) / len(f))
            amplitudes = np.exp(np.outer(distance[batch].astype(np.float32), loss))
            amplitudes *= shapes[which[some]]
            amplitudes *= (level[batch] / rms).astype(np.float32)[:, None]
            spectra *= amplitudes
            for at, series in zip(first[batch], irfft(spectra), strict=True):
                trace[at : at + size] += series
    return trace


def _spreading(distance: Floats, settings: FaultSettings) -> Floats:
    starts, exponents = np.transpose(settings.spreading)
    within = np.clip(distance[:, None], [0, *starts[1:]], [*starts[1:], np.inf])
    return np.asarray(np.prod((within / starts) ** exponents, axis=1))


def _source_and_site(f: Floats, whole: float, corners: Floats, settings: FaultSettings) -> Singles:
    """A row a corner: the spectrum's shape without the path.

    The subfaults together must have the whole fault's energy at high frequencies and its moment at
    low ones. The two scale factors that see to it amount to a shift of the corner.
    """
    decay = np.exp(-np.pi * settings.kappa * f)
    energy = np.square(f**2 * decay / (1 + (f / np.append(corners, whole)[:, None]) ** 2)).sum(1)
    shifted = corners * (energy[-1] / energy[:-1]) ** 0.25
    low = (f / _LOW_CUT_HZ) ** 16
    site = np.interp(f, *np.transpose(settings.amplification)) * decay * low / (1 + low)
    shapes = (2 * np.pi * f) ** 2 * site / (1 + (f / shifted[:, None]) ** 2)
    return np.asarray(shapes, np.float32)


def _windowed_noise(samples: Floats, size: int, dt: float, rng: np.random.Generator) -> Singles:
    """A row a subfault: zeros, Gaussian noise under a window of so many samples, and zeros."""
    samples = np.maximum(samples, 2)
    longest = int(samples.max() * (1 + _RAMP))
    t = np.outer((1 / samples).astype(np.float32), np.arange(1, longest + 1, dtype=np.float32))
    u = np.minimum(t, 1) / _EPSILON
    window = np.exp(_POWER * (np.log(u) + 1 - u))
    window *= np.sin(np.pi / 2 * np.clip((1 + _RAMP - t) / _RAMP, 0, 1))
    series = np.zeros((len(samples), size), np.float32)
    start = round(_PAD_S / dt)
    series[:, start : start + longest] = window * rng.standard_normal(t.shape, np.float32)
    return series
