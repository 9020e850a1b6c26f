"""What an energy counter says of the time in which no power was logged."""

import numpy as np

from pvsentry.models.performance.intervals import Intervals, Series, ratio, runs

AGREEMENT = (0.8, 1.25)
"""A counter is trusted if it rises by about the energy that the logged power gives."""
SETTLING = 2
"""Intervals after a gap, in which a logger may still show the old count."""


def energy_in_gaps(counter: Series, energy: Series, light: Series, intervals: Intervals) -> Series:
    """The Wh that were counted in each interval whose `energy` is NaN, shared out by the `light`.

    NaN where the counter cannot tell: it is absent, disagrees with the power, or started again.
    """
    found = np.full(len(energy), np.nan)
    rises = np.diff(counter)
    paired = (rises >= 0) & np.isfinite(energy[1:]) & np.isfinite(energy[:-1])
    logged = (energy[1:][paired].sum() + energy[:-1][paired].sum()) / 2
    if not logged > 0 or not AGREEMENT[0] <= rises[paired].sum() / logged <= AGREEMENT[1]:
        return found
    read = np.flatnonzero(np.isfinite(counter) & np.isfinite(energy))
    restarts = (np.diff(counter[read]) < 0).sum()
    daily = restarts > len(np.unique(read // intervals.per_day)) / 4
    for first, end in runs(np.isnan(energy)):
        before, after = np.searchsorted(read, (first, end)) - (1, 0)
        if before < 0 or after >= len(read) or not light[first:end].sum() > 0:
            continue
        start, stop = read[before], read[after]
        if after + SETTLING < len(read) and read[after + SETTLING] == stop + SETTLING:
            stop += SETTLING
        unlogged = np.isnan(energy[start:stop])
        if counter[stop] < counter[start] or (daily and not (light[start:stop] > 0).all()):
            continue
        seen = np.nansum(energy[start : stop + 1]) - (energy[start] + energy[stop]) / 2
        shares = ratio(light[first:end], light[start:stop][unlogged].sum())
        found[first:end] = max(counter[stop] - counter[start] - seen, 0) * shares
    return found
