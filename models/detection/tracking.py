"""Uses a tracker's own steps to measure the curve's slope, and takes them out of the current."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.models.detection.curve import KNEE
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.means import MEAN

_I, _V, _P_AC = MEAN["i_pv"], MEAN["v_pv"], MEAN["p_ac"]
_SLOPE, _CURVE, _MOST = MEAN["slope"], MEAN["curve"], MEAN["most"]
_LEAST_MOVE, _LARGEST_MOVE = 0.002, 0.05
"""The bends of the voltage that tell the slope. A cloud hardly bends it, and a sweep goes far."""
_KEPT = 0.8
_STALE = 25.0
"""Seconds after which a slope is no longer known. Some trackers step once in ten."""
DARK = 0.03
"""A current below this share of the highest counts as that share."""
FLAT = 0.25
"""With less slope than this the point is on the curve's flat part, anywhere below the knee."""


@dataclass
class Tracking(State):
    past: Floats = field(default_factory=lambda: np.full((2, 3), np.nan))
    """The logarithms of the latest currents and voltages, newest first."""
    sums: Floats = field(default_factory=lambda: np.zeros(7))

    def fill(self, means: Floats, step: float) -> None:
        """Writes three rows of `means`.

        `slope` is -d ln I / d ln V. `curve` is ln I as it would be at a fixed voltage, from an
        arbitrary origin. `most` is the highest current so far, or AC power if there is no current.
        """
        _fill(means, step, self.past, self.sums)


def knee(volts: float, slope: float) -> float:
    """The logarithm of the voltage of the maximum. With no slope, the tracker is trusted."""
    if slope != slope:
        return math.log(volts)
    return math.log(volts) - KNEE * math.log(slope) if slope > FLAT else math.nan


@compiled
def _fill(means: Floats, step: float, past: Floats, sums: Floats) -> None:
    volts2, both, amps2, age, curve, most, last = sums
    for column in range(means.shape[1]):
        amps, volts = means[_I, column], means[_V, column]
        output = amps if amps == amps else means[_P_AC, column] if volts != volts else np.nan
        if output == output:  # Two in a row, so that no lone spike sets the scale.
            most, last = max(most, min(output, last)), output
        means[_MOST, column] = most
        if amps != amps:
            continue
        for row in range(2):
            past[row, 2], past[row, 1] = past[row, 1], past[row, 0]
        past[0, 0] = math.log(max(amps, DARK * most, 1e-9))
        past[1, 0] = math.log(volts) if volts > 0 else np.nan
        bend_i = past[0, 0] - 2 * past[0, 1] + past[0, 2]
        bend_v = past[1, 0] - 2 * past[1, 1] + past[1, 2]
        age += step
        if abs(bend_v) > _LARGEST_MOVE or abs(bend_i) > 0.05 + 15 * abs(bend_v) or age > _STALE:
            volts2 = both = amps2 = age = 0.0  # It is another curve, or another part of it.
        elif abs(bend_v) > _LEAST_MOVE and amps > 2 * DARK * most:
            volts2, both = _KEPT * volts2 + bend_v**2, _KEPT * both - bend_v * bend_i
            amps2, age = _KEPT * amps2 + bend_i**2, 0.0
        slope = np.nan
        if volts2 > 4 * _LEAST_MOVE**2:
            # Either the current follows the voltage closely, or it hardly moves at all.
            follows, flat = both > 0 and both**2 > 0.7 * volts2 * amps2, amps2 < FLAT**2 * volts2
            slope = min(max(both / volts2, 0.0), 20.0) if follows or flat else np.nan
        moved = past[1, 0] - past[1, 1]
        change = past[0, 0] - past[0, 1] + (slope if slope == slope else 1.0) * moved
        curve += change if change == change else 0.0
        means[_SLOPE, column] = slope
        means[_CURVE, column] = curve if change == change else np.nan
    sums[0], sums[1], sums[2], sums[3] = volts2, both, amps2, age
    sums[4], sums[5], sums[6] = curve, most, last
