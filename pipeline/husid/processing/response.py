"""From counts to acceleration, by a channel's StationXML."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from husid.array_types import Floats
from husid.errors import InputError
from husid.formats.limits import MAX_PEAK_G
from husid.formats.waveforms.channel import Channel
from husid.formats.waveforms.obspy_traces import orient
from husid.formats.waveforms.stationxml import find_channel
from husid.formats.waveforms.vocabulary import free_field
from husid.processing.checks import clipped, gain_conflict
from husid.processing.checks.finding import Finding
from husid.processing.corners import LONGEST_TAPER, LOWEST_CORNER, NYQUIST_SHARE
from husid.settings.read import ReadOptions, spell_unit
from husid.units import ACCELERATION_IN_G

_LENGTHS = ("m", "cm", "mm", "nm")
_FLAT_AT_HZ, _FLAT = (0.1, 1.0, 5.0), 1.05


def apply_inventory(
    channel: Channel, inventories: Sequence[bytes], options: ReadOptions
) -> list[Finding]:
    """Take a channel's place and orientation from StationXML, and turn counts into acceleration.

    Returns what only the counts and the response can show.
    """
    found = find_channel(inventories, channel.seed_id, channel.start or 0.0)
    if found:
        _describe(channel, *found)
    if channel.unit != "counts":
        return []
    response = found[1].response if found else None
    stated = response and response.instrument_sensitivity
    if not (response and stated and stated.value):
        raise InputError(
            f"the samples are counts, and no StationXML has the response of {channel.seed_id} "
            "at that time; add that file to the sources"
        )
    unit, counts = spell_unit(stated.input_units or ""), np.asarray(channel.values, float)
    centred = counts - counts.mean()
    with warnings.catch_warnings(action="ignore"):
        if unit in ACCELERATION_IN_G:
            # An accelerometer is flat across the band, so its response is one number.
            gain, finding = _accelerometer_gain(response, unit, float(np.abs(centred).max()))
            channel.values, channel.unit = centred / gain, unit
            return [finding] if finding else []
        if (
            unit.removesuffix("/s") not in _LENGTHS
            or not response.response_stages
            or not channel.dt
        ):
            raise InputError(
                f"{channel.seed_id} measures {stated.input_units}, and has no response that "
                "gives acceleration; leave it out, or fetch StationXML at the response level"
            )
        if unit in _LENGTHS and _is_accelerometer(response):
            gain = stated.value / (2 * math.pi * stated.frequency) ** 2
            channel.values, channel.unit = centred / gain, f"{unit}/s2"
            return []
        channel.values, channel.unit = _deconvolved(centred, channel.dt, response, options), "m/s2"
        return list(filter(None, [clipped.check_counts(counts), _seismometer_conflict(response)]))


def _describe(channel: Channel, station: Any, entry: Any) -> None:
    orient(channel, _float(entry.azimuth), _float(entry.dip))
    name = station.site and station.site.name
    described = {
        "station_name": name,
        "sta_lat": _float(entry.latitude),
        "sta_lon": _float(entry.longitude),
        "sensor_depth": _float(entry.depth),
    }
    channel.metadata |= {key: value for key, value in described.items() if value is not None}
    if free_field(entry.description or "", name or "") is False:
        channel.metadata["free_field"] = False


def _product_of_stages(response: Any) -> float | None:
    """Their gain, where they lead all the way to counts and are more than placeholders."""
    stages = response.response_stages
    gains = [stage.stage_gain for stage in stages]
    if not all(gains) or not any("count" in (s.output_units or "").lower() for s in stages):
        return None
    product = abs(math.prod(gains))
    return product if product != 1 and math.isfinite(product) else None


def _accelerometer_gain(response: Any, unit: str, peak: float) -> tuple[float, Finding | None]:
    """Counts a unit. The stages are what was measured, and the sensitivity only their summary."""
    stated, product = response.instrument_sensitivity.value, _product_of_stages(response)
    if product is None:
        return stated, None
    own_unit = spell_unit(response.response_stages[0].input_units or "") or unit
    if own_unit not in ACCELERATION_IN_G:
        return stated, None
    product *= ACCELERATION_IN_G[unit] / ACCELERATION_IN_G[own_unit]
    if peak / product * ACCELERATION_IN_G[unit] > MAX_PEAK_G:
        return stated, gain_conflict.check(stated, product, "the sensitivity is")
    finding = gain_conflict.check(stated, product, "the stages are")
    return math.copysign(product, stated) if finding else stated, finding


def _evaluate(response: Any, frequencies: Any, output: str) -> Any:
    return response.get_evalresp_response_for_frequencies(
        np.asarray(frequencies, float), output, hide_sensitivity_mismatch_warning=True
    )


def _is_accelerometer(response: Any) -> bool:
    """Whether a response to displacement grows as the square of frequency."""
    if not response.instrument_sensitivity.frequency:
        return False
    gains = np.abs(_evaluate(response, _FLAT_AT_HZ, "ACC"))
    return bool(gains.max() <= _FLAT * gains.min())


def _seismometer_conflict(response: Any) -> Finding | None:
    """Its stages are always used. They may state their gains at other frequencies."""
    stated, product = response.instrument_sensitivity, _product_of_stages(response)
    if not (product and stated.frequency and gain_conflict.check(stated.value, product, "")):
        return None
    (gain,) = np.abs(_evaluate(response, [stated.frequency], "DEF"))
    return gain_conflict.check(stated.value, gain, "the stages are")


def _deconvolved(counts: Floats, dt: float, response: Any, options: ReadOptions) -> Any:
    """A seismometer's counts as acceleration, in a band just wider than any filter's."""
    from obspy import Trace

    trace = Trace(counts, {"delta": dt, "response": response})
    trace.taper(LONGEST_TAPER, max_length=options.taper)
    lowest, nyquist = options.highpass or LOWEST_CORNER, 0.5 / dt
    band = lowest / 4, lowest / 2, NYQUIST_SHARE * nyquist, 0.9 * nyquist
    trace.remove_response(
        output="ACC",
        water_level=None,
        pre_filt=band,
        taper=False,
        hide_sensitivity_mismatch_warning=True,
    )
    return trace.data


def _float(value: float | None) -> float | None:
    return None if value is None else float(value)
