"""Puts series that each have times of their own side by side, on common times."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.counts import LOGGING_STEPS
from pvsentry.streams.readers.holding import LONGEST_HOLD, never_repeats
from pvsentry.streams.readers.owners import Owner

Times = NDArray[np.int64]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Series:
    times: Times
    """In order."""
    values: Floats

    @cached_property
    def step(self) -> int:
        steps = np.diff(self.times)
        return int(np.median(steps[steps > 0])) if steps.any() else 0

    @property
    def repeats(self) -> int:
        """Apart from those with which a historian shows now and then that a tag is alive."""
        return int(((np.diff(self.values) == 0) & (np.diff(self.times) < 1.5 * self.step)).sum())

    def at(self, times: Times, early: int, held: bool) -> Floats:
        """The last value up to `early` nanoseconds after each time, if it still holds."""
        last = np.searchsorted(self.times, times + early, "right") - 1
        values, age = self.values[last], times - self.times[last]
        if held:
            fresh = (age <= LONGEST_HOLD) | (values == 0) | self._is_setting
        else:
            fresh = age <= (1.25 * self.step if early else 0)
        return np.where(fresh & (last >= 0), values, np.nan)

    @property
    def _is_setting(self) -> bool:
        """A limit, say, which is seldom changed."""
        return len(self.times) == 1 or self.step > LONGEST_HOLD / 6


def side_by_side(
    source: str, series: Mapping[tuple[Owner, str], Series], changes_only: bool
) -> tuple[list[tuple[Owner, int]], Times, dict[str, Floats], bool]:
    """Each owner with its number of rows, their times, each tag's values, and whether values
    were held because only changes are logged."""
    held = changes_only or _logs_changes(series.values())
    by_owner: dict[Owner, dict[str, Series]] = defaultdict(dict)
    for (owner, tag), own in series.items():
        by_owner[owner][tag] = own
    end = max(int(own.times[-1]) for own in series.values())
    tags = dict.fromkeys(tag for _, tag in series)
    grids = {o: _grid(source, own.values(), held, end, len(tags)) for o, own in by_owner.items()}
    count = sum(len(times) for times, _ in grids.values())
    limits.require_size(source, 8 * count * len(tags), limits.WHOLE_BYTES)
    values, start = {tag: np.full(count, np.nan) for tag in tags}, 0
    for owner, (times, early) in grids.items():
        for tag, own in by_owner[owner].items():
            values[tag][start : start + len(times)] = own.at(times, early, held)
        start += len(times)
    owners = [(owner, len(times)) for owner, (times, _) in grids.items()]
    return owners, np.concatenate([times for times, _ in grids.values()]), values, held


def _logs_changes(series: Collection[Series]) -> bool:
    long = [own for own in series if len(own.times) >= 50]
    repeats, count = sum(own.repeats for own in long), sum(len(own.times) for own in long)
    return repeats < 0.001 * count and any(never_repeats(own.values) for own in long)


def _grid(
    source: str, series: Collection[Series], held: bool, end: int, width: int
) -> tuple[Times, int]:
    """The common times, and how long after each a value still belongs to it."""
    times = np.unique(np.concatenate([own.times for own in series]))
    step = max(series, key=lambda own: len(own.times)).step
    if not step or (not held and (np.diff(times) > step / 2).mean() > 0.95):
        return times, 0
    if step >= NS:
        step = NS * int(LOGGING_STEPS[np.abs(np.log(LOGGING_STEPS * NS / step)).argmin()])
    early = (step - 1) // 2
    first, last = (times[[0, -1]] - early - 1) // step + 1
    last = (end - early - 1) // step + 1 if held else last
    limits.require_size(source, 8 * int(last - first) * width, limits.WHOLE_BYTES)
    if held:
        return np.arange(first, last + 1) * step, early
    # A poll that falls near the edge of a step leaves one step empty, which is no gap.
    slots = np.unique((times - early - 1) // step + 1)
    return np.union1d(slots, slots[:-1][np.diff(slots) == 2] + 1) * step, early
