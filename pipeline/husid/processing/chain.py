"""The chain for a raw component whose high-pass corner is given, by ObsPy: all of it is kept."""

import numpy as np

from husid.errors import InputError
from husid.formats.limits import check_samples
from husid.formats.waveforms.channel import Channel
from husid.processing.corners import LONGEST_TAPER, corner_by_magnitude, highest_corner, pad_of
from husid.processing.response import apply_inventory
from husid.settings.read import ReadOptions

__all__ = ["apply_inventory", "band_pass"]


def band_pass(channel: Channel, dt: float, options: ReadOptions) -> None:
    """Filter a raw channel. The pads stay, as velocity and displacement drift without them."""
    from obspy import Trace

    highpass = options.highpass or corner_by_magnitude(None)
    lowpass = highest_corner(options.lowpass, dt)
    if highpass >= lowpass:
        raise InputError(f"sampled too slowly for a {highpass:g} Hz high-pass; lower it")
    pad = pad_of(highpass, options.order, dt)
    check_samples(channel.values.size + 2 * pad)
    trace = Trace(channel.values.astype(np.float64), {"delta": dt})
    trace.detrend("demean")
    trace.taper(LONGEST_TAPER, max_length=options.taper)
    trace.data = np.pad(trace.data, pad)
    trace.filter("highpass", freq=highpass, corners=options.order, zerophase=True)
    trace.filter("lowpass", freq=lowpass, corners=options.order, zerophase=True)
    channel.values = trace.data
    channel.start = None if channel.start is None else channel.start - pad * dt
    channel.metadata |= {"highpass": highpass, "lowpass": lowpass}
