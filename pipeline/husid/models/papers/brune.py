"""The source duration that several duration models share."""

from husid.array_types import Floats


def source_duration(mag: Floats, stress: Floats) -> Floats:
    """One over Brune's corner frequency in s, for a stress index in bar and shear at 3.2 km/s."""
    moment = 10 ** (1.5 * mag + 16.05)
    return (moment / stress) ** (1 / 3) / (4.9e6 * 3.2)
