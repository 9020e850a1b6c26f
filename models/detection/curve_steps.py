"""Finds and sizes sudden changes of the I-V curve in block means, under any sky.

Light changes smoothly from block to block, so a change that its neighbours do not share is a step.
"""

import math
from typing import NamedTuple

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place
from pvsentry.models.detection.curve import STOPPED, settled_lower, shortfall
from pvsentry.models.detection.tracking import DARK, knee
from pvsentry.models.signal.windows import count, recent_means
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.means import MEAN

_I, _V, _LIGHT, _LIMITED = MEAN["i_pv"], MEAN["v_pv"], MEAN["irradiance"], MEAN["limited"]
_SLOPE, _CURVE, _MOST = MEAN["slope"], MEAN["curve"], MEAN["most"]
_P_DC, _P_AC = MEAN["p_dc"], MEAN["p_ac"]
SIDE = 5
"""The changes on each side of a step that must be smooth."""
LEAST_STEP = 0.02
_CLEARNESS = 7.0
"""A step is this many times the roughness around it. A cloud's edge of 2 s at 1 Hz falls short."""
_UNSEEN = 0.04
"""What a cloud may do unseen in each second of missed polls."""
_LEAST_OUTPUT = 0.12
_WOBBLE = 0.012


class ArrayPoint(NamedTuple):
    """The array over a second or so."""

    volts: float
    amps: float
    curve: float
    light: float
    limited: bool

    @property
    def power(self) -> float:
        return self.volts * self.amps


class CurveStep(NamedTuple):
    column: int
    """The first block that shows it."""
    size: float
    """The change of the current's logarithm, less what the light and the tracker did."""
    before: ArrayPoint
    after: ArrayPoint


def point(means: Floats, end: int, width: int) -> ArrayPoint:
    """The array's mean volts, amperes and light over the `width` blocks before `end`."""
    level = recent_means(np.ascontiguousarray(means[:, max(0, end - width) : end]), width).tolist()
    return ArrayPoint(level[_V], level[_I], level[_CURVE], level[_LIGHT], level[_LIMITED] > 0.5)


def step_at(means: Floats, column: int, step: float) -> CurveStep:
    """Sizes a step that another detector has dated, from the seconds on each side of it."""
    width = count(1.0, step)
    before, after = point(means, column - 1, width), point(means, column + 2 + width, width)
    trend = before.curve - point(means, column - 1 - width, width).curve
    size = after.curve - before.curve
    if abs(trend) > 0.01 and abs(size - 1.6 * trend) > 0.3 * abs(size):
        size -= 1.6 * trend
    return CurveStep(column, size, before, after)


def steps_in(times: Integers, means: Floats, column: int, peak: float) -> CurveStep | None:
    """The step, if any, whose smooth side after it ends at `column`."""
    start, size = _step_before(times, means, column, peak)
    if start < 0:
        return None
    return CurveStep(start + 1, size, point(means, start + 1, 2), point(means, column - 2, 2))


def knee_before(means: Floats, column: int, width: int) -> tuple[float, float]:
    """The medians of the knee and of the slope, over the blocks before `column`."""
    volts, slopes = means[[_V, _SLOPE], max(0, column - width) : column].tolist()
    knees = [knee(v, slope) for v, slope in zip(volts, slopes, strict=True) if v > 0]
    return _median(knees), _median(slopes)


def efficiency(means: Floats) -> float:
    """The median ratio of AC to DC power, or NaN if either is unknown."""
    return _median([ac / dc for ac, dc in means[[_P_AC, _P_DC]].T.tolist() if dc > 0])


def reading_came_back(means: Floats, step: CurveStep, column: int, usual: float) -> bool:
    """Whether a fall of the DC power only ends a reading that was too high for the AC power."""
    before = efficiency(means[:, max(0, step.column - SIDE) : step.column - 1])
    after, half = efficiency(means[:, column - 1 : column + 1]), math.exp(step.size / 2)
    return step.size < 0 and before < half * min(usual, after) and after * half < usual


def _median(values: list[float]) -> float:
    known = sorted(value for value in values if value == value)
    return known[len(known) // 2] if known else math.nan


@compiled_in_place
def has_stopped(means: Floats, column: int, row: int, wait: int, fall: int) -> int:
    """The column at which the output went, if it did within `fall` and has been gone for `wait`."""
    first = column - wait + 1
    if first < 1:
        return -1
    highest = 0.0
    for index in range(max(0, first - fall), first):
        highest = np.fmax(highest, means[row, index])
    if highest < _LEAST_OUTPUT * means[_MOST, column] or not highest > 0:
        return -1
    for index in range(first, column + 1):
        if not means[row, index] < STOPPED * highest or means[_LIMITED, index] > 0.5:
            return -1
    while first > 1 and not means[row, first - 1] > 0.7 * highest:
        first -= 1
    return first


@compiled_in_place
def _rate(times: Integers, curve: Floats, at: int) -> float:
    return float((curve[at + 1] - curve[at]) / (times[at + 1] - times[at]))


@compiled
def _step_before(times: Integers, means: Floats, column: int, peak: float) -> tuple[int, float]:
    """It goes by rates, as a missed poll leaves two columns further apart."""
    end, curve = column - SIDE, means[_CURVE]
    for gap in (1, 2):
        start = end - gap
        if start < SIDE:
            break
        change = curve[end] - curve[start]
        span = times[end] - times[start]
        usual = min(times[start] - times[start - 1], times[end + 1] - times[end])
        earlier, later = _rate(times, curve, start - 1), _rate(times, curve, end)
        # Against the nearer trend, so that the corner of a ramp is no step.
        one, other = change - span * earlier, change - span * later
        size = one if abs(one) < abs(other) else other
        if not (one * other > 0 and abs(size) > LEAST_STEP + _UNSEEN * (span - gap * usual) / 1e9):
            continue
        rough = 0.0
        for away in range(SIDE - 2):
            for at in (start - 3 - away, end + away):
                bend = _rate(times, curve, at) + _rate(times, curve, at + 2)
                bend = (bend - 2 * _rate(times, curve, at + 1)) * usual
                rough = max(rough, abs(bend) / 2) if bend == bend else np.inf
        if abs(size) > _CLEARNESS * rough * (span / usual) ** 0.5 and _is_off_curve(
            means, start, end, size, change - size, peak
        ):
            return start, size
    return -1, 0.0


@compiled_in_place
def _reserve_ran_out(means: Floats, start: int, end: int) -> bool:
    """Under a limit, a cloud lowers only the voltage at first. The current then falls abruptly."""
    volts, amps = means[_V, start] / means[_V, start - 3], means[_I, start] / means[_I, start - 3]
    falls_on = volts < 0.975 and means[_V, end] < 0.97 * means[_V, start]
    return bool(falls_on or (volts < 0.96 and amps > 1.02))


@compiled_in_place
def _is_off_curve(
    means: Floats, start: int, end: int, size: float, trend: float, peak: float
) -> bool:
    light = math.log(means[_LIGHT, end + 1] / means[_LIGHT, start - 1]) - trend
    if light / size > 0.5 or (size < 0 and _reserve_ran_out(means, start, end)):
        return False
    most = means[_MOST, start]
    high = means[_V, start], max(means[_I, start], DARK * most) * math.exp(trend)
    low = means[_V, end], max(means[_I, end], DARK * most)
    if size > 0:
        high, low = low, high
    if not high[1] > _LEAST_OUTPUT * most or not high[0] > 0:
        return False
    dithers = means[_SLOPE, start] == means[_SLOPE, start] and not means[_LIMITED, end] > 0.5
    wobble = _WOBBLE if dithers else 0.0
    short = shortfall(high[0], high[1], low[0], low[1], peak, most, wobble)
    stays = abs(means[_V, end + SIDE] / means[_V, end] - 1) < 0.05
    stays &= abs(means[_V, start - SIDE] / means[_V, start] - 1) < 0.05
    lost = 1 - math.exp(-abs(size))
    lower = settled_lower(high[0], high[1], low[0], low[1])
    return short > max(0.4 * lost, 0.015) or (stays and lower)
