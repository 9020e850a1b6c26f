"""What a unit should have given where monitoring had no reference yet, from days on both sides."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.performance.intervals import Intervals, Mask, Series, ratio

BLOCK, CALIBRATION = 7, 21
"""Days that are estimated together, and the nearest sound days that they are learned from."""
BEST = 5
LEAST_POINTS = 12
WORST_SCATTER = 0.25
"""A neighbour whose ratio to the unit scatters more than this stands under another sky."""
USUAL_REACH = 7


def from_others(
    own: Series, others: Sequence[NDArray[np.floating]], wanted: Mask, intervals: Intervals
) -> Series:
    """The median of what the steadiest `others` predict, each scaled to the unit hour by hour.

    All series are NaN where they are not sound. Others are neighbours' outputs, or irradiance.
    """
    found = np.full(intervals.size, np.nan)
    per_day = intervals.per_day
    sound_days = np.flatnonzero((own.reshape(-1, per_day) > 0).any(axis=1))
    if not others or not len(sound_days):
        return found
    hours = np.arange(intervals.size) % per_day * 24 // per_day
    for block in np.unique(np.flatnonzero(wanted) // (BLOCK * per_day)):
        here = np.arange(block * BLOCK * per_day, min((block + 1) * BLOCK * per_day, len(own)))
        here = here[wanted[here]]
        days = sound_days[np.argsort(abs(sound_days - here.mean() / per_day))[:CALIBRATION]]
        near = (days[:, None] * per_day + np.arange(per_day)).ravel()
        near = near[own[near] > 0]
        known = np.array([other[near] for other in others], float)
        scales, scatter = _scales(own[near], known, hours[near])
        order = [row for row in np.argsort(scatter) if scatter[row] <= WORST_SCATTER]
        if order:
            guesses = np.array([others[row][here] * scales[row, hours[here]] for row in order])
            guesses[np.cumsum(np.isfinite(guesses), axis=0) > BEST] = np.nan
            found[here] = _median(guesses, axis=0)
    return np.maximum(found, 0)


def usual_day(sound: Series, intervals: Intervals) -> Series:
    """The mean at each time of day over the days around, or else over the nearest that have one."""
    table = sound.reshape(intervals.days, -1)
    day = np.arange(intervals.days)
    first, last = np.maximum(day - USUAL_REACH, 0), np.minimum(day + USUAL_REACH + 1, len(day))

    def around(values: Series) -> Series:
        totals = np.vstack((np.zeros(table.shape[1]), np.cumsum(values, axis=0)))
        return totals[last] - totals[first]

    means = ratio(around(np.nan_to_num(table)), around(np.isfinite(table) * 1.0))
    for column in means.T:
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(day, day[known], column[known])
    return means.ravel()


def _scales(own: Series, others: Series, hours: NDArray[np.intp]) -> tuple[Series, Series]:
    """For each of the others: the unit's ratio to it in each hour, and how that scatters."""
    by_hour = (hours[:, None] == np.arange(24)) * 1.0
    bright = (others > 0) & (own > 0.2 * np.quantile(own, 0.95))
    ratios = ratio(np.broadcast_to(own, others.shape), others)

    def without_outliers(scales: Series) -> tuple[Mask, Series]:
        """Such as a fault that went unseen."""
        errors = abs(np.log(ratios / scales))
        scatter = 1.48 * _median(np.where(bright, errors, np.nan), axis=1)
        return errors <= np.maximum(4 * scatter, 0.1)[:, None], scatter

    used, scatter = without_outliers(_median(np.where(bright, ratios, np.nan), axis=1)[:, None])
    for _ in range(2):
        mine, theirs = np.where(used, own, 0), np.where(used, others, 0)
        scales = ratio(mine @ by_hour, theirs @ by_hour)
        overall = ratio(mine.sum(axis=1), theirs.sum(axis=1))[:, None]
        scales = np.where(used @ by_hour >= 3, scales, overall)
        used, scatter = without_outliers(scales[:, hours])
    return scales, np.where(bright.sum(axis=1) >= LEAST_POINTS, scatter, np.inf)


def _median(values: Series, axis: int) -> Series:
    """Ignores NaN. NumPy's own is slow, and warns of a row that has nothing else."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)
