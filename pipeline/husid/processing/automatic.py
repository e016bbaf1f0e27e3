"""The chain for a raw record whose corners the settings leave open.

Its components share their windows, and its horizontals their corners, so that RotD mixes like
with like.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.processing import corners, judge
from husid.processing.checks import gain_conflict, noisy
from husid.processing.checks.finding import Finding, Subject
from husid.processing.corners import LONGEST_TAPER, Spectra, highest_corner, pad_of
from husid.processing.windows import (
    SURE_NOISE_S,
    Earthquake,
    Envelope,
    envelope_of,
    find_windows,
    shared_envelope,
)
from husid.records import Samples, Trace, digest_of

METHOD_VERSION = 1
"""Raise it when any raw record would be processed differently: cached results are keyed by it."""

_LEAD_S = 2.0
"""What is kept before the onset, besides the taper."""
_PICKING_BAND = (0.2, 20.0)
_MARGIN = 1.25
_RAISE, _MOST_RAISE = 1.25, 4.0
_BASELINE_POWER = 1.5
_SETTLED = 0.35
"""The most that the ground may be displaced before and after the signal, as a share of PGD."""


class Processed(NamedTuple):
    """A finished component. `shift` is the index in it of the raw trace's first sample."""

    trace: Trace
    samples: Samples
    shift: int


class Band(NamedTuple):
    """Corners in Hz, what decided the lower, and what the user should know."""

    highpass: float
    lowpass: float
    basis: str
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Cut:
    """A raw component cut into its windows. `signal` is tapered, and starts at sample `first`."""

    trace: Trace
    recorded: Floats
    signal: Floats
    noise: Floats
    first: int

    @cached_property
    def spectra(self) -> Spectra:
        """The smoothed spectra of its signal and noise."""
        return corners.spectra_of(self.signal, self.noise, self.trace.dt)


def offsets_of(traces: Mapping[str, Trace]) -> dict[str, float]:
    """Each trace's start, in s after the first. Starts that cannot all be right are not used."""
    starts = {slot: trace.start for slot, trace in traces.items() if trace.start is not None}
    first = min(starts.values(), default=0.0)
    shortest = min(trace.npts * trace.dt for trace in traces.values())
    if len(starts) < len(traces) or max(starts.values()) - first > shortest:
        return dict.fromkeys(traces, 0.0)
    return {slot: start - first for slot, start in starts.items()}


def picking_envelope(samples: Any, dt: float) -> Envelope:
    """The envelope of a raw component in the band of shaking, by a filter that keeps onsets."""
    from scipy import signal

    high = min(_PICKING_BAND[1], 0.4 / dt)
    band = signal.butter(
        2, [min(_PICKING_BAND[0], high / 8), high], "band", fs=1 / dt, output="sos"
    )
    start = np.median(samples[: max(2, round(1 / dt))])
    return envelope_of(signal.sosfilt(band, samples.astype(float) - start), dt)


def cut(trace: Trace, samples: Samples, times: Sequence[float], ramp: float) -> Cut:
    """Cut where the noise starts, the signal starts and the signal ends, in s. `ramp` tapers."""
    before, first, stop = (min(max(round(t / trace.dt), 0), trace.npts) for t in times)
    if stop - first < 2:  # It does not cover the other components' shaking.
        before, first, stop = 0, 0, trace.npts
    values = samples.astype(float)
    longest = round(LONGEST_TAPER * (stop - first))
    usual = min(round(ramp / trace.dt), longest)
    # A cut through the coda needs a gentler taper than a record that has come to rest.
    signal = corners.taper(values[first:stop], usual, usual if stop == trace.npts else longest)
    return Cut(trace, values[first:stop], signal, values[before:first], first)


def process(
    traces: Mapping[str, Trace], samples: Mapping[str, Samples], earthquake: Earthquake
) -> dict[str, Processed]:
    """Window, filter and judge the raw components of one record."""
    offsets = offsets_of(traces)
    envelope = shared_envelope(
        [picking_envelope(samples[slot], trace.dt) for slot, trace in traces.items()],
        [offsets[slot] for slot in traces],
    )
    windows = find_windows(envelope, earthquake)
    recipe = traces[min(traces)].header["recipe"]
    noise, onset, end = (envelope.step * b for b in (windows.noise, windows.onset, windows.end))
    # A long quiet can spare a lead for the taper and for a P wave that emerges slowly.
    start = onset - min(_LEAD_S + recipe["taper"], (onset - noise) / 4 or onset)
    noise = min(noise, start)
    if windows.end == len(envelope.power):
        end = max(offsets[slot] + trace.npts * trace.dt for slot, trace in traces.items())
    cuts = {
        slot: cut(
            trace, samples[slot], [t - offsets[slot] for t in (noise, start, end)], recipe["taper"]
        )
        for slot, trace in traces.items()
    }
    bands: dict[str, Band] = {}
    for group in ([slot for slot in cuts if slot != "v"], [slot for slot in cuts if slot == "v"]):
        if group:
            bands |= dict.fromkeys(group, _choose([cuts[slot] for slot in group], earthquake.mag))

    lowest = min(band.highpass for band in bands.values())
    times = {"noise_start": noise, "signal_start": start, "signal_end": end}
    floor = noisy.ratio_to_floor(envelope)
    done = {}
    for slot, own in cuts.items():
        trace, band, dt = own.trace, bands[slot], own.trace.dt
        order = trace.header["recipe"]["order"]
        pad = pad_of(lowest, recipe["order"], dt)
        values = _filtered(own.signal, dt, band, order, pad)
        ratio = _signal_to_noise(own, band.highpass, order) if noise < start else floor
        recorded = own.recorded - own.recorded.mean()
        first = offsets[slot] + own.first * dt
        subject = Subject(recorded, dt, envelope, windows, ratio, True, first)
        findings = [Finding(*each) for each in trace.header["checks"]["findings"]]
        findings += [*band.findings, *judge.findings_of(subject, vertical=slot == "v")]
        if slot == "v":  # It is weak by nature, and its own corners see to its noise.
            findings = [each for each in findings if each.flag != "noisy"]
        choices = {name: round(time, 3) for name, time in times.items()}
        choices |= {"highpass": band.highpass, "lowpass": band.lowpass}
        header = {
            "checks": judge.summary(findings, math.sqrt(values @ values * dt), ratio),
            "level": gain_conflict.level_of(own.spectra),
            "choices": choices | {"corners_from": band.basis},
        }
        stored = values.astype(np.float32)
        finished = replace(
            trace,
            digest=digest_of(stored, dt),
            npts=len(stored),
            start=None if trace.start is None else trace.start + (own.first - pad) * dt,
            header=header,
        )
        done[slot] = Processed(finished, stored, pad - own.first)
    return done


def _choose(cuts: list[Cut], mag: float | None) -> Band:
    """The corners that suit all of some components."""
    given = min(filter(None, (own.trace.header["recipe"]["lowpass"] for own in cuts)), default=None)
    highest = min(highest_corner(given, own.trace.dt) for own in cuts)
    usual = corners.corner_by_magnitude(mag)
    by_magnitude = "default" if mag is None else "magnitude"
    band = Band(usual, highest, by_magnitude)
    spectra = [own.spectra for own in cuts]
    if (resolved := max(each.resolved for each in spectra)) < math.inf:
        clear = [corners.clear_band(each, highest) or (math.inf, 0.0) for each in spectra]
        low, high = max(each[0] for each in clear), min(each[1] for each in clear)
        band = band._replace(findings=tuple(filter(None, [noisy.check_band(low, high, highest)])))
        if high >= noisy.NARROWEST * low:
            # The corners stand outside the clear band, which the filters then leave nearly whole.
            low, high = low / _MARGIN, min(high * _MARGIN, highest)
            # Below what the noise window can tell, the magnitude takes over.
            blind = min(corners.trusted_from(resolved), usual)
            short = min(len(own.noise) * own.trace.dt for own in cuts) < SURE_NOISE_S
            basis = by_magnitude if short and low < blind == usual else "noise"
            band = Band(max(low, blind), high, basis, band.findings)
    lowpass = highest if given else band.lowpass
    highpass = max(
        band.highpass, *(corners.lowest_corner(len(c.signal) * c.trace.dt) for c in cuts)
    )
    band = _settled(
        cuts, band._replace(highpass=min(highpass, lowpass / 2), lowpass=lowpass), usual
    )
    return band._replace(highpass=_rounded(band.highpass), lowpass=_rounded(band.lowpass))


def _settled(cuts: list[Cut], band: Band, usual: float) -> Band:
    """Raise the high-pass corner until displacement dies down with the shaking.

    Tilt and other errors that come with the shaking are not in the noise before it.
    """
    limit = min(_MOST_RAISE * usual, band.lowpass / noisy.NARROWEST)
    corner, peaks = band.highpass, []
    while True:
        found = [_displacement(own, corner) for own in cuts]
        peaks.append(max(peak for peak, _ in found))
        raised = band._replace(highpass=corner, basis="displacement") if peaks[1:] else band
        if all(outside <= _SETTLED * peak for peak, outside in found):
            return raised
        if corner * _RAISE > limit:
            break
        corner *= _RAISE
    # Waves that outlast the record never settle, but only a baseline's error shrinks this fast.
    if peaks[-1] >= peaks[0] * (band.highpass / corner) ** _BASELINE_POWER:
        return band
    finding = Finding("drift", False, "no high-pass corner brings the displacement to rest")
    return raised._replace(findings=(*band.findings, finding))


def _displacement(own: Cut, highpass: float) -> tuple[float, float]:
    """The peak of displacement, and its peak before and after the signal, on one scale."""
    dt, order = own.trace.dt, own.trace.header["recipe"]["order"]
    # Displacement holds nothing above a few hertz, and means over blocks spare a long transform.
    size = max(1, min(int(0.05 / dt), len(own.signal) // 16))
    coarse = own.signal[: len(own.signal) // size * size].reshape(-1, size).mean(axis=1)
    nfft = 1 << math.ceil(math.log2(len(coarse) + 2 * pad_of(highpass, order, size * dt)))
    f = np.fft.rfftfreq(nfft, size * dt)[1:]
    spectrum = np.fft.rfft(coarse, nfft)[1:] * _gain(f, highpass, math.inf, order) / f**2
    displacement = np.abs(np.fft.irfft(np.concatenate([[0], spectrum]), nfft))
    return float(displacement.max()), float(displacement[len(coarse) :].max())


def _gain(frequencies: Any, highpass: float, lowpass: float, order: int) -> Floats:
    """That of Butterworth filters run forwards and backwards: a half at each corner."""
    rising = (frequencies / highpass) ** (2 * order)
    gain: Floats = rising / (1 + rising) / (1 + (frequencies / lowpass) ** (2 * order))
    return gain


def _filtered(samples: Floats, dt: float, band: Band, order: int, pad: int) -> Floats:
    """Band-passed with no shift of phase, between pads that hold the filter's tails."""
    from scipy import signal

    values = np.pad(samples, pad)
    for kind, corner in (("highpass", band.highpass), ("lowpass", band.lowpass)):
        sections = signal.butter(order, corner, kind, fs=1 / dt, output="sos")
        values = signal.sosfilt(sections, signal.sosfilt(sections, values)[::-1])[::-1]
    return values


def _signal_to_noise(own: Cut, highpass: float, order: int) -> float | None:
    """Root mean square of the signal window over that of the noise window.

    It is taken up to the usual low-pass corner, since a lower one hides noise at the cost of
    whatever signal was under it.
    """
    if len(own.noise) < 4:
        return None
    dt, ends = own.trace.dt, len(own.noise) // 10
    lowpass = highest_corner(own.trace.header["recipe"]["lowpass"], dt)

    def power(samples: Floats) -> float:
        nfft = 1 << math.ceil(math.log2(len(samples)))
        spectrum: Floats = np.abs(np.fft.rfft(samples, nfft))
        spectrum *= _gain(np.fft.rfftfreq(nfft, dt), highpass, lowpass, order)
        return float(spectrum @ spectrum) / (nfft * len(samples))

    noise = power(corners.taper(own.noise, ends, ends)) / corners.TAPERED_POWER
    return math.sqrt(power(own.signal) / noise) if noise else None


def _rounded(corner: float) -> float:
    return float(f"{corner:.3g}")
