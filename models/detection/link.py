"""Two more looks for a shift of the DC link, in its difference from one swing earlier.

The shift test loses half of a controller's faults in a restless link. The short look is as quick
and errs at other times. The long one takes a swing, and has half the noise.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.models.detection.steps import FLOORS, LINK, LINK_FOLLOWS, SHIFT, SIGMAS
from pvsentry.models.signal.windows import count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.model import StepNoise

_HALVES, _BETWEEN, _BEFORE = np.array([0.19, 0.425]), 0.15, 0.4
"""Each look's two halves, and the windows before them, as shares of the swing."""
_FLATNESS = 0.35
"""A ramp of any slope, begun at any time, has a slope of over 0.55 of its change."""
_FILLED = 0.7
"""The least share of its look that a shift fills when it is flat enough to be seen."""
_NOISE_MEMORY = 10.0
_FIRST_NOISE, _FIRST_WEIGHT = 0.7, 1.0
"""The noise starts as this share of the shift test's, which counts as this many seconds."""
_STILL = np.array([0.02, 0.002, 0.0, 0.02])
"""The share by which each signal wanders with no weather."""
_FLOOR, _SIGMAS = FLOORS[SHIFT, LINK], SIGMAS[SHIFT]


@dataclass
class LinkTest(State):
    variances: Floats = field(default_factory=lambda: np.zeros(len(_HALVES)))
    seen: Floats = field(default_factory=lambda: np.zeros(len(_HALVES)))

    @classmethod
    def start(cls, noise: StepNoise) -> "LinkTest":
        ones = np.ones(len(_HALVES))
        return cls(ones * (_FIRST_NOISE * noise.shift[LINK]) ** 2, ones * _FIRST_WEIGHT)

    def update(
        self,
        noise: StepNoise,
        values: Floats,
        changes: Floats,
        limits: Floats,
        step: float,
        least_size: Floats,
        margin: float,
        learning: bool,
    ) -> Floats:
        """Puts a look in place of the shift test's, in the latest columns' `changes` and `limits`,
        where it is nearer to its limit. Returns its age in columns there, and 0 elsewhere.
        """
        period = count(noise.period, step)
        return _look(
            values,
            changes,
            limits,
            period,
            step,
            least_size,
            margin,
            self.variances,
            self.seen,
            learning,
        )


@compiled
def _look(
    values: Floats,
    changes: Floats,
    limits: Floats,
    period: int,
    step: float,
    least_size: Floats,
    margin: float,
    variances: Floats,
    seen: Floats,
    learning: bool,
) -> Floats:
    signals, columns = values.shape
    first = columns - len(changes)
    sums, counts = np.zeros((columns + 1, signals)), np.zeros((columns + 1, signals))
    for index in range(max(period, first - 2 * period), columns):
        for signal in range(signals):
            change = values[signal, index] - values[signal, index - period]
            sums[index + 1, signal] = sums[index, signal] + (change if change == change else 0.0)
            counts[index + 1, signal] = counts[index, signal] + (change == change)

    def moved(signal: int, stop: int, width: int) -> float:
        found = counts[stop, signal] - counts[stop - width, signal] if stop >= width else 0.0
        enough = found > 0.8 * width
        return (sums[stop, signal] - sums[stop - width, signal]) / found if enough else np.nan

    ages = np.zeros(len(changes))
    for column in range(len(changes)):
        end = first + column + 1
        size = max(abs(values[LINK, end - 1]), least_size[LINK])
        for look in range(len(_HALVES)):
            half = max(1, round(_HALVES[look] * period))
            start = end - 2 * half - round(_BETWEEN * period)
            limit = max(_SIGMAS * math.sqrt(variances[look]), _FLOOR * size)
            # From before the look, or a shift would raise its own limit.
            sample = moved(LINK, start, 2 * half)
            if learning and sample == sample:
                seen[look] = min(seen[look] + step, _NOISE_MEMORY)
                variances[look] += (min(sample**2, limit**2) - variances[look]) * step / seen[look]
            weather = 0.0
            for signal in range(signals):
                level = max(abs(values[signal, end - 1]), least_size[signal])
                share = abs(moved(signal, end, 2 * half)) / level - _STILL[signal]
                weather = np.fmax(weather, LINK_FOLLOWS[signal] * share)
            newer, older = moved(LINK, end, half), moved(LINK, end - half, half)
            change = (newer + older) / 2
            slope = newer - older + moved(LINK, start, round(_BEFORE * period))
            limit = max(limit + weather * size, slope * math.copysign(1, change) / _FLATNESS)
            share = abs(change) / (margin * limit)
            if slope == slope and limit > 0 and not share <= abs(changes[column]) / limits[column]:
                changes[column], limits[column] = change, margin * limit
                ages[column] = _FILLED * 2 * half
    return ages
