"""Windows over a stream's recent columns."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pvsentry.models.compiled import compiled, compiled_sums
from pvsentry.models.signal.repair import mark_gaps
from pvsentry.schemas.arrays import CompactRows, CompactTimes, Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State


@dataclass
class Tail(State):
    """The latest columns of a stream, with their times."""

    times: CompactTimes = field(default_factory=lambda: np.empty(0, np.int64))
    values: CompactRows = field(default_factory=lambda: np.empty((0, 0)))

    def __len__(self) -> int:
        return len(self.times)

    def extend(self, times: Integers, values: Floats, keep: int) -> int:
        """Appends to the last `keep` columns, and returns the index of the first new one."""
        kept = min(keep, len(self.times))
        if kept and len(self.values) == len(values):
            self.times = np.concatenate((self.times[-kept:], times))
            self.values = np.concatenate((self.values[:, -kept:], values), axis=1)
            return kept
        self.times, self.values = times.copy(), values.copy()
        return 0

    def trim(self, keep: int) -> None:
        self.times, self.values = self.times[-keep:], self.values[:, -keep:]

    def extend_evenly(self, times: Integers, values: Floats, step: float, keep: int) -> int:
        """As `extend`, with NaN columns for gaps, so that a lag in columns is a lag in time."""
        previous = int(self.times[-1]) if len(self.times) else int(times[0])
        if times[-1] - previous > (len(times) + 0.9) * step * NS:
            times, values, _ = mark_gaps(times, values, previous, step * NS, keep)
        return self.extend(times, values, keep)


def count(seconds: float, step: float) -> int:
    """The samples in a window, at least one. Both arguments are in seconds.

    >>> count(1.1, step=0.01)
    110
    """
    return max(1, round(seconds / step))


def thin(first: int, end: int, wait: int, every: int) -> tuple[Integers, int]:
    """Every `every`-th index from `first + wait`, and the wait for the next frame."""
    picked = np.arange(first + wait, end, every)
    return picked, first + wait + len(picked) * every - end


@lru_cache(maxsize=64)
def exponential_weights(ratio: float, width: int) -> Floats:
    """The weights r¹ to rʷ of Bakdi et al., eq. 5, oldest first and scaled to end at 1.

    >>> exponential_weights(2.0, 3).tolist()
    [0.25, 0.5, 1.0]
    """
    return ratio ** np.arange(1.0 - width, 1.0)


@compiled
def smooth(values: Floats, ends: Integers, weights: Floats, smoothed_rows: int) -> Floats:
    """Eq. 5 at each of `ends`, over the samples that are there. Later rows are only picked."""
    out = np.empty((len(values), len(ends)))
    for row in range(len(values)):
        for column, end in enumerate(ends):
            newest = values[row, end]
            total = weight = 0.0
            if row < smoothed_rows and newest == newest:
                for age in range(min(len(weights), end + 1)):
                    # Differences, so that a constant stays exactly constant.
                    change = values[row, end - age] - newest
                    if change == change:
                        total += weights[-1 - age] * change
                        weight += weights[-1 - age]
                newest += total / weight
            out[row, column] = np.float32(newest)  # As the samples are. It halves a checkpoint.
    return out


@compiled_sums
def put_means(
    values: Floats, sources: Integers, ends: Integers, width: int, out: Floats, rows: Integers
) -> None:
    """Writes to `rows` of `out` the mean of `width` samples of `sources`, up to each of `ends`."""
    for index in range(len(sources)):
        for column, end in enumerate(ends):
            span = values[sources[index], max(0, end + 1 - width) : end + 1]
            total = 0.0
            for sample in range(len(span)):
                total += span[sample]
            out[rows[index], column] = total / len(span)


@compiled
def recent_means(values: Floats, width: int) -> Floats:
    """Each row's mean over the last `width` columns; NaN unless most of them are there."""
    means = np.full(len(values), np.nan)
    for row in range(len(values)):
        total, found = 0.0, 0
        for value in values[row, -width:]:
            if value == value:
                total += value
                found += 1
        if found > 0.7 * width:
            means[row] = total / found
    return means


@compiled
def frozen_rows(values: Floats, rows: int, width: int) -> int:
    """A bit for each of the first `rows` rows that has held one value for `width` columns."""
    bits = 0
    for row in range(rows if values.shape[1] >= width else 0):
        age = 1
        while age < width and values[row, -1 - age] == values[row, -1]:
            age += 1
        bits |= (age == width) << row
    return bits
