"""Compares statistics and signals with their limits."""

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.schemas.arrays import Floats, Integers

NEVER = np.iinfo(np.int64).max
RELEASE = 0.8
"""An alarm holds until its signal is back within this share of the limit."""


@compiled
def summarise(statistic: Floats, limit: float) -> tuple[float, float, int]:
    """The peak and the mean of what is not NaN, and the first index over the limit, or -1."""
    peak, total, found, first = -np.inf, 0.0, 0, -1
    for index, value in enumerate(statistic):
        if value == value:
            peak, total, found = max(peak, value), total + value, found + 1
            if first < 0 and value > limit:
                first = index
    return (peak, total / found, first) if found else (np.nan, np.nan, -1)


@compiled
def worst_ratios(changes: Floats, limits: Floats) -> Floats:
    """For each test and column, the largest ratio of a signal's change to its limit."""
    worst = np.full((changes.shape[0], changes.shape[2]), np.nan)
    for test, signal, column in np.ndindex(changes.shape):
        ratio = abs(changes[test, signal, column]) / limits[test, signal, column]
        worst[test, column] = np.fmax(worst[test, column], ratio)
    return worst


@compiled
def watch_bands(
    times: Integers, values: Floats, rows: Integers, bands: Floats, marks: Integers
) -> tuple[float, float, Integers]:
    """Follows rows that should stay in their bands: a centre, room below and above, and patience.

    `marks` holds since when each has been outside, and when it had been for its patience; NEVER
    if not. A NaN changes no alarm. Returns the peak and the mean of the worst share of the room
    used, and the column at which each row's alarm was raised, or -1.
    """
    worst, raised = np.full(len(times), np.nan), np.full(len(rows), -1)
    for band, row in enumerate(rows):
        centre, below, above, patience = bands[band]
        since, alarmed_at = marks[band]
        for column, time in enumerate(times):
            away = values[row, column] - centre
            used = away / above if away > 0 else -away / below
            worst[column] = np.fmax(worst[column], used)
            if alarmed_at != NEVER:
                if used < RELEASE and raised[band] < 0:
                    since = alarmed_at = NEVER
            elif not used > 1:
                since = NEVER
            else:
                since = min(since, time)
                if time - since >= 0.99e9 * patience:
                    alarmed_at, raised[band] = time, column
        marks[band, 0], marks[band, 1] = since, alarmed_at
    peak, mean, _ = summarise(worst, 1.0)
    return peak, mean, raised
