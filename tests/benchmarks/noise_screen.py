"""What the noise screen excludes among real records, with and without simulated noise.

The records are the NGA-West2 downloads in ../shared. Each is also given white noise in its own
pass band, at shares of its peak, both as it is and with a minute added, as a digital recorder
would have kept. A copy is spoilt if noise lengthened D5-75 or D5-95 by half.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import husid
from husid.processing.checks.noisy import ratio_to_floor
from husid.processing.windows import envelope_of
from husid.selection.ledger import select
from husid.settings.selection import NoiseRule, SelectionSettings, UsableRule

DOWNLOADS = Path(__file__).resolve().parents[3] / "shared/data/waveforms/peer"
LEVELS = (0.01, 0.02, 0.05, 0.1)
THRESHOLDS = ((1.5, 1.3, 0), (2.0, 1.4, 0), (2.0, 1.4, 3), (2.0, 1.4, 4), (2.0, 1.4, 5))
COLUMNS = [f"{family}{end}_geomean" for family in ("RSD", "RSDV") for end in (575, 595)]


def durations(series, dt):
    energy = np.cumsum(series**2)
    times = np.interp([0.05, 0.75, 0.95], energy / energy[-1], dt * np.arange(len(series)))
    return times[1:] - times[0]


def measure(horizontals, dt):
    each = [np.concatenate([durations(a, dt), durations(np.cumsum(a), dt)]) for a in horizontals]
    ratios = [ratio_to_floor(envelope_of(a, dt)) for a in horizontals]
    return np.append(np.sqrt(each[0] * each[1]), min(filter(None, ratios), default=np.nan))


def with_noise(samples, dt, corner, level, rng):
    band = signal.butter(4, [corner, min(40, 0.4 / dt)], "band", fs=1 / dt, output="sos")
    margin = 20_000
    noise = signal.sosfiltfilt(band, rng.standard_normal(len(samples) + 2 * margin))
    # A provider's processing leaves a velocity that starts and ends at rest.
    velocity = np.cumsum(noise[margin:-margin])
    velocity = (velocity - velocity.mean()) * signal.windows.tukey(len(samples), 0.02)
    noise = np.diff(velocity, prepend=0)
    return samples + noise * level * np.abs(samples).max() / noise.std()


def copies(record, rng):
    horizontals = [record.samples[name].astype(float) for name in ("h1", "h2")]
    dt, corner = record.traces["h1"].dt, max(record.metadata["lowest_usable_freq"] / 1.25, 0.02)
    clean = measure(horizontals, dt)
    yield "real", *clean
    for added in (0, 60):
        padded = [np.pad(samples, (0, round(added / dt))) for samples in horizontals]
        for level in LEVELS:
            noisy = measure([with_noise(a, dt, corner, level, rng) for a in padded], dt)
            yield "spoilt" if max(noisy[:2] / clean[:2]) > 1.5 else "mild", *noisy


def main():
    rng = np.random.default_rng(0)
    records = husid.read(sorted(DOWNLOADS.glob("download-*")))
    rows = [row for record in records for row in copies(record, rng)]
    table = pd.DataFrame(rows, columns=["kind", *COLUMNS, "signal_to_noise"])
    table["record_id"] = table.index.astype("str")
    real = table[table["kind"] == "real"]
    for acceleration, velocity in zip(COLUMNS[:2], COLUMNS[2:], strict=True):
        ratio = real[acceleration] / real[velocity]
        print(f"{acceleration} / {velocity}: median {ratio.median():.2f}, most {ratio.max():.2f}")
    for short, long, least in THRESHOLDS:
        rule = NoiseRule(ratio_575=short, ratio_595=long, signal_to_noise=least)
        found = select(table, SelectionSettings(usable=UsableRule(enabled=False), noise=rule))
        counts = pd.Series(~found.selected).groupby(table["kind"]).agg(["sum", "size"])
        shares = ", ".join(f"{kind} {n} of {size}" for kind, n, size in counts.itertuples())
        print(f"ratios {short} and {long}, and signal to noise {least}, exclude: {shares}")


if __name__ == "__main__":
    main()
