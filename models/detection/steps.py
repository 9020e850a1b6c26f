"""Tells a fault's step from the weather's ramp, by its speed or by its shape.

A *jump* is a change within 0.1 s that is larger than any cloud makes in that time. A *shift* is a
smaller change that is over within 0.2 s, with a flat signal before and after it. Shifts are sought
in the difference from one swing earlier, which cancels a plant's healthy periodic motion. For the
DC link, whose shifts are the smallest, the part that follows the current is taken off instead: that
cancels the swing without doubling the noise.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.models.signal.windows import count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.model import StepNoise

WATCHED = ("i_pv", "v_pv", "v_dc", "i_mag")
JUMP, SHIFT = 0, 1
DC_CURRENT, AC_CURRENT = WATCHED.index("i_pv"), WATCHED.index("i_mag")
FLOORS = np.array([[0.2, 0.08, 0.025, 0.2], [0.04, 0.008, 0.005, 0.04]])
"""The least jump and the least shift that count, as shares of each watched signal's size."""
SIGMAS = np.array([6.0, 5.0])
CLEAN_SIGMAS, CLEAN_FLOORS = 14.0, np.array([0.025, 0.004, 0.0015, 0.025])
"""Where a signal is so clean that this many deviations are less, the least shift falls this far."""
AGE = np.array([[0.04, 0.04, 0.04, 0.04], [0.65, 0.65, 0.3, 0.65]])
"""The least that a jump and a shift of each signal have lasted when they are seen, in seconds."""
SPAN = 2.35
"""The seconds of history that a shift needs, besides one swing."""

_JUMP_WINDOWS = (0.04, 0.04, 0.06)
"""After, between and before, in seconds."""
_HALF, _BETWEEN, _FROZEN = 0.2, 0.15, 0.15
_HALF_AFTER = np.array([0.4, 0.4, 0.2, 0.4])
"""A shift compares two halves after with two before. Where a cloud could be starting, the halves
after are longer, so that it has time to show its slope."""
_NOISE_MEMORY = 3.0
_FLATNESS = np.array([0.3, 0.3, 0.4, 0.3])
"""A ramp of any slope, begun at any time, moves by over 0.6 of its shift within the windows."""
_SLOPE_DOUBT = np.array([2.0, 2.0, 0.0, 2.0])
"""Deviations by which noise may hide a slope. The DC link is guarded by the other signals."""
_UNREST = 3.0
"""A shift must be this many times what its signal moved in the swing before it."""
_CURRENT_FOLLOWS = 3.0
"""A limited array's falling voltage heralds a cloud, which may then take this much more current."""
_CUSP, _CUSP_FLATNESS = 0.025, 0.12
"""When a limit starts to act, the array's voltage leaves the flat top of its power curve as the
root of time. So a rise of that voltage must be larger and flatter than other shifts."""
_CLOUD_RATE = 0.4
"""The share of a signal that weather may move in a second in which no data came."""
_SUDDEN_LOSS = 0.1
"""No cloud takes this share of a unit's highest current, twice its least size, within a jump."""
_COLLAPSE = 0.45
"""A current that falls by this share is no cloud, whatever its shape."""
ARRAY, LINK = WATCHED.index("v_pv"), WATCHED.index("v_dc")
LINK_FOLLOWS = np.array([0.2, 1.0, 0.0, 0.3])
"""How far the DC link may move with each signal that weather moves, share for share."""
_LINK_LAGS = np.array([0.0, 0.04, 0.12, 0.25])
"""The edges, in seconds, of the spans of current that explain the DC link's voltage."""
_PERIODS = (1.0, 2.0)


def fit_step_noise(values: Floats, step: float) -> StepNoise:
    """From healthy signals on an even grid. The first four rows are the watched ones."""
    period = _swing(values, step)
    link = _fit_link(values, step)
    changes = _changes(values[: len(WATCHED)], 0, period, link, step)[:, 0]
    known = np.maximum(np.isfinite(changes).sum(axis=2), 1)
    jump, shift = np.sqrt(np.nansum(changes**2, axis=2) / known)
    return StepNoise(period=period * step, link=link, jump=jump, shift=shift)


@dataclass
class StepTest(State):
    """The test's own running estimate of each change's noise, which rises in restless weather."""

    variances: Floats = field(default_factory=lambda: np.zeros((2, len(WATCHED))))
    seen: Floats = field(default_factory=lambda: np.zeros((2, len(WATCHED))))

    def update(
        self,
        noise: StepNoise,
        values: Floats,
        first: int,
        step: float,
        least_size: Floats,
        margin: float,
        proven: bool,
        learning: bool,
    ) -> tuple[Floats, Floats]:
        """The change and its limit, by test, watched signal and column from `first` on.

        Noise that is not `proven` on this stream is taken thrice until the test has its own.
        """
        changes = _changes(values, first, count(noise.period, step), noise.link, step)
        doubt = 1.0 if proven else 3.0
        learned = np.array((noise.jump, noise.shift))
        limits = _limits(
            changes, learned, self.variances, self.seen, least_size, step, doubt, learning
        )
        return changes[:, 0], limits * margin


def _swing(values: Floats, step: float) -> int:
    """The lag, in samples, at which the signals best repeat."""
    shortest = count(_PERIODS[0], step)
    longest = max(shortest, min(count(_PERIODS[1], step), values.shape[1] - count(2.0, step)))
    # A longer lag must be clearly better, as it delays all that waits for a swing.
    penalty = np.log(np.arange(shortest, longest + 1))
    return shortest + int(np.argmin(_mismatch(values, shortest, longest) + penalty))


def _fit_link(values: Floats, step: float) -> Floats:
    """The volts by which the DC link follows each span of the AC current."""
    spans = _spans(values[WATCHED.index("i_mag")], step)
    whole = np.isfinite(spans).all(axis=0) & np.isfinite(values[LINK])
    if whole.sum() * step < 2:
        return np.zeros(len(spans))
    terms = np.vstack((spans, np.arange(len(whole)), values[LINK]))[:, whole]
    # A current that hardly moves explains nothing, and must get no weight by chance.
    ridge = np.diag([*(0.003 * terms[:-2].mean(axis=1)) ** 2 + 1e-12, 0.0])
    covariance = np.cov(terms)
    return np.linalg.solve(covariance[:-1, :-1] + ridge, covariance[:-1, -1])[:-1]


@compiled
def _spans(current: Floats, step: float) -> Floats:
    spans = np.full((len(_LINK_LAGS) - 1, len(current)), np.nan)
    for span in range(len(spans)):
        newest = round(_LINK_LAGS[span] / step)
        oldest = max(round(_LINK_LAGS[span + 1] / step), newest + 1)
        total, found = 0.0, 0
        for index in range(newest, len(current)):
            entering = current[index - newest]
            leaving = current[index - oldest] if index >= oldest else np.nan
            if entering == entering:
                total, found = total + entering, found + 1
            if leaving == leaving:
                total, found = total - leaving, found - 1
            if 2 * found > oldest - newest:
                spans[span, index] = total / found
    return spans


@compiled
def _mismatch(values: Floats, shortest: int, longest: int) -> Floats:
    mismatch = np.zeros(longest - shortest + 1)
    for row in values:
        total = squares = found = 0.0
        origin = np.nan
        for value in row:
            if value == value:
                origin = value if origin != origin else origin
                total, squares = total + value - origin, squares + (value - origin) ** 2
                found += 1
        spread = squares / found - (total / found) ** 2
        if not spread > 0:
            continue
        for lag in range(shortest, longest + 1):
            total = squares = found = 0.0
            for index in range(lag, len(row)):
                change = row[index] - row[index - lag]
                if change == change:
                    total, squares, found = total + change, squares + change * change, found + 1
            variance = squares / found - (total / found) ** 2 if found > 1 else spread
            mismatch[lag - shortest] += math.log(variance / spread + 1e-3)
    return mismatch


@compiled
def _changes(values: Floats, first: int, period: int, link: Floats, step: float) -> Floats:
    """By test, then quantity, signal and column. The quantities are the change, the level before
    it, the test's third (a jump's blind time, a shift's slope), the sample of noise, and
    how far the signal moved in the swing before a shift."""
    out = np.full((2, 5, len(values), values.shape[1] - first), np.nan)
    for signal in range(len(values)):
        _jumps(values[signal], first, step, out[JUMP, :, signal])
        lag, after = 0 if signal == LINK else period, max(1, round(_HALF_AFTER[signal] / step))
        reach = 2 * (2 * _HALF_AFTER[signal] + _BETWEEN + _HALF) + _FROZEN
        start = max(0, first - lag - round((reach + _LINK_LAGS[-1] * (signal == LINK)) / step))
        live = _live(values[signal, start:], step)
        if signal == LINK:
            spans = _spans(_live(values[-1, start:], step), step)
            for span in range(len(link)):
                for index in range(len(live) if link[span] else 0):
                    live[index] -= link[span] * spans[span, index]
        _shifts(live, first - start, lag, after, step, out[SHIFT, :, signal])
        for column in range(out.shape[3]):
            out[SHIFT, 1, signal, column] = (
                values[signal, first + column] - out[SHIFT, 0, signal, column]
            )
    return out


@compiled
def _live(row: Floats, step: float) -> Floats:
    """With NaN where it is frozen. A frozen sensor no longer swings, and that is no shift."""
    live, frozen, repeats = row.copy(), max(4, round(_FROZEN / step)), 0
    for index in range(1, len(row)):
        repeats = repeats + 1 if row[index] == row[index - 1] else 0
        if repeats >= frozen:
            live[index] = np.nan
    return live


@compiled
def _jumps(row: Floats, first: int, step: float, out: Floats) -> None:
    after = max(4, round(_JUMP_WINDOWS[0] / step))
    between, before = round(_JUMP_WINDOWS[1] / step), max(2, round(_JUMP_WINDOWS[2] / step))
    for index in range(max(first, after + between + before), len(row)):
        total, found, earlier = 0.0, 0, index - after - between
        while found < before and earlier >= 0 and row[index] == row[index]:
            if row[earlier] == row[earlier]:
                total, found = total + row[earlier], found + 1
            earlier -= 1
        if found < before:
            continue
        level = total / before
        # The least of the latest changes, so that all of them must have left the level.
        jump = row[index] - level
        for age in range(1, after):
            change = row[index - age] - level
            if change != change or abs(change) < abs(jump) or change * jump < 0:
                jump = 0.0 if change * jump < 0 else change
        column = index - first
        out[0, column], out[1, column], out[3, column] = jump, level, jump
        out[2, column] = (index - after - between - before - earlier) * step


@compiled
def _shifts(row: Floats, first: int, period: int, after: int, step: float, out: Floats) -> None:
    half, between = max(1, round(_HALF / step)), round(_BETWEEN / step)
    delay = 2 * after + between
    sums, counts = np.zeros(len(row) + 1), np.zeros(len(row) + 1)
    total = known = 0.0
    for index in range(period, len(row)):
        change = row[index] - row[index - period] if period else row[index]
        if change == change:
            total, known = total + change, known + 1
        sums[index + 1], counts[index + 1] = total, known

    def mean(end: int, width: int) -> float:
        found = counts[end + 1] - counts[end + 1 - width] if end >= width else 0.0
        return (sums[end + 1] - sums[end + 1 - width]) / found if found > 0.6 * width else np.nan

    def shift(end: int) -> tuple[float, float, float]:
        last, third = mean(end, after), mean(end - after, after)
        second, oldest = mean(end - delay, half), mean(end - delay - half, half)
        before = (second + oldest) / 2
        return (
            (last + third) / 2 - before,
            last - third + second - oldest,
            abs(before) * (period > 0),
        )

    for index in range(first, len(row)):
        column = index - first
        out[0, column], out[2, column], out[4, column] = shift(index)
        # Delayed, or a shift would raise its own limit as it came into the window.
        out[3, column] = shift(index - delay)[0]


@compiled
def _limits(
    changes: Floats,
    learned: Floats,
    variances: Floats,
    seen: Floats,
    least_size: Floats,
    step: float,
    doubt: float,
    learning: bool,
) -> Floats:
    limits = np.full(changes[:, 0].shape, np.nan)
    for column in range(changes.shape[3]):
        link_moved = array_moved = 0.0
        for signal in range(changes.shape[2]):
            size = max(abs(changes[SHIFT, 1, signal, column]), least_size[signal])
            still = max(3 * learned[SHIFT, signal], CLEAN_FLOORS[signal] * size / 3)
            moved = abs(changes[SHIFT, 0, signal, column]) - still
            link_moved = np.fmax(link_moved, LINK_FOLLOWS[signal] * moved / size)
            if signal == ARRAY:
                array_moved = np.fmax(0.0, (changes[SHIFT, 4, signal, column] - still) / size)
        for test in range(2):
            for signal in range(changes.shape[2]):
                change, level, third, sample, unrest = changes[test, :, signal, column]
                size = max(abs(level), least_size[signal])
                known = learned[test, signal] * (doubt if seen[test, signal] * step < 1 else 1.0)
                noise = max(known, math.sqrt(variances[test, signal]))
                floor = FLOORS[test, signal] * size
                if test == SHIFT and seen[test, signal] * step > 1:
                    floor = max(min(floor, CLEAN_SIGMAS * noise), CLEAN_FLOORS[signal] * size)
                elif test == JUMP and signal in (DC_CURRENT, AC_CURRENT) and change * level < 0:
                    floor = min(floor, _SUDDEN_LOSS * 2 * least_size[signal])
                limit = max(SIGMAS[test] * noise, floor)
                if learning and sample == sample:
                    seen[test, signal] = min(seen[test, signal] + 1, _NOISE_MEMORY / step)
                    square = np.fmin(sample * sample, limit * limit)
                    variances[test, signal] += (square - variances[test, signal]) / seen[
                        test, signal
                    ]
                if test == JUMP:
                    limit += _CLOUD_RATE * third * size
                else:
                    if signal == LINK:
                        limit += link_moved * size
                    elif signal != ARRAY:
                        limit += _CURRENT_FOLLOWS * array_moved * size
                    slope = third * math.copysign(1.0, change) + _SLOPE_DOUBT[signal] * noise
                    limit = max(limit, slope / _FLATNESS[signal], _UNREST * unrest)
                    if signal == ARRAY and change * level > 0:
                        limit = max(limit, _CUSP * size, slope / _CUSP_FLATNESS)
                    if signal in (0, 3) and change * level < 0:
                        limit = min(limit, _COLLAPSE * max(size, 2 * least_size[signal]))
                if change == change and limit > 0:
                    limits[test, signal, column] = limit
    return limits


@compiled
def excuse_brightening(shifts: Floats, limits: Floats, dc_level: float, ac_level: float) -> None:
    """Lifts the currents' limits where both have risen alike, which no fault brings about.

    A cloud's edge that runs into the power limit is flat on both sides, like a step.
    """
    for column in range(shifts.shape[1]):
        dc, ac = shifts[DC_CURRENT, column] / dc_level, shifts[AC_CURRENT, column] / ac_level
        if 0 < dc / 3 < ac < dc * 3:
            limits[DC_CURRENT, column] = limits[AC_CURRENT, column] = np.nan
