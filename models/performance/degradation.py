"""The year-on-year degradation rate (Hasselbrink et al., 2013; Jordan et al., 2018)."""

from typing import NamedTuple

import numpy as np

from pvsentry.models.performance.intervals import Series

YEAR = 365
SHORTEST_SPAN = 2 * YEAR - 14
"""Two years, less what dark days or a late start may take from their ends."""
LEAST_PAIRS, LEAST_MONTHS = 30, 6
DRAWS = 1000
CLEAR_REACH = 7


class Degradation(NamedTuple):
    """In per cent of the first year's level, a year. A loss is negative."""

    rate: float
    low: float
    high: float
    """The 95 % interval."""


def year_on_year(daily: Series) -> Degradation | None:
    """The median change between days a year apart. `daily` is the output for a unit of light.

    Neighbouring days share their dirt and weather, so the interval resamples whole months.
    """
    known = np.flatnonzero(daily > 0)
    if not len(known) or known[-1] - known[0] < SHORTEST_SPAN:
        return None
    level = np.median(daily[known[known < known[0] + YEAR]])
    changes = 100 * (daily[YEAR:] - daily[:-YEAR]) / level
    days = np.flatnonzero(np.isfinite(changes))
    months = [changes[days[days // 30 == month]] for month in np.unique(days // 30)]
    if len(days) < LEAST_PAIRS or len(months) < LEAST_MONTHS:
        return None
    draws = np.random.default_rng(0).integers(len(months), size=(DRAWS, len(months)))
    rates = [np.median(np.concatenate([months[month] for month in draw])) for draw in draws]
    low, high = np.quantile(rates, (0.025, 0.975))
    return Degradation(float(np.median(changes[days])), float(low), float(high))


def clear_days(energy: Series) -> Series:
    """With no irradiance: each day gets the energy of the best day within a week of it."""
    padded = np.pad(energy, CLEAR_REACH, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * CLEAR_REACH + 1)
    enough = np.isfinite(around).sum(axis=1) > CLEAR_REACH
    return np.where(enough & np.isfinite(energy), np.fmax.reduce(around, axis=1), np.nan)
