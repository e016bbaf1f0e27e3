"""Seeded three-component motions, from the ordinary to those that are hardest on the kernels."""

import numpy as np

KINDS = (
    "burst",
    "noise",
    "polarised",
    "nearly polarised",
    "one dead horizontal",
    "circular",
    "spikes",
    "counts",
    "denormal",
)


def motion(kind, npts, seed):
    """Rows h1, h2 and v, in g as float32."""
    rng = np.random.default_rng(seed)
    noise, t = rng.normal(0, 0.05, (3, npts)), np.linspace(0, 1, npts)
    burst = noise * 60 * t * np.exp(-12 * t)
    line = rng.normal(size=(3, 1)) * burst[0]
    phase = rng.uniform(0.02, 1) * np.arange(npts)
    return {
        "burst": burst,
        "noise": noise,
        "polarised": line,
        "nearly polarised": line + 1e-3 * noise,
        "one dead horizontal": burst * np.append(rng.permutation([0, 1]), 1)[:, None],
        "circular": 0.2 * np.array([np.cos(phase), np.sin(phase), np.sin(phase)]),
        "spikes": noise * (rng.random((3, npts)) < 0.03),
        "counts": np.round(noise * 20) * rng.uniform(0.03, 0.04),
        "denormal": noise * 1e-40,
    }[kind].astype(np.float32)
