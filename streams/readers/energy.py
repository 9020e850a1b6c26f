"""Power from logged energy: from that of each interval, or from a counter that may be reset."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS

Floats = NDArray[np.float64]

_LONGEST_STEP = 3.5
"""Usual steps beyond which the mean power since the last row says little of this one."""
_TICKS = 10
"""How often a counter should tick at full power in the time over which its rise is taken."""


def is_counter(columns: Iterable[Floats]) -> bool:
    """A counter falls only when it is reset. The energy of intervals falls as often as it rises."""
    falls = rises = 0
    for values in columns:
        values = values[np.isfinite(values)]
        steps = np.diff(values)
        falls += int(((steps < 0) & (values[1:] > 0.1 * values[:-1])).sum())
        rises += int((steps > 0).sum())
    return falls <= 0.15 * rises


def rows_to_average(counter: Floats) -> int:
    """A coarse counter stands still for some rows and then jumps, which is no stop."""
    rises = np.diff(counter[np.isfinite(counter)])
    rises = rises[rises > 1e-9]
    if len(rises) < 20:
        return 1
    tick = np.quantile(rises, 0.02)
    if np.median(np.abs(rises / tick - np.rint(rises / tick))) > 0.01:
        return 1
    recent = np.convolve(np.diff(counter[np.isfinite(counter)]).clip(0), np.ones(12) / 12)
    return min(math.ceil(_TICKS * tick / np.quantile(recent[recent > 0], 0.95) - 0.01), 24)


def mean_power(times: NDArray[np.int64], energy: Floats, step: float, counter: bool) -> Floats:
    return PowerFromEnergy(step, counter).convert(times, energy)


class PowerFromEnergy:
    """One unit's mean power in W up to each row, from Wh. It remembers the rows that it needs."""

    def __init__(self, step: float, counter: bool, window: int = 1) -> None:
        """`step` is the usual seconds between rows, and `window` the rows to average over."""
        self._step, self._counter, self._window = step or math.nan, counter, window
        self._times = np.empty(0, np.int64)
        self._energy = np.empty(0)
        self._level = 0.0
        """The last reading above zero before those that are remembered."""

    def convert(self, times: NDArray[np.int64], energy: Floats) -> Floats:
        power = np.full(len(times), np.nan)
        known = np.flatnonzero(np.isfinite(energy))
        times = np.concatenate([self._times, times[known]])
        energy = np.concatenate([self._energy, energy[known]])
        if not len(known):
            return power
        seconds = np.diff(times, prepend=times[0]) / NS
        seconds[seconds <= 0] = np.nan
        levels = np.concatenate([[self._level], energy])
        levels = levels[np.maximum.accumulate(np.arange(len(levels)) * (levels > 0))]
        # The logging interval may change, which two like steps in a row show.
        usual = (seconds <= self._step * (_LONGEST_STEP if self._counter else 1.5)) | (
            seconds == np.concatenate([[np.nan], seconds[:-1]])
        )
        if self._counter:
            watts = self._from_counter(energy, seconds, usual, levels[:-1])
        else:
            watts = (
                3600 * energy / np.where(usual & (seconds > self._step / 2), seconds, self._step)
            )
            watts = np.where(
                usual & (seconds == np.roll(seconds, 1)), 3600 * energy / seconds, watts
            )
        power[known] = watts[len(self._times) :]
        kept = min(len(times), self._window + 2)
        self._times, self._energy, self._level = times[-kept:], energy[-kept:], levels[-kept - 1]
        return power

    def _from_counter(
        self, energy: Floats, seconds: Floats, usual: NDArray[np.bool_], level: Floats
    ) -> Floats:
        before = np.concatenate([[np.nan], energy[:-1]])
        rise = energy - before
        # After a reset to zero nothing was made. After any other fall the rise is unknown.
        rise = np.where(rise < 0, np.where(energy == 0, 0.0, np.nan), rise)
        # Loggers write 0 while they cannot reach the inverter, and then its old reading again.
        rise[(before == 0) & (energy >= level) & (level > 0)] = np.nan
        rise[~usual & (rise != 0)] = np.nan
        window = np.ones(self._window)
        watts: Floats = 3600 * np.convolve(rise, window) / np.convolve(seconds, window)
        return watts[: len(energy)]
