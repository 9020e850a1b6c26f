"""Tells what made a step: routine control, or a fault of the array, the inverter or a sensor."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pvsentry.models.detection import curve
from pvsentry.models.detection.steps import AC_CURRENT, ARRAY, DC_CURRENT, JUMP, LINK, SHIFT
from pvsentry.models.signal.windows import count, recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.model import StepNoise

GRID = 4
"""The row of the grid's voltage, after those that are watched."""
Reason = Literal["curve", "stop", "balance", "link", "gain", "unexplained"]
"""`gain` is more power on both sides, from more light or a repair. It is no fault."""

_WINDOWS = {JUMP: (0.04, 0.08, 0.06), SHIFT: (0.3, math.nan, 0.3)}
"""In seconds: how long the new level is, how long ago the old one ended, and how long it is.
A shift is compared with the same part of the swing before."""
_MOVING = 0.025
"""The array is on the move if its voltage changes by this share within a window."""
_LOSS_SHARE = 0.25
"""The share of a change of power by which the inverter's own losses may make its sides differ."""
_AC_LAG, _STANDSTILL, _MEMORY = 0.25, 0.25, 3.5
_CLOUD = 0.012
"""What a cloud may take of the current within a jump."""
_PEAK_PASSED = 1.03
_LEAST_IMBALANCE = 0.015
"""Noise and a tracker's own steps part the two powers by less. `kld` finds what lasts."""
_LEAST_TAP = 0.005
_LARGE_ORDER = 0.4
"""Near open circuit the power changes by this share before the voltage has moved much."""
_LINK_DROOP = 0.3
"""How far the link may give with a change of power, share for share."""


class Move(NamedTuple):
    """Mean levels about a step, by row."""

    was: list[float]
    now: list[float]
    steady: bool
    """Whether the array's voltage stood still on both sides."""

    def share(self, row: int) -> float:
        return _ratio(self.now[row], self.was[row]) - 1

    @property
    def points(self) -> tuple[float, float, float, float]:
        return self.was[ARRAY], self.was[DC_CURRENT], self.now[ARRAY], self.now[DC_CURRENT]


@dataclass
class MoveJudge:
    """The recent signals of one stream, and what is known of its plant."""

    values: Floats
    """The watched signals and the grid's voltage, as magnitudes."""
    step: float
    noise: StepNoise
    commissioned: list[float]
    scale: list[float]
    limited: bool | None
    apparent: bool
    """Whether the AC current includes the reactive part, for want of its angle."""

    def reason(self, test: int, signal: int, seen: int, change: float) -> Reason | None:
        """Why a step at column `seen` is no routine control; None if it may be."""
        move = self._move(test, seen)
        if signal == LINK:
            return None if self._link_follows(move, seen, change) else "link"
        size = change / max(move.was[signal], self.scale[signal] / 20)
        moved = move.now[signal] - move.was[signal]
        if test == SHIFT and moved / change < 0.4:
            return None  # The echo of a step one swing ago.
        if not move.was[ARRAY] * move.was[DC_CURRENT] > 0 or np.isnan(move.points).any():
            return "unexplained"
        if self._has_stopped(move, seen):
            return "stop"
        if signal == AC_CURRENT and move.was[signal] < curve.STOPPED * move.now[signal]:
            return "gain"  # The inverter starts again, as after a sweep through open circuit.
        if (test == SHIFT or signal == AC_CURRENT) and self._is_unbalanced(move, test, seen, size):
            return "balance"
        if self._left_curve(move, test, signal, size):
            lifted = test == SHIFT and signal == ARRAY and self._passed_the_peak(seen)
            return None if lifted else "curve"
        back = Move(move.now, move.was, move.steady)
        if size > 0 and min(back.points) > 0 and self._left_curve(back, test, signal, -size):
            return "gain"
        return None

    def stopped_at(self, seen: int) -> int:
        """The column at which the current last flowed."""
        current = self.values[DC_CURRENT, max(0, seen - count(1.5, self.step)) : seen + 1]
        return seen - int(np.argmax(current[::-1] > 0.7 * np.nanmax(current)))

    def _level(self, end: int, seconds: float) -> list[float]:
        """After a gap in the data, it is the level before the gap."""
        width, known = count(seconds, self.step), self.values[:, : max(end, 1)]
        level = recent_means(known, width)
        if level[DC_CURRENT] != level[DC_CURRENT] and level[AC_CURRENT] != level[AC_CURRENT]:
            there = np.flatnonzero(np.isfinite(known).any(axis=0))
            level = recent_means(np.ascontiguousarray(known[:, there]), width)
        levels: list[float] = level.tolist()
        return levels

    def _move(self, test: int, seen: int) -> Move:
        after, ago, before = _WINDOWS[test]
        end = seen + 1 - count(ago if test == JUMP else self.noise.period, self.step)
        was, now = self._level(end, before), self._level(seen + 1, after)
        earlier = self._level(end - count(min(before, 0.15), self.step), before)
        latest = self._level(seen + 1, after / 3)[ARRAY] if test == SHIFT else now[ARRAY]
        unrest = max(abs(earlier[ARRAY] - was[ARRAY]), 2 * abs(latest - now[ARRAY]))
        if test == JUMP and abs(earlier[ARRAY] - was[ARRAY]) > _MOVING / 2 * was[ARRAY]:
            # A voltage on the move charges the input capacitor, which is no current of the array.
            was[DC_CURRENT] = min(was[DC_CURRENT], earlier[DC_CURRENT])
        return Move(was, now, not unrest > _MOVING * was[ARRAY])

    def _has_stopped(self, move: Move, seen: int) -> bool:
        """A sweep, too, may begin at open circuit, but does not stay there."""
        recent = self.values[DC_CURRENT, max(0, seen - count(_STANDSTILL, self.step)) : seen + 1]
        gone = not (recent > 1.5 * curve.STOPPED * move.was[DC_CURRENT]).any()
        return gone and move.share(ARRAY) > 0 and not self.limited

    def _passed_the_peak(self, seen: int) -> bool:
        """A lifted limit sends the array over its maximum. A fault never raises the power."""
        period, width = count(self.noise.period, self.step), count(0.03, self.step)
        recent = self.values[:, max(0, seen - 2 * period) : seen + 1]
        power = np.convolve(recent[DC_CURRENT] * recent[ARRAY], np.ones(width), "valid")
        before, since = (np.fmax.reduce(half) for half in np.array_split(power, 2))
        return bool(since > _PEAK_PASSED * before)

    def _left_curve(self, move: Move, test: int, signal: int, size: float) -> bool:
        if size > 0 or not move.steady:
            return False
        noise = self.noise.jump if test == JUMP else self.noise.shift
        wobble = 2 * max(self.noise.jump[ARRAY], self.noise.shift[ARRAY]) / move.was[ARRAY]
        peak, most = self.commissioned[ARRAY], self.scale[DC_CURRENT]
        short = curve.shortfall(*move.points, peak, most, 0.0 if self.limited else wobble)
        if signal != ARRAY:
            return short > (0.5 if signal == DC_CURRENT else 0.3) * -size
        doubt = 3 * noise[DC_CURRENT] / move.was[DC_CURRENT] + _CLOUD
        if test == JUMP:
            return short > doubt
        held = curve.held_by_limit(*move.points, self.limited)
        return held or curve.settled_lower(*move.points)

    def _is_unbalanced(self, move: Move, test: int, seen: int, size: float) -> bool:
        """Whether the AC power has changed otherwise than the DC power."""
        grid = move.share(GRID) + 1
        ac = (move.share(AC_CURRENT) + 1) * (grid if grid == grid else 1.0)
        low = high = (move.share(DC_CURRENT) + 1) * (move.share(ARRAY) + 1)
        if test == JUMP:  # The AC side follows a moment later.
            recent = self.values[:, max(0, seen - count(_AC_LAG, self.step)) : seen + 1]
            was, earlier = move.was[DC_CURRENT], _level_of(recent)
            # With no boost converter, the link's capacitor answers even a small move of the array.
            is_link = abs(move.was[LINK] / move.was[ARRAY] - 1) < 0.03
            if _spread(recent[ARRAY]) > (1 if is_link else 2) * _MOVING * move.was[ARRAY]:
                return ac < 0.25 < 0.5 < _least(recent[DC_CURRENT]) / max(was, earlier)
            low, high = min(low, 1.0, was / earlier), max(high, 1.0, was / earlier)
        elif not move.steady:
            return False
        dc = min(max(ac, low), high)
        error = abs(ac - dc) - _LOSS_SHARE * abs(dc - 1)
        if not error > max(0.5 * abs(size), 0.5 * abs(dc - 1), _LEAST_IMBALANCE):
            return False
        return not (self.apparent and abs(dc - 1) < abs(ac - 1) and self._is_reactive(move))

    def _is_reactive(self, move: Move) -> bool:
        """Reactive current only adds to the apparent power, and within the inverter's rating."""
        if move.share(AC_CURRENT) > 0:
            return move.now[AC_CURRENT] < 1.5 * self.scale[AC_CURRENT]
        was, now, usual = (_efficiency(at) for at in (move.was, move.now, self.commissioned))
        usual = min(usual, 0.98)
        return was > 1.02 * usual and now > 0.95 * usual

    def _largest_tap(self, seen: int) -> float:
        """The greatest recent change of the grid's voltage within one swing."""
        period, width = count(self.noise.period, self.step), count(0.2, self.step)
        grid = self.values[GRID, : seen + 1]
        changes = (grid[period:] - grid[:-period])[-count(_MEMORY, self.step) :]
        means = changes[len(changes) % width :].reshape(-1, width).mean(axis=1)
        return float(np.fmax.reduce(np.abs(means), initial=0.0))

    def _link_follows(self, move: Move, seen: int, change: float) -> bool:
        """Whether the link has only followed the array's voltage, the grid's, or the power."""
        # The test allows for the load by what the baseline showed, and may overshoot far from it.
        change = math.copysign(min(abs(change), abs(move.now[LINK] - move.was[LINK])), change)
        size = abs(change) / max(move.was[LINK], 1e-9)
        recent = self.values[:, max(0, seen - count(_MEMORY, self.step)) : seen + 1]
        gaps = np.abs(recent[LINK] - recent[ARRAY]) / max(move.was[LINK], 1e-9)
        if _least(gaps) < 0.03 and _spread(recent[ARRAY]) > 0.5 * abs(change):
            # With no boost converter, or above its range, the link is the array.
            return move.now[LINK] > 0.9 * move.now[ARRAY] and not gaps[-1] > gaps[0] + size / 2
        if size < 0.15 and self._largest_tap(seen) > max(0.4 * size, _LEAST_TAP) * move.was[GRID]:
            return True
        power = recent[DC_CURRENT] * recent[ARRAY]
        swing = _ratio(_spread(power), float(np.fmax.reduce(power)))
        ordered = _spread(recent[ARRAY]) > 2.5 * _MOVING * move.was[ARRAY] or swing > _LARGE_ORDER
        ordered |= _leads_an_order(move, change)
        return ordered and size < min(_LINK_DROOP * swing, 0.2)


def _leads_an_order(move: Move, change: float) -> bool:
    """An order moves the array along its curve, and the link with the power, from the start."""
    volts, amps = move.share(ARRAY), move.share(DC_CURRENT)
    power = (1 + volts) * (1 + amps) - 1
    return abs(volts) > _MOVING / 2 and power * volts < 0 < power * change


def _ratio(now: float, was: float) -> float:
    return now / was if was > 0 else np.nan


def _least(row: Floats) -> float:
    return float(np.fmin.reduce(row))


def _spread(row: Floats) -> float:
    return float(np.fmax.reduce(row) - np.fmin.reduce(row))


def _level_of(recent: Floats) -> float:
    """The DC current at the start of a stretch, to which the AC side may still be answering."""
    first = recent_means(np.ascontiguousarray(recent[:, ::-1]), max(1, recent.shape[1] // 4))
    return max(float(first[DC_CURRENT]), 1e-9)


def _efficiency(level: list[float]) -> float:
    """Apparent over DC power. A PMU's magnitudes do not tell one phase from three; this does."""
    one = _ratio(level[AC_CURRENT] * level[GRID] / 2, level[DC_CURRENT] * level[ARRAY])
    return one if one > 0.6 else 3 * one
