"""Run the checks on a component, and give a record one verdict from its components' findings."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from husid.array_types import Floats
from husid.columns import FLAGS
from husid.measures.motion import Motion
from husid.measures.passes import centre, sum_reaches
from husid.processing.checks import (
    clipped,
    cut_short,
    dead_channel,
    drift,
    late_trigger,
    low_rate,
    noisy,
    second_event,
    spike,
)
from husid.processing.checks.finding import Finding, Subject
from husid.processing.windows import Windows, envelope_of, find_windows
from husid.records import Trace

_OF_SAMPLES = (clipped, spike, dead_channel, low_rate)
_OF_SHAKING = (noisy, late_trigger, cut_short, second_event)
_BOTH_MUST_AGREE = ("late_trigger", "cut_short", "second_event")
"""These befall a whole record, so on one horizontal alone they are the motion's own whim."""
_SEVERAL_PULSES_MAG = 7.5


def findings_of(subject: Subject, *, vertical: bool = False) -> list[Finding]:
    """What the checks find. The course of the shaking is judged on the horizontals."""
    checks = _OF_SAMPLES if vertical or not subject.strong else (*_OF_SAMPLES, *_OF_SHAKING)
    return [found for module in checks if (found := module.check(subject))]


def judge_whole(
    motion: Motion, *, vertical: bool = False, recorded: Floats | None = None
) -> dict[str, Any]:
    """The entry `checks` of the header of a trace that is measured from end to end.

    `recorded` are the samples before Husid filtered and padded them, if it did.
    """
    samples, dt = motion.acceleration, motion.dt
    if recorded is not None:
        pad = (len(samples) - len(recorded)) // 2
        samples = samples[pad : pad + len(recorded)]
    centre(samples, centred := np.empty(len(samples)))
    envelope = envelope_of(centred, dt)
    energy, last_strong, _ = sum_reaches(envelope.power, 0.75, 0.75)
    if not energy:
        return summary([Finding("dead_channel", True, "its samples never change")], 0.0, None)
    judged = centred if recorded is None else recorded - recorded.mean()
    if vertical:
        subject = Subject(judged, dt, envelope, Windows(0, 0, 0, len(envelope.power)))
    else:
        ratio = noisy.ratio_to_floor(envelope)
        subject = Subject(judged, dt, envelope, find_windows(envelope), ratio)
    findings = findings_of(subject, vertical=vertical)
    if recorded is None and not vertical:
        ends = round((last_strong + 1) * envelope.step / dt)
        findings += filter(None, [drift.check(motion, ends)])
    return summary(findings, math.sqrt(energy * envelope.step), subject.signal_to_noise)


def summary(findings: Sequence[Finding], strength: float, ratio: float | None) -> dict[str, Any]:
    """A trace's findings, root energy and signal-to-noise ratio, in a form that survives JSON."""
    return {
        "findings": [list(finding) for finding in findings],
        "strength": float(f"{strength:.4g}"),
        "signal_to_noise": None if ratio is None else float(f"{ratio:.3g}"),
    }


def verdict(
    traces: Mapping[str, Trace], mag: float | None = None, further: Finding | None = None
) -> dict[str, Any]:
    """A record's `flags`, `flag_details`, `poor_quality` and `signal_to_noise`.

    A bad vertical is flagged, and spares the horizontals. `further` is a finding on both of those.
    """
    checks = {slot: t.header["checks"] for slot, t in traces.items() if "checks" in t.header}
    if not checks:
        return {}
    found = [(slot, Finding(*each)) for slot, own in checks.items() for each in own["findings"]]
    found += dead_channel.compare({slot: own["strength"] for slot, own in checks.items()})
    judged = [slot for slot in checks if slot != "v"] or list(checks)
    found += [(slot, further) for slot in judged if further]
    ratios = [checks[slot]["signal_to_noise"] for slot in judged]
    row = {"signal_to_noise": min(filter(None, ratios), default=None), "poor_quality": False}
    if not found:
        return row
    seen = Counter(finding.flag for _, finding in found)
    grave = Counter(f.flag for slot, f in found if f.unfit and slot in judged)
    for flag in _BOTH_MUST_AGREE:
        for count in (seen, grave):
            if count[flag] < len(judged):
                del count[flag]
    # A great rupture breaks in pulses that can be a minute apart.
    if (mag or 0) >= _SEVERAL_PULSES_MAG and not any(
        "choices" in t.header for t in traces.values()
    ):
        del grave["second_event"]
    flags = [flag for flag in FLAGS if flag in seen]
    details = []
    for flag in flags:
        slots: dict[str, list[str]] = {}
        for slot, finding in sorted(found):
            if finding.flag == flag:
                slots.setdefault(finding.detail, []).append(slot)
        details += [f"{flag} ({', '.join(where)}): {detail}" for detail, where in slots.items()]
    return row | {
        "flags": ";".join(flags) or None,
        "flag_details": "; ".join(details) or None,
        "poor_quality": bool(grave),
    }
