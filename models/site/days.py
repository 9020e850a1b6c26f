"""Takes a site through its days: it compares by day, and learns each night."""

import numpy as np

from pvsentry.models.site import tables as t
from pvsentry.models.site.candidates import TRIAL_DAYS, try_other_candidates
from pvsentry.models.site.learning import learn_day
from pvsentry.models.site.likeness import compare_with_like_units
from pvsentry.models.site.loss import judge
from pvsentry.models.site.reference import compare, remember, work_space
from pvsentry.models.site.screening import screen
from pvsentry.models.site.soiling import follow_soiling
from pvsentry.models.site.tables import Records, SiteTables, named
from pvsentry.schemas.arrays import Floats

SHORT_DAY = 11 * t.HOUR
GLOOMY = 0.3
"""A day that brings less than this share of a clear one has rain or snow."""


def compare_site(
    tables: SiteTables, times: Floats, intervals: Records, light: Floats, temperature: Floats
) -> None:
    """Completes `intervals`, which has a row for each of the `times` and a column for each unit.

    Times are in seconds since 1970. `light` is the irradiance on each unit's plane in W/m², of the
    same shape, and `temperature` is the air's in °C, for each time. NaN is unknown.
    """
    views = (
        named(tables.site, t.SITE),
        named(tables.units, t.UNIT),
        named(tables.slots, t.SLOT),
        named(tables.candidates, t.CANDIDATE),
        named(tables.ratios, t.CELL),
        named(tables.noise, t.CELL),
        named(tables.watches, t.WATCH),
        named(tables.shade, t.SHADE_HOUR),
    )
    done, work = 0, work_space(len(tables.units))
    while (done := compare(*views, times, light, temperature, intervals, done, work)) < len(times):
        site, units, slots = views[0][0], views[1], views[2]
        _note_gloom(site, units, slots)
        seasons = named(tables.seasons, t.SEASON)
        follow_soiling(units, slots, views[3], seasons, views[6], tables.recent, site["last_light"])
        learn_day(*views[1:7])
        compare_with_like_units(*views[1:5], views[6])
        site["days"] += 1
        site["dawn"] = 0
        if site["days"] % TRIAL_DAYS == 0:
            try_other_candidates(tables)


def learn_late(tables: SiteTables, row: int, times: Floats, intervals: Records) -> None:
    """Adds one unit's intervals to the day that is under way, so that a late unit is learned."""
    own, slots = named(tables.units, t.UNIT)[row], named(tables.slots, t.SLOT)[row]
    watches, shade = named(tables.watches, t.WATCH)[row], named(tables.shade, t.SHADE_HOUR)[row]
    dawn = named(tables.site, t.SITE)[0]["dawn"]
    for time, now in zip(times.tolist(), intervals, strict=True):
        screen(own, now, time)
        if 0 < dawn <= time:
            remember(slots[int(time % t.DAY / t.DAY * t.SLOTS)], own, now, np.nan)
        judge(watches, shade, now, time, 1.0, True)


def _note_gloom(site: Records, units: Records, slots: Records) -> None:
    """The best of the units tells how much light the day had."""
    clear = slots["clear_output"]
    made = (slots["output"] / np.maximum(slots["count"], 1)).sum(axis=1)
    known = units["days"] >= 2
    if not known.any():
        return
    lit = clear[known] > 0.03 * units["peak"][known, None]
    hours = np.median(lit.reshape(len(lit), t.KNOTS, -1).any(axis=2).sum(axis=1)) - 1
    best = np.quantile(made[known] / clear[known].sum(axis=1), 0.75)
    if best < GLOOMY and hours * t.HOUR <= SHORT_DAY:
        site["gloomy_at"] = site["last_light"]
