"""Puts samples of any rate on a site's regular intervals, without losing or making energy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]
"""A value for each interval. NaN is not known."""
Mask = NDArray[np.bool_]

DAY = 86400
STEPS = (60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 14400, 21600, 43200, DAY)
LONGEST_HOLD = 1.6
"""A sample stands for the time until the next, unless that is more than this many steps."""


class Intervals(NamedTuple):
    """Whole days of them, in seconds since 1970."""

    start: float
    step: int
    days: int

    @classmethod
    def covering(cls, first: float, last: float, step: float, phase: float) -> "Intervals":
        """The shortest that hold a `step`. One of them begins at the time `phase`."""
        size = next((size for size in STEPS if size >= 0.95 * step), DAY)
        start = first - (first - phase) % size
        return cls(start, size, int((last + size - start) // DAY) + 1)

    @property
    def per_day(self) -> int:
        return DAY // self.step

    @property
    def size(self) -> int:
        return self.days * self.per_day

    @property
    def edges(self) -> Series:
        return self.start + self.step * np.arange(self.size + 1.0)

    def span(self, start: float, end: float | None) -> slice:
        """The intervals that touch a span of time. With no `end` it is still going on."""
        first = max(int((start - self.start) // self.step), 0)
        return slice(
            first, None if end is None else max(int(-((self.start - end) // self.step)), 0)
        )

    def mean(self, starts: Series, seconds: Series, values: Series) -> tuple[Series, Series]:
        """Each interval's mean over the time that samples cover, and that time in seconds."""
        known = np.isfinite(values)
        if not known.any():
            return np.full(self.size, np.nan), np.zeros(self.size)
        starts, seconds, values = starts[known] - self.start, seconds[known], values[known]
        corners = np.maximum.accumulate(np.column_stack((starts, starts + seconds)).ravel())

        def spread(amounts: Series) -> Series:
            totals = np.concatenate(([0.0], np.repeat(np.cumsum(amounts), 2)[:-1]))
            return np.diff(np.interp(self.edges - self.start, corners, totals))

        covered = spread(seconds)
        covered[covered < 1e-3] = 0
        return ratio(spread(values * seconds), covered), covered


def durations(times: Series) -> Series:
    """The seconds that each sample stands for. The rate may change along the way."""
    if len(times) < 2:
        return np.zeros(len(times))
    gaps = np.diff(times)
    step = np.median(gaps)
    gaps = np.append(gaps, np.inf)
    odd = np.flatnonzero(gaps != step)
    around = np.clip(odd[:, None] + np.arange(-4, 5), 0, len(gaps) - 1)
    nearby = np.where(np.isinf(gaps[around]), step, gaps[around])
    usual = np.minimum(np.median(nearby, axis=1), max(4 * step, 3600))
    gaps[odd] = np.where(gaps[odd] <= LONGEST_HOLD * usual, gaps[odd], usual)
    return gaps


def ratio(top: Series, bottom: Series) -> Series:
    """NaN where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)


def sum_by(numbers: NDArray[np.intp], amounts: Series | Mask, length: int = 0) -> Series:
    """The sum of the amounts under each number, such as that of their day."""
    return np.bincount(numbers, amounts, length).astype(float)


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Where each run of True begins, and where the next False is."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def widened(seen: Mask, idle: Mask) -> Mask:
    """Adds to what was `seen` the idle time that it runs on into, such as dim hours."""
    numbers = np.cumsum(~idle & ~seen)
    return seen | (idle & np.isin(numbers, numbers[seen]))


def peak_of(power: Series) -> float:
    """The output that is seldom passed. Junk values are too few to move it."""
    producing = power[power > 0]
    return float(np.quantile(producing, 0.99)) if len(producing) else 0.0
