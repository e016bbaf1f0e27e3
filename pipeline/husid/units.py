"""Standard gravity and the acceleration units that readers convert from."""

G = 9.80665
"""m/s^2"""

ACCELERATION_IN_G = {
    "g": 1.0,
    "m/s2": 1 / G,
    "cm/s2": 0.01 / G,
    "mm/s2": 0.001 / G,
    "nm/s2": 1e-9 / G,
}
