"""What is learned of a site, in arrays with a row for each unit.

The rows are plain floats, so that they can be stored. `fields` gives their columns names. The
order of each list of fields is stored, so a change to one needs a migration.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.arrays import Floats, Singles
from pvsentry.schemas.event import State

Records = Any
"""An array with named fields, or one of its items, as compiled functions take them."""

HOUR = 3600.0
DAY = 24 * HOUR
SLOTS = 96
"""The quarter hours of a day, in UTC."""
KNOTS = 24
"""A ratio is learned for each hour of the day, as it depends on the sun where planes differ."""
CLOUDY, CLEAR = 0, 1
MOST_PEERS = 24
"""A unit is compared with so many candidates, so that the work grows as the units do."""
WEATHER = 0
"""A unit's first candidate is the light on its own plane."""


def record(kind: str, *names: str) -> np.dtype[Any]:
    """A row of named fields, all of one NumPy kind."""
    return np.dtype([(name, kind) for name in names])


def width(names: np.dtype[Any]) -> int:
    """The number of fields in a row."""
    return len(names.names or ())


def named(array: NDArray[Any], names: np.dtype[Any]) -> Records:
    """A view of the array in which the last axis has become named fields."""
    return array.view(names)[..., 0]


SITE = record(
    "<f8",
    "days",
    "dawn",  # When today's light began, or 0 before that.
    "last_light",
    "frost_at",
    "temperature_at",
    "gloomy_at",
)
UNIT = record(
    "<f8",
    # From the configuration and the unit's name.
    "family",  # Outputs are of a kind within a family: inverters' powers, inputs' currents...
    "parent",  # The row of the inverter whose input this is, or -1.
    "group",
    "rated",
    # The output.
    "peak",
    "least",  # The least output above nothing, on its first day.
    "days",
    "state",
    "last",
    "changed_at",
    "stuck",
    "last_light",
    "light_changed_at",
    "clearness",  # The last hour's output as a share of that under a clear sky.
    "weather_share",  # The last hours' output as a share of what the weather gives.
    # The reference.
    "known_peers",
    "day_variance",
    "day_weight",
    "held_days",
    "held_variance",
    "stale_days",
    "next_candidate",
    # Slow findings.
    "midday",  # The output on the last clear days.
    "clean_share",
    "like_share",
    "like_units",
    "like_days",
    "like_level",
    "best_like",
)
CANDIDATE = record("<f4", "unit", "days", "variance", "ratio", "shape", "clean", "odd_days", "rank")
"""`shape` is how much the ratio varies over a clear day, and `clean` is the ratio at midday with no
soiling. `rank` of the n-th candidate is the place of the n-th best."""
CELL = record("<f4", "value", "weight")
"""A learned mean for one hour of the day and one kind of sky, and the days behind it."""
SLOT = record(
    "<f4",
    "clear_output",  # The most that recent days have brought in this quarter hour.
    "clear_light",
    # Today's sums, and the numbers of intervals in them.
    "output",
    "count",
    "light",
    "light_count",
    "sky",
    "actual",  # Of the intervals that had a reference.
    "expected",
)
WATCH = record(
    "<f8",
    "evidence",
    "since",
    "opened",  # When the alarm was raised, or 0.
    "ended",
    "calm",
    "calm_since",
    "last",
    "actual",  # Energies since the trouble began.
    "expected",
    "power",
    "worst_power",
    "hours",  # Of good light. The sums below are weighted by them.
    "zero",
    "stuck",
    "unseen",  # The expected energy of the time with no usable data.
    "company",
    "wintry",
    "peers",
    "counted",
    "recounted",  # After a gap: 1 if the energy counter covers it, and -1 if not.
    "never",  # 1 if the unit had never produced.
    "healthy_at",  # When the unit last did well in good light. It outlasts a reset.
    "sudden",  # 1 if the output fell at once in good light.
    "snow_at",  # When snow could last explain the trouble, or 0 if it never could.
    "weight",  # Hours over the reference's variance. The sums below are weighted by it.
    "loss",
    "square",
    "share",
    "first_share",  # When the alarm was raised.
    "depth",
    "limit",
)
"""Evidence for one kind of trouble."""
NO_OUTPUT, STEP, SHADE, SOILING, BELOW_PEERS, SMALL_RUN, LARGE_RUN = range(7)
WATCHES, ALARMS = 7, 5
"""A unit's watches. The two runs gather the evidence that opens `STEP`."""
SHADE_HOUR = record("<f8", "days", "since", "last", "actual", "expected", "share", "loss", "due")
SEASONS = 24
"""Bins of the sun's declination. Two days in one bin have the same path of the sun."""
SEASON = record("<f4", "level", "days", "last", "best")
"""A unit's output on a season's clear middays: in this passage of the sun, and in earlier ones."""
RECENT_DAYS = 7


def _empty(*shape: int, kind: type = np.float32) -> Callable[[], NDArray[Any]]:
    return lambda: np.zeros((0, *shape), kind)


@dataclass
class SiteTables(State):
    site: Floats = field(default_factory=lambda: np.zeros((1, width(SITE))))
    units: Floats = field(default_factory=_empty(width(UNIT), kind=np.float64))
    slots: Singles = field(default_factory=_empty(SLOTS, width(SLOT)))
    noise: Singles = field(default_factory=_empty(2, KNOTS, width(CELL)))
    watches: Floats = field(default_factory=_empty(WATCHES, width(WATCH), kind=np.float64))
    shade: Floats = field(default_factory=_empty(KNOTS, width(SHADE_HOUR), kind=np.float64))
    seasons: Singles = field(default_factory=_empty(SEASONS, width(SEASON)))
    recent: Singles = field(default_factory=_empty(RECENT_DAYS))
    candidates: Singles = field(default_factory=_empty(0, width(CANDIDATE)))
    ratios: Singles = field(default_factory=_empty(0, 2, KNOTS, width(CELL)))

    def grow(self, count: int) -> None:
        """Makes room for so many units."""
        known, had = self.candidates.shape[:2]
        places = min(count, 1 + MOST_PEERS)
        for each in fields(self)[1:]:
            old = getattr(self, each.name)
            shape = [count, *old.shape[1:]]
            if each.name in ("candidates", "ratios"):
                shape[1] = places
            new = np.zeros(shape, old.dtype)
            new[:known, : old.shape[1]] = old
            setattr(self, each.name, new)
        candidates = named(self.candidates, CANDIDATE)
        for fresh in (np.s_[known:, :], np.s_[:, had:]):
            candidates["unit"][fresh] = -1
        candidates["rank"][known:] = np.arange(places)
        candidates["rank"][:, had:] = np.arange(had, places)
        for row in range(known, count):
            self.forget(row)

    def forget(self, row: int) -> None:
        """Drops all that was learned of a unit, also as another's peer."""
        unit, candidates = named(self.units, UNIT)[row], named(self.candidates, CANDIDATE)
        if unit["peak"]:
            for table in (self.slots, self.noise, self.watches, self.shade, self.seasons):
                table[row] = 0
            self.recent[row] = 0
            involved = candidates["unit"] == row
            involved[row] = True
            self.forget_pairs(involved)
        self.units[row, 4:] = 0
        unit["clearness"] = unit["weather_share"] = 1.0
        unit["clean_share"] = unit["like_share"] = np.nan

    def forget_pairs(self, which: Any) -> None:
        candidates = named(self.candidates, CANDIDATE)
        for name in ("days", "variance", "ratio", "shape", "clean", "odd_days"):
            candidates[name][which] = 0
        self.ratios[which] = 0
