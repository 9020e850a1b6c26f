"""A site's model: it takes the rows of intervals that have closed, and gives each reference."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.site import binning, sun
from pvsentry.models.site import tables as t
from pvsentry.models.site.candidates import fill_candidates
from pvsentry.models.site.days import compare_site, learn_late
from pvsentry.models.site.tables import Records, SiteTables, named
from pvsentry.schemas.arrays import Floats, Integers, Singles
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO
from pvsentry.schemas.settings import PlantSettings
from pvsentry.schemas.site import INTERVAL, INTERVAL_FIELDS, MISSING

WeatherAt = Callable[[str, Integers, int], Floats]
"""Gives a channel of the site's weather at some times, each standing for so many nanoseconds."""


class UnitFacts(NamedTuple):
    parent: int
    """The row of the inverter whose input this is, or -1."""
    family: int
    plant: PlantSettings


@dataclass
class SiteRows(State):
    """Rows of any of a site's units, with a row of `values` for each of `binning.COLUMNS`."""

    units: Integers
    times: Integers
    values: Singles

    @classmethod
    def joined(cls, parts: "list[SiteRows]") -> "SiteRows":
        if not parts:
            none = np.empty(0, np.int64)
            return cls(none, none, np.empty((len(binning.COLUMNS), 0), np.float32))
        return cls(
            np.concatenate([part.units for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.values for part in parts], axis=1),
        )

    def split(self, time: int) -> "tuple[SiteRows, SiteRows]":
        """The rows before the time, and the others."""
        early = self.times < time
        if early.all():
            return self, self.joined([])
        first, second = (
            SiteRows(self.units[which], self.times[which], self.values[:, which])
            for which in (early, ~early)
        )
        return first, second

    def binned(self, places: Integers, intervals: int, units: int) -> tuple[Floats, Integers]:
        means = np.full((len(binning.COLUMNS), intervals, units), np.nan)
        last = np.full((intervals, units), LONG_AGO)
        values = np.ascontiguousarray(self.values)
        binning.bin_rows(places, self.units, np.ascontiguousarray(self.times), values, means, last)
        return means, last


@dataclass
class SiteModel(State):
    tables: SiteTables = field(default_factory=SiteTables)
    planes: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """Each different `sun.Plane` of the site."""
    plane_of: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """Each unit's plane, or -1 where the location is not known."""
    closed_rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    counters: Floats = field(default_factory=lambda: np.empty((0, t.width(binning.COUNTER))))

    def describe(self, facts: list[UnitFacts]) -> None:
        """Takes all units, the new ones last."""
        if new := len(facts) - len(self.counters):
            self.tables.grow(len(facts))
            self.closed_rows = np.append(self.closed_rows, np.full(new, LONG_AGO))
            self.counters = np.vstack((self.counters, np.tile([np.nan, 0, 0], (new, 1))))
        groups: dict[tuple[str, int], int] = defaultdict(lambda: len(groups) + 1)
        planes: dict[sun.Plane, int] = defaultdict(lambda: len(planes))
        units = named(self.tables.units, t.UNIT)
        units["parent"] = [each.parent for each in facts]
        units["family"] = [each.family for each in facts]
        units["group"] = [groups[e.plant.group, e.family] if e.plant.group else 0 for e in facts]
        units["rated"] = [each.plant.peak_power or each.plant.rated_power or 0 for each in facts]
        own = [sun.Plane.of(each.plant) for each in facts]
        self.plane_of = np.array([planes[plane] if plane else -1 for plane in own], np.int64)
        self.planes = np.array(list(planes)).reshape(-1, 4)
        fill_candidates(self.tables)

    def forget(self, row: int) -> None:
        if 0 <= row < len(self.counters):
            self.tables.forget(row)

    def compare(
        self, rows: SiteRows, starts: Integers, length: int, steps: Floats, weather: WeatherAt
    ) -> tuple[Integers, Singles, NDArray[np.bool_]]:
        """Closes the intervals that begin at `starts`. `steps` are the units' own, in seconds.

        By unit and interval, it gives a context's times and values, and which are worth telling.
        """
        shape = len(starts), len(steps)
        places = np.searchsorted(starts, rows.times + binning.EARLY, "right") - 1
        means, last = rows.binned(places, *shape)
        values = np.zeros((*shape, len(INTERVAL_FIELDS)), np.float32)
        intervals, counters = named(values, INTERVAL), named(self.counters, binning.COUNTER)
        binning.fill_intervals(
            intervals, means, starts, last, length, steps, self.closed_rows, counters
        )
        counts = np.bincount(places, minlength=len(starts))
        offsets = np.bincount(places, rows.times - starts[places], len(starts))
        middles = starts + (offsets / np.maximum(counts, 1)).astype(np.int64)
        light = self._light(intervals, means, middles, length, weather)
        temperature = np.fmin.reduce(means[binning.TEMPERATURE], axis=1)
        for channel in ("t_ambient", "t_module"):
            temperature = _either(temperature, weather(channel, middles, length))
        compare_site(self.tables, starts / NS, intervals, light, temperature)
        wanted = (last > LONG_AGO) | ((intervals["light"] > 0) & (intervals["seconds"] > 0))
        times = np.where(last > LONG_AGO, last, starts[:, None])
        return times.T.copy(), values.swapaxes(0, 1), wanted.T

    def _light(
        self, intervals: Records, means: Floats, middles: Integers, length: int, weather: WeatherAt
    ) -> Floats:
        """The irradiance on each unit's plane. It also sets where the sun is."""
        light = _either(means[binning.IRRADIANCE], weather("irradiance", middles, length)[:, None])
        ghi = _either(means[binning.GHI], weather("ghi", middles, length)[:, None])
        for number, row in enumerate(self.planes.tolist()):
            plane, units, seconds = sun.Plane(*row), self.plane_of == number, middles / NS
            intervals["sun"][:, units] = sun.clear_sky_share(plane, seconds)[:, None]
            horizontal = np.fmax.reduce(ghi[:, units], axis=1)
            if np.isfinite(horizontal).any():
                ghi[:, units] = sun.plane_irradiance(plane, seconds, horizontal)[:, None]
        # With no location the horizontal serves too, as its ratio is learned for each hour.
        return _either(light, ghi)

    def take_late(self, row: int, times: Integers, intervals: Records) -> None:
        """Learns from intervals whose rows came after they had closed."""
        if len(times):
            learn_late(self.tables, row, times / NS, intervals)

    def silent_units(self) -> list[int]:
        """The rows of the units that have given nothing for long enough to raise an alarm."""
        watches = named(self.tables.watches, t.WATCH)[:, t.NO_OUTPUT]
        state = named(self.tables.units, t.UNIT)["state"]
        return np.flatnonzero((watches["opened"] > 0) & (state == MISSING)).tolist()


def _either(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)
