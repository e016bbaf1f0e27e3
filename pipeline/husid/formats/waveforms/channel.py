"""One component as its file states it, and what the waveform readers share."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from husid.encoding import decode
from husid.errors import InputError

CONVERT = "give it in a format that docs/data.md lists, such as plain columns"

Block = TypeVar("Block")
Version = Literal["manual", "provider", "automatic", "raw"]
"""How a file was processed, best first."""


class Origin(TypedDict, total=False):
    """What a file says of the recording that it is part of. It becomes `Trace.header`.

    Components belong together when they share an event, station, location and sensor. PEER names
    its events and stations in words (`peer`); other providers use codes. With no event, components
    belong together when their `window`s, the times of the first and last samples before any pads,
    overlap. With no station, only the file's name is left. `revised` goes to the reading.
    An `unofficial` AT2 file lacks PEER's banner, and a `worded` header is in no provider's format.
    Where no event is named, `peak` is the trace's, in g.
    """

    peer: Literal["west", "east"]
    event: str
    unofficial: bool
    worded: bool
    date: str
    network: str
    station: str
    location: str
    sensor: str
    vertical: bool
    version: Version
    revised: float
    window: list[float]
    peak: float


@dataclass
class Channel:
    """`unit` and `dt` are None where the file does not state them, and `peak` is the header's.

    Without an `origin["version"]`, the file does not say whether it was processed.

    The provider's own motion is in cm/s and cm, whatever `unit` is: `velocity` and `displacement`
    sample for sample with `values`, their values at the first sample, and the header's peaks.
    """

    values: NDArray[np.floating[Any]]
    unit: str | None
    dt: float | None
    label: str = ""
    azimuth: float | None = None
    start: float | None = None
    peak: float | None = None
    seed_id: str = ""
    inventory: bytes = b""
    origin: Origin = field(default_factory=Origin)
    metadata: dict[str, Any] = field(default_factory=dict)
    velocity: NDArray[np.floating[Any]] | None = None
    displacement: NDArray[np.floating[Any]] | None = None
    initial_velocity: float | None = None
    initial_displacement: float | None = None
    peak_velocity: float | None = None
    peak_displacement: float | None = None
    warnings: list[str] = field(default_factory=list)


Channels = list[Channel | InputError]
"""The components of a file, with an error in place of each that cannot be read."""


class Companion(Exception):
    """The file is sound, but holds something else than acceleration. The message says what."""


def read_each(read: Callable[[Block], Channel], blocks: Iterable[Block]) -> Channels:
    """Read the blocks of a file one by one, so that a bad component spares the others."""
    channels: Channels = []
    companion = None
    for index, block in enumerate(blocks, 1):
        try:
            channels.append(read(block))
        except InputError as error:
            channels.append(InputError(f"channel {index}: {error}"))
        except Companion as other:
            companion = other
    if companion and not channels:
        raise companion
    return channels


def split_blocks(data: bytes, first_line: re.Pattern[bytes]) -> list[list[str]]:
    """The lines of each part of a file that begins with `first_line`."""
    starts = [match.start() for match in first_line.finditer(data)]
    parts = (data[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=False))
    return [header_text(part).replace("\r", "").split("\n") for part in parts]


def header_text(raw: bytes) -> str:
    """A header as text. Old files are in a code page, and only names are outside ASCII."""
    return decode(raw).replace("\xa0", " ")


def number(text: str | None) -> float | None:
    """The finite number that a header value spells, or None."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def find_number(pattern: str, text: str) -> float | None:
    """The number that the first group of `pattern` finds in a header, in any letter case."""
    match = re.search(pattern, text, re.IGNORECASE)
    return number(match[1]) if match else None


def printed_peak(text: str | None, values: NDArray[Any], scale: float = 1.0) -> float | None:
    """A header's peak times `scale`; the samples' own where that rounds to what is printed.

    >>> printed_peak(".001", np.array([0.0014])), printed_peak("-.003", np.array([0.0014]))
    (0.0014, -0.003)
    """
    if not text or (stated := number(text)) is None or not values.size:
        return None
    last_digit = re.sub(r"\d", "0", text.upper().partition("E")[0].lstrip("+-"))[:-1] + "1"
    unit = number(last_digit + "".join(text.upper().partition("E")[1:])) or 0.0
    found = float(np.abs(values).max())
    return found if abs(abs(stated) * scale - found) <= unit * scale else stated * scale


def replace_values(channel: Channel, values: NDArray[np.floating[Any]]) -> None:
    """Give a channel converted samples. Its peak stays as far from theirs as it was before."""
    if channel.peak and channel.values.any():
        channel.peak *= float(np.abs(values).max() / np.abs(channel.values).max())
    channel.values = values


def unread_header(lines: list[str], name: str, closing: str) -> InputError:
    """The error for a block whose header lacks something: it is cut only if it lacks its end."""
    if re.search(closing, "\n".join(lines[-6:]), re.IGNORECASE):
        return InputError(f"a layout of {name} that Husid does not read; {CONVERT}")
    return InputError("the header is truncated or damaged; download the file again")


def full_year(year: int) -> int:
    """A year of two digits with its century. The first accelerograms are of 1933."""
    return year if year >= 100 else year + (1900 if year >= 33 else 2000)


def timestamp(year: int, month: int, day: int, *clock: float) -> float | None:
    """Seconds since 1970 of a UTC date with its hour, minute and second; None if no such day."""
    try:
        midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    seconds = sum(part * size for part, size in zip(clock, (3600, 60, 1), strict=False))
    return midnight + seconds if 0 <= seconds <= 86401 else None


def iso_time(seconds: float | None) -> str | None:
    """A time in ISO 8601, to the second."""
    return None if seconds is None else f"{np.datetime64(math.floor(seconds), 's')}"


def time_code(seconds: float | None) -> str:
    """A time as the id of an event that has no other.

    >>> time_code(timestamp(1997, 10, 14, 15, 23, 9.5))
    '19971014_152309'
    """
    return re.sub("[-:]", "", iso_time(seconds) or "").replace("T", "_")


def magnitude(moment: float | None, *others: float | None) -> dict[str, Any]:
    """The moment magnitude, or else the first other one, marked as a substitute."""
    if moment is not None:
        return {"mag": moment}
    other = next((value for value in others if value is not None), None)
    return {} if other is None else {"mag": other, "mag_estimated": True}
