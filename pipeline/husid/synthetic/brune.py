"""Brune's source in the units of Boore (2003): km/s, g/cm³, bar and dyne cm."""

import numpy as np

from husid.units import G


def seismic_moment(mag: float) -> float:
    """Of a moment magnitude."""
    return float(10 ** (1.5 * mag + 16.05))


def corner_frequency(moment: float, stress: float, beta: float) -> float:
    """In Hz.

    >>> round(corner_frequency(seismic_moment(6), 100, 3.5), 2)
    0.36
    """
    return float(4.9e6 * beta * (stress / moment) ** (1 / 3))


def radiation(density: float, beta: float) -> float:
    """What turns a moment's acceleration spectrum into that of one horizontal at 1 km, in g s."""
    return float(0.55 * 2 * np.sqrt(0.5) / (4 * np.pi * density * beta**3) * 1e-20 / (100 * G))
