"""Series on one clock, of any length, in bounded memory: extremes overall, and detail at marks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
Values = NDArray[np.float32]

GAP = 2.5
"""Columns further apart than this many usual steps have a gap between them."""


@dataclass(frozen=True)
class Sizes:
    """In columns, so that one set serves 100 Hz and five-minute data alike."""

    overview: int = 4000
    detail: int = 20_000
    """Around all marks together. Beyond it the detail is thinned too."""
    marks: int = 300
    """Later marks get no detail."""
    reach: int = 300
    """The detail on each side of a mark."""
    recent: int = 5000
    """How far back a mark can still get its detail."""
    narrowest: int = 1
    """Nanoseconds. An overview that has to be thinned has no narrower buckets."""


class Columns(NamedTuple):
    """Each holds the extremes of the samples from `first` to `last`, with a row for each series."""

    first: Times
    last: Times
    low: Values
    high: Values
    marked: NDArray[np.bool_]

    def thinned(self, marked: bool, most: int, width: int, narrowest: int) -> tuple["Columns", int]:
        """Merges the marked columns, or the others, in buckets of `width` ns or a power of 2 more.

        Also returns the width that left at most `most`. Marked and other columns never mix.
        """
        chosen = self.marked == marked
        if width == 1 and chosen.sum() <= most:
            return self, width
        width, fixed = max(width, narrowest), ~chosen
        fixed[1:] |= ~chosen[:-1]
        fixed[0] = True
        most = max(most, 2 * int((fixed & chosen).sum()))
        while True:
            opens = fixed.copy()
            opens[1:] |= np.diff(self.first // width) != 0
            if (opens & chosen).sum() <= most:
                break
            width *= 2
        starts = np.flatnonzero(opens)
        merged = Columns(
            self.first[starts],
            np.maximum.reduceat(self.last, starts),
            np.fmin.reduceat(self.low, starts, axis=1),
            np.fmax.reduceat(self.high, starts, axis=1),
            self.marked[starts],
        )
        return merged, width


class Track:
    """`add` samples in time order, `mark` the moments that matter, and `view` at any time."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        self.names: list[str] = []
        self.step = 0
        """The usual nanoseconds between samples; the longest, if the rate has changed."""
        self._recent: list[tuple[Times, Values]] = []
        self._held = 0
        self._marks: set[int] = set()
        times, values = np.empty(0, np.int64), np.empty((0, 0), np.float32)
        self._old = Columns(times, times, values, values, np.empty(0, bool))
        self._widths = [1, 1]

    def add(self, names: Sequence[str], times: Times, values: NDArray[np.floating]) -> None:
        """`values` has a row for each name. Names may come and go."""
        self.names += [name for name in names if name not in self.names]
        rows = np.full((len(self.names), len(times)), np.nan, np.float32)
        rows[[self.names.index(name) for name in names]] = values
        self._recent.append((times, rows))
        self._held += len(times)
        if self._held > 1.5 * self.sizes.recent:
            times, rows = self._gather()
            cut = len(times) - self.sizes.recent
            self._old, self._widths = self._with(times[:cut], rows[:, :cut], 1.0)
            self._recent = [(times[cut:].copy(), rows[:, cut:].copy())]
            self._held = self.sizes.recent

    def mark(self, time: int) -> None:
        if len(self._marks) < self.sizes.marks:
            self._marks.add(time)

    def view(self, share: float = 1.0) -> Columns:
        """All so far, within a `share` of the sizes."""
        return self._with(*self._gather(), share)[0]

    def gaps(self, columns: Columns) -> NDArray[np.intp]:
        """The columns that follow a gap."""
        return np.flatnonzero(columns.first[1:] - columns.last[:-1] > GAP * self.step) + 1

    def _gather(self) -> tuple[Times, Values]:
        times = np.concatenate([times for times, _ in self._recent])
        if len(times) > 1:
            self.step = max(self.step, int(np.median(np.diff(times[-1000:]))))
        return times, np.hstack([self._padded(values) for _, values in self._recent])

    def _with(self, times: Times, values: Values, share: float) -> tuple[Columns, list[int]]:
        sizes, old = self.sizes, self._old
        marked, reach = np.zeros(len(times), bool), sizes.reach * self.step
        for mark in self._marks:
            marked |= (times >= mark - reach) & (times <= mark + reach)
        columns = Columns(
            np.append(old.first, times),
            np.append(old.last, times),
            np.hstack((self._padded(old.low), values)),
            np.hstack((self._padded(old.high), values)),
            np.append(old.marked, marked),
        )
        coarse, fine = self._widths
        columns, coarse = columns.thinned(
            False, int(sizes.overview * share), coarse, sizes.narrowest
        )
        columns, fine = columns.thinned(True, int(sizes.detail * share), fine, 1)
        return columns, [coarse, fine]

    def _padded(self, values: Values) -> Values:
        if absent := len(self.names) - len(values):
            return np.pad(values, ((0, absent), (0, 0)), constant_values=np.nan)
        return values
