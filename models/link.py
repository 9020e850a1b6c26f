"""A second look for a shift of the DC link, over a whole swing.

It comes half a second after the shift test's, and has half its noise. That finds the faults of a
controller which the first look loses in a restless link.
"""

import math
from dataclasses import dataclass

import numpy as np

from pvsentry.models.compiled import compiled_sums
from pvsentry.models.steps import FLOORS, LINK, LINK_FOLLOWS, SHIFT, SIGMAS
from pvsentry.models.windows import count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.model import StepNoise

AGE = 0.9
"""How long a shift has lasted when it is seen, as a share of the swing."""
_HALF, _BETWEEN, _BEFORE = 0.425, 0.15, 0.4
"""The windows, as shares of the swing."""
_FLATNESS = 0.35
"""A ramp of any slope, begun at any time, has a slope of over 0.7 of its change."""
_NOISE_MEMORY = 100
"""In looks, of which there is one a frame."""
_FIRST_NOISE, _FIRST_WEIGHT = 0.7, 10
"""The noise starts as this share of the first look's, which counts as this many looks."""
_STILL = np.array([0.02, 0.002, 0.0, 0.02])
"""The share by which each signal wanders with no weather."""


@dataclass
class LinkTest(State):
    variance: float = 0.0
    seen: int = 0

    def update(
        self, noise: StepNoise, values: Floats, step: float, least_size: Floats, learning: bool
    ) -> tuple[float, float]:
        """The change and its limit at the last column of the watched signals; NaN if unknown."""
        change, slope, earlier, size, followed = _look(
            values, count(noise.period, step), least_size, LINK, LINK_FOLLOWS
        )
        if not self.seen:
            self.variance = float(_FIRST_NOISE * noise.shift[LINK]) ** 2
            self.seen = _FIRST_WEIGHT
        limit = float(max(SIGMAS[SHIFT] * math.sqrt(self.variance), FLOORS[SHIFT, LINK] * size))
        if learning and earlier == earlier:
            self.seen = min(self.seen + 1, _NOISE_MEMORY)
            self.variance += (min(earlier**2, limit**2) - self.variance) / self.seen
        if slope != slope or not limit > 0:
            return math.nan, math.nan
        return change, max(limit + followed * size, slope * math.copysign(1, change) / _FLATNESS)


@compiled_sums
def _look(
    values: Floats, period: int, least_size: Floats, link: int, follows: Floats
) -> tuple[float, float, float, float, float]:
    """The link's change, slope, change before that and size, and the share due to weather."""
    half, end = max(1, round(_HALF * period)), values.shape[1]
    start = end - 2 * half - round(_BETWEEN * period)

    def moved(signal: int, stop: int, width: int) -> float:
        """The mean difference from one swing earlier."""
        total, found = 0.0, 0
        for index in range(max(stop - width, period), stop):
            change = values[signal, index] - values[signal, index - period]
            if change == change:
                total, found = total + change, found + 1
        return total / found if found > 0.8 * width else np.nan

    followed = 0.0
    for signal in range(len(values)):
        size = max(abs(values[signal, -1]), least_size[signal])
        share = abs(moved(signal, end, 2 * half)) / size - _STILL[signal]
        followed = np.fmax(followed, follows[signal] * share)
    last, first = moved(link, end, half), moved(link, end - half, half)
    slope = last - first + moved(link, start, round(_BEFORE * period))
    size = max(abs(values[link, -1]), least_size[link])
    return (last + first) / 2, slope, moved(link, start, 2 * half), size, followed
