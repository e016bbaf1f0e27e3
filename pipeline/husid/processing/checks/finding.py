"""What a check is given, and what it finds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.measures.passes import extremes, sum_reaches
from husid.processing.windows import Envelope, Windows


class Finding(NamedTuple):
    """One of `husid.columns.FLAGS`, whether it leaves the component unfit, and the evidence."""

    flag: str
    unfit: bool
    detail: str


@dataclass(frozen=True)
class Subject:
    """One component: the `samples` that are measured, in g, before any filter of Husid's.

    `first` is the time of the first of them. The envelope and its windows span the whole record.
    Where it is `windowed`, only the signal is measured, and otherwise all of it is.
    """

    samples: Floats
    dt: float
    envelope: Envelope
    windows: Windows
    signal_to_noise: float | None = None
    windowed: bool = False
    first: float = 0.0

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest sample."""
        return extremes(self.samples)

    def is_tapered(self, end: int) -> bool:
        """Whether a provider faded the record in (`end` 0) or out (-1), and so has seen to it."""
        samples = self.samples[::-1] if end else self.samples
        near = samples[: max(10, round(2 / self.dt))]
        edge = near[: max(2, round(0.04 / self.dt))]
        return not self.windowed and bool(np.mean(edge**2) < 0.04 * np.mean(near**2))

    @cached_property
    def strong(self) -> float:
        """The mean power between 5 and 95 % of the signal's energy."""
        power = self.envelope.power[self.windows.onset : self.windows.end]
        energy, first, last = sum_reaches(power, 0.05, 0.95)
        return 0.9 * energy / (last - first + 1)
