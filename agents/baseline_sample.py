"""Lets a detector learn a signal's healthy level from the stream's baseline."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.learn.registry import DEFAULT_BASELINE
from pvsentry.models.telemetry import learning
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Tick

MOST_VALUES = 2048


@dataclass
class BaselineSample(State):
    """An even sample of a signal over the `baseline` setting, counted from its first value."""

    values: Floats = field(default_factory=lambda: np.empty(0))
    """At most 2,048, and none is NaN."""
    until: int | None = None
    stride: int = 1
    offered: int = 0

    def learn(self, tick: Tick, times: Integers, values: Floats) -> tuple[Integers, Floats]:
        """Keeps what belongs to the baseline, and returns the rest, which is to be judged."""
        if self.until is not None and tick.start >= self.until:
            return times, values
        known = np.isfinite(values)
        if self.until is None:
            if not known.any():
                return times[:0], values[:0]
            assert tick.layout
            usual = DEFAULT_BASELINE if tick.layout.fast else learning.DEFAULT_BASELINE
            self.until = int(times[known][0]) + round((tick.settings.baseline or usual) * NS)
        end = int(np.searchsorted(times, self.until))
        new = values[:end][known[:end]]
        self.values = np.append(self.values, new[-self.offered % self.stride :: self.stride])
        self.offered += len(new)
        while len(self.values) > MOST_VALUES:
            self.values, self.stride = self.values[::2].copy(), 2 * self.stride
        return times[end:], values[end:]
