"""The stretch of signals around a fault's onset."""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.models.signal.windows import count
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.signals import ROW

ROWS = ROW["i_angle"]
"""A window holds the rows of `Signals` that come before the angles."""
AGES = (0.25, 0.6, 1.2, 2.2)
"""Seconds after the onset at which a fault is looked at."""
BASELINE = 2.1
GUARD = 0.15
"""A detector's estimate of the onset may be this late."""
SETTLING = 0.3
"""The share of the time since the onset that is left out of the new levels."""
GONE = 0.25
"""A signal is counted as gone by degrees, from this share of its level down to nothing."""


@dataclass(frozen=True)
class Window:
    """A row is either whole or NaN throughout."""

    before: Floats
    during: Floats
    """From the end of `before` on, and so with the onset in it."""
    onset: int
    """The column of `during` at which the fault is thought to begin."""
    step: float

    @property
    def age(self) -> float:
        return (self.during.shape[1] - self.onset) * self.step

    @property
    def settled(self) -> Floats:
        return self.during[:, self.onset + int(SETTLING * self.age / self.step) :]

    @property
    def early(self) -> Floats:
        """From 40 to 120 ms after the onset: past the filters, and before a tracker gets far."""
        first = min(self.onset + count(0.04, self.step), self.during.shape[1] - 1)
        return self.during[:, first : first + count(0.08, self.step)]

    def until_stop(self) -> "Window | None":
        """The part in which the inverter still ran, if it ran on for a while and then stopped."""
        row = ROW["i_mag"]
        stopped = self.during[row] < GONE * self.before[row].mean()
        end = int(stopped.argmax()) - count(0.04, self.step)  # A PMU takes two cycles to fall.
        if end - self.onset < count(0.08, self.step) or not stopped[end:].mean() > 0.5:
            return None
        return replace(self, during=self.during[:, :end])

    def against(self, levels: Floats) -> "Window":
        """The settled part, as if it had stood at `levels` before: for a fault with no onset."""
        now = np.where(np.isfinite(levels[:ROWS, None]), self.settled, np.nan)
        return Window(now + (levels[:ROWS] - now.mean(axis=1))[:, None], now, 0, self.step)


def cut(times: Integers, values: Floats, step: float, onset: int, age: float) -> Window | None:
    """The window that ends `age` seconds after `onset`; None without samples on both sides."""
    start, end = np.searchsorted(times, (onset, onset + round(age * NS))).tolist()
    guarded = start - min(count(GUARD, step), start // 3)
    first = max(0, guarded - count(BASELINE, step))
    if guarded - first < 3 or end - start < 3:
        return None
    before, during = values[:ROWS, first:guarded], values[:ROWS, guarded:end]
    seen = np.isfinite(before).sum(axis=1) >= 3
    seen &= np.isfinite(during[:, start - guarded :]).mean(axis=1) > 0.5
    if not seen.any():
        return None
    return Window(_filled(before, seen), _filled(during, seen), start - guarded, step)


def moving_means(values: Floats, width: int) -> Floats:
    """Each row's means over `width` columns, at every place where that many fit.

    >>> moving_means(np.array([[1.0, 3, 5, 7]]), 2).tolist()
    [[2.0, 4.0, 6.0]]
    """
    width = max(1, min(width, values.shape[1]))
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return (sums[:, width:] - sums[:, :-width]) / width


def wander(before: Floats, width: int) -> Floats:
    """The standard deviation of each row's healthy means over `width` columns."""
    return moving_means(before, min(width, before.shape[1] // 3)).std(axis=1)


def _filled(values: Floats, seen: np.ndarray) -> Floats:
    values = np.where(seen[:, None], values, np.nan)
    columns = np.arange(values.shape[1])
    for row in np.flatnonzero(seen & ~np.isfinite(values).all(axis=1)):
        known = np.isfinite(values[row])
        values[row] = np.interp(columns, columns[known], values[row, known])
    return values
