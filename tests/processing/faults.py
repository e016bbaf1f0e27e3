"""Simulated faults, to be put into the raw samples of sound records."""

import numpy as np

from husid.formats.reading import Reading
from husid.formats.waveforms.channel import Channel
from husid.ingest.traces import add_trace
from husid.measures.husid import husid_curve
from husid.processing.automatic import process
from husid.processing.judge import verdict
from husid.processing.windows import Earthquake
from husid.settings.read import ReadOptions

LABELS = {"h1": "E", "h2": "N", "v": "UP"}


def quake(seed=0, dt=0.01, onset=30.0, length=130.0, decay=3.0, noise=1e-5):
    """Three simulated components in g: broadband shaking that peaks at 0.1 g, and white noise."""
    rng = np.random.default_rng(seed)
    npts = round(length / dt)
    age = np.maximum(np.arange(npts) * dt - onset, 0) / decay
    f = np.fft.rfftfreq(npts, dt)
    shape = f**2 / (0.25 + f**2) * np.exp(-0.15 * f)
    motions = {}
    for slot in LABELS:
        shaking = rng.standard_normal(npts) * (age * np.exp(-age) + 0.01 * age * np.exp(-age / 3))
        shaking = np.fft.irfft(np.fft.rfft(shaking) * shape, npts)
        motions[slot] = 0.1 * shaking / np.abs(shaking).max() + noise * rng.standard_normal(npts)
    return motions


def judged(motions, dt=0.01, version="raw", earthquake=None, **options):
    """The record's verdict with its windows and corners, and the samples that are measured."""
    reading = Reading("waveform")
    for slot, values in motions.items():
        channel = Channel(values.copy(), "g", dt, LABELS[slot], origin={"version": version})
        add_trace(reading, channel, ReadOptions(**options), ())
    traces = dict(zip(motions, reading.traces, strict=True))
    samples = dict(zip(motions, reading.samples, strict=True))
    if "recipe" in reading.traces[0].header:
        for slot, done in process(traces, samples, earthquake or Earthquake()).items():
            traces[slot], samples[slot] = done.trace, done.samples
    row = {"flags": None} | verdict(traces, earthquake and earthquake.mag)
    row["flags"] = set(row["flags"].split(";")) if row["flags"] else set()
    return row | next(iter(traces.values())).header.get("choices", {}), samples


def husid_index(samples, share):
    return int(np.searchsorted(husid_curve(samples - samples.mean(), 1.0), share))


def d595(samples, dt=0.01):
    return (husid_index(samples, 0.95) - husid_index(samples, 0.05)) * dt


def _peak(samples):
    return np.abs(samples - samples.mean()).max()


def _each(motions, change):
    return {slot: change(values - values.mean()) for slot, values in motions.items()}


def _h1(motions, change):
    return motions | {"h1": change(motions["h1"] - motions["h1"].mean())}


def clipped(motions, dt):
    return _each(motions, lambda a: np.clip(a, -0.5 * _peak(a), 0.5 * _peak(a)))


def spiked(motions, dt):
    at = husid_index(motions["h1"], 0.8)
    return _h1(motions, lambda a: a + 3 * _peak(a) * (np.arange(len(a)) == at))


def weak_channel(motions, dt):
    return _h1(motions, lambda a: a / 20)


def gap(motions, dt):
    at = husid_index(motions["h1"], 0.4)
    return _h1(motions, lambda a: a * (abs(np.arange(len(a)) - at - 1 / dt) > 1 / dt))


def late(motions, dt):
    at = husid_index(motions["h1"], 0.3)
    return _each(motions, lambda a: a[at:])


def cut(motions, dt):
    at = husid_index(motions["h1"], 0.6)
    return _each(motions, lambda a: a[:at])


def noisy(motions, dt):
    rng = np.random.default_rng(1)
    return _each(motions, lambda a: a + 0.12 * _peak(a) * rng.standard_normal(len(a)))


def aftershock(motions, dt, size=0.6):
    """A copy of the record, which starts well after the shaking has died down."""
    first, last = (husid_index(motions["h1"], share) for share in (0.01, 0.99))
    lag = 2 * (last - first) + round(10 / dt)

    def add(a):
        longer = np.pad(a, (0, lag))
        return longer + size * np.pad(a, (lag, 0))

    return _each(motions, add)


def tilted(motions, dt):
    at = husid_index(motions["h1"], 0.5)
    return _h1(motions, lambda a: a + 0.02 * _peak(a) * (np.arange(len(a)) > at))


UNFIT = {
    clipped: "clipped",
    spiked: "spike",
    weak_channel: "dead_channel",
    gap: "dead_channel",
    late: "late_trigger",
    cut: "cut_short",
    noisy: "noisy",
}
"""The faults that leave a record unfit, with the flag that each should get."""
