"""Tells soiling from the seasons, which move a healthy unit's ratio to its peers just as much.

The sun takes the same path twice a year. So a unit's clear middays are compared with its own of
the last time that the sun stood there. What most of the site shares of that change is the sky's.
"""

from math import nan, pi, sin

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place
from pvsentry.models.site.quantile import quantile
from pvsentry.models.site.tables import DAY, RECENT_DAYS, SEASONS, SLOTS, STEP, WEATHER, Records
from pvsentry.schemas.arrays import Floats, Singles

YEAR, EQUINOX = 365.2422 * DAY, 78.5 * DAY
MIDDAY, CLEAR_DAY = 0.7, 0.85
"""Midday gives this share of the day's most, and a clear one that share of the best recent ones."""
PASSAGE = 45 * DAY
"""After so long, the sun is passing through a declination anew."""
AGEING = 0.99
"""For each passage, so that a loss which no rain mends is forgotten in the end."""
FEWEST_UNITS, RAIN = 3, 1.05
MOST_LOSS = 0.45
"""What has changed by more than this is no soiling."""
SAME_PLANE, GOOD_SENSOR = 0.03, 0.1
RISING, FALLING = 0.05, 0.003
"""How far the clean ratio of two units in one plane follows each clear day."""


@compiled
def follow_soiling(
    units: Records,
    slots: Records,
    candidates: Records,
    seasons: Records,
    watches: Records,
    recent: Singles,
    time: float,
) -> None:
    """Sets each unit's `clean_share`, from the sums of the day that has ended."""
    count = len(units)
    levels, lights, work = np.empty(count), np.empty(count), np.empty(max(count, RECENT_DAYS))
    found = 0
    for unit in range(count):
        levels[unit], lights[unit], clearness = _midday(units[unit], slots[unit])
        if clearness == clearness:
            work[found], found = clearness, found + 1
    if not quantile(work, found, 0.6) > CLEAR_DAY:
        return
    place = min(int((1 + sin(2 * pi * (time - EQUINOX) / YEAR)) / 2 * SEASONS), SEASONS - 1)
    alone = count < FEWEST_UNITS
    remembered, lately = np.empty(count), np.empty(count)
    for unit in range(count):
        season = seasons[unit, place]
        if time - season.last * DAY > PASSAGE and season.days:
            season.best = max(season.best * AGEING, season.level if season.days > 1 else 0.0)
            season.days = 0.0
        if alone:
            levels[unit] /= (
                lights[unit] if candidates[unit, WEATHER].variance < GOOD_SENSOR**2 else nan
            )
        if watches[unit, STEP].opened:
            levels[unit] /= watches[unit, STEP].share
        remembered[unit] = levels[unit] / season.best if season.best else nan
        if abs(remembered[unit] - 1) > MOST_LOSS:
            remembered[unit] = nan
        lately[unit] = levels[unit] / units[unit].midday if units[unit].midday else nan
    sky = 1.0 if alone else _shared(remembered, 0.6, work)
    change = 1.0 if alone else _shared(lately, 0.5, work)
    for unit in range(count):
        own, level = units[unit], levels[unit]
        if not 0 < level < np.inf:
            continue
        known = own.clean_share if own.clean_share < 1 else 1.0
        share = remembered[unit] / sky
        alike = _against_same_plane(candidates[unit], levels, unit, work)
        share = share if share == share else alike
        share = share if share > 1 - MOST_LOSS else nan
        if share != share:  # Only the rain can be seen.
            rise = lately[unit] / change
            share = own.clean_share if not rise > RAIN else known * rise * RAIN
        own.clean_share = _median_of_recent(recent[unit], share, work)
        own.midday += (0.2 if own.midday else 1.0) * (
            level / (change if change > 0 else 1) - own.midday
        )
        if not watches[unit, STEP].opened:
            season = seasons[unit, place]
            clean = level / (sky if remembered[unit] == remembered[unit] and sky > 0 else known)
            season.days, season.last = season.days + 1, time / DAY
            season.level += (clean - season.level) / season.days


@compiled_in_place
def _against_same_plane(candidates: Records, levels: Floats, unit: int, work: Floats) -> float:
    """Units in one plane go through the seasons together, so they need no earlier passage."""
    found = 0
    for which in range(WEATHER + 1, len(candidates)):
        peer = candidates[which]
        ratio = levels[unit] / levels[int(peer.unit)]
        if not 0 < peer.shape < SAME_PLANE:
            peer.clean = 0.0
        elif 0 < ratio < np.inf:
            peer.clean = peer.clean or peer.ratio
            work[found], found = ratio / peer.clean, found + 1
            pace = RISING if ratio > peer.clean else FALLING
            peer.clean += pace * (min(ratio, 1.1 * peer.clean) - peer.clean)
    return quantile(work, found, 0.5) if found >= FEWEST_UNITS else nan


@compiled_in_place
def _midday(own: Records, slots: Records) -> tuple[float, float, float]:
    """The mean output and light around noon, and that output against the best of recent days."""
    most = made = light = clear = filled = wanted = 0.0
    for slot in range(SLOTS):
        most = max(most, slots[slot].clear_output)
    for quarter in slots:
        if quarter.clear_output > MIDDAY * most:
            wanted += 1
            if quarter.count:
                made, clear = made + quarter.output / quarter.count, clear + quarter.clear_output
                light, filled = light + quarter.light / quarter.light_count, filled + 1
    if own.days < 5 or filled < 0.9 * wanted:
        return nan, nan, nan
    return made / filled, light / filled, made / clear


@compiled_in_place
def _shared(shares: Floats, place: float, work: Floats) -> float:
    found = 0
    for share in shares:
        if share == share:
            work[found], found = share, found + 1
    return quantile(work, found, place) if found >= FEWEST_UNITS else nan


@compiled_in_place
def _median_of_recent(recent: Singles, share: float, work: Floats) -> float:
    """Fog or a stop on one roof makes a day or two look soiled."""
    found = 0
    for day in range(RECENT_DAYS):
        recent[day] = recent[day + 1] if day + 1 < RECENT_DAYS else share
        if recent[day] > 0:
            work[found], found = recent[day], found + 1
    return quantile(work, found, 0.66) if found == RECENT_DAYS else nan
