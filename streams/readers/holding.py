"""Values that are logged only when they change."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS

Floats = NDArray[np.float64]

LONGEST_HOLD = 6 * 3600 * NS
"""A measurement other than zero that has not changed for this long has stopped coming."""
_ENOUGH_VALUES = 50


def never_repeats(values: Floats) -> bool:
    """Whether a series is coarse enough to repeat a value from row to row, and never does."""
    values = values[np.isfinite(values)]
    coarse = len(np.unique(values)) < 0.98 * len(values)
    return coarse and bool((np.diff(values) == 0).mean() < 0.002)


def logs_changes(columns: Iterable[Floats]) -> bool:
    """Whether a table leaves a cell empty where the value is that of the row before."""
    long = [values for values in columns if np.isfinite(values).sum() >= _ENOUGH_VALUES]
    holes = (np.isnan(v[1:-1]) & np.isfinite(v[:-2]) & np.isfinite(v[2:]) for v in long)
    repeats = ((v[1:] == v[:-1]).sum() for v in long)
    return not any(repeats) and any(map(never_repeats, long)) and sum(map(np.sum, holes)) >= 10


class Holder:
    """Fills one series' empty cells with its last value."""

    def __init__(self, setting: bool) -> None:
        """A `setting` holds for any time, as does a zero."""
        self._setting = setting
        self._time, self._value = 0, np.nan

    def fill(self, times: NDArray[np.int64], values: Floats) -> Floats:
        times, values = np.append(self._time, times), np.append(self._value, values)
        last = np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))
        self._time, self._value = times[last[-1]], values[last[-1]]
        fresh = (times - times[last] <= LONGEST_HOLD) | (values[last] == 0) | self._setting
        return np.where(fresh, values[last], np.nan)[1:]
