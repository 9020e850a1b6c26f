"""What each of a site's units should have given, over the whole span."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pvsentry.energy.unit_series import UnitSeries
from pvsentry.models.performance import hindsight, limits
from pvsentry.models.performance.intervals import Mask, Series, ratio, runs, widened
from pvsentry.models.performance.losses import loss_of

DAYLIGHT, BROAD_DAYLIGHT = 0.05, 0.3
"""Shares of the peak: the light in which time counts, and that which no cloud takes entirely."""
LONGEST_DARKNESS = 2 * 3600
MOST_NEIGHBOURS = 24


class SiteReference:
    def __init__(self, units: Mapping[str, UnitSeries]) -> None:
        self._units, self._names = units, list(units)
        self._intervals = next(iter(units.values())).intervals
        self.light, self._all_stopped = self._site_light()
        """As a share of the peak."""
        dark = self.light < DAYLIGHT
        self.sound = {unit: own.sound(dark).astype(np.float32) for unit, own in units.items()}

    def expected(self, unit: str, present: Mask) -> Series:
        """Monitoring's reference. Where that is missing or held down by a limit, the next best."""
        own, daylight = self._units[unit], present & (self.light >= DAYLIGHT)
        held, unlogged = own.limited | own.clipped, np.isnan(own.power) & daylight
        nothing = own.spans["outage"] | own.spans["snow"] | unlogged | self._all_stopped
        wanted = self._uncompared_days(own, daylight) | held | nothing | own.spans["partial_faults"]
        expected = np.where(held, np.nan, own.expected)
        wanted &= present & np.isnan(expected) & (self.light > 0)
        if wanted.any():
            expected = np.where(wanted, self._from_others(unit, wanted), expected)
        if (unknown := held & np.isnan(expected)).any():
            shoulders = limits.from_shoulders(own.power, held, self._intervals)
            expected = np.where(unknown, np.fmax(shoulders, own.expected), expected)
        expected = np.where(own.clipped, np.maximum(expected, own.power), expected)
        self._add_stated_losses(own, expected, present)
        if (unknown := (nothing | (own.limited & own.idle)) & np.isnan(expected)).any():
            usual = hindsight.usual_day(self.sound[unit].astype(float), self._intervals)
            expected = np.where(unknown, usual, expected)
        return expected

    def _site_light(self) -> tuple[Series, Mask]:
        """By the units that produce, by the sensor, or as it usually is at that time of day.

        Also where nothing produces for hours of broad daylight, with no sensor to tell why.
        """
        size = self._intervals.size
        total, count = np.zeros(size), np.zeros(size)
        suns, idle = np.full(size, np.nan), np.zeros(size, bool)
        for own in self._units.values():
            producing = (own.power > 0) & ~own.idle & ~own.spans["snow"]
            total += np.where(producing, own.power / (own.peak or 1), 0)
            count += producing
            suns = np.fmax(suns, own.suns)
            idle |= own.idle & ~own.spans["outage"] & ~own.spans["snow"] & ~own.limited
        seen = np.where(count > 0, ratio(total, count), suns)
        idle &= np.isnan(seen)
        light = np.where(idle, 0, seen)
        usual = hindsight.usual_day(light, self._intervals) * self._usually_logged(light)
        stopped = np.zeros(size, bool)
        for first, end in runs(idle & (usual >= BROAD_DAYLIGHT)):
            stopped[first:end] = (end - first) * self._intervals.step >= LONGEST_DARKNESS
        stopped = widened(stopped, idle & (usual >= DAYLIGHT))
        return np.nan_to_num(np.where(np.isnan(light) | stopped, usual, light)), stopped

    def _usually_logged(self, light: Series) -> Mask:
        """A logger that sleeps leaves only its brightest dawns in a mean."""
        logged = np.isfinite(light).reshape(self._intervals.days, -1)
        on_its_days = np.where(logged.any(axis=1, keepdims=True), logged, np.nan)
        return hindsight.usual_day(on_its_days.ravel(), self._intervals) > 0.5

    def _uncompared_days(self, own: UnitSeries, daylight: Mask) -> Mask:
        def daily(mask: Mask) -> NDArray[np.intp]:
            return mask.reshape(self._intervals.days, -1).sum(axis=1)

        mostly = daily(np.isnan(own.expected) & daylight) > daily(daylight) / 3
        return np.repeat(mostly, self._intervals.per_day)

    def _from_others(self, unit: str, wanted: Mask) -> Series:
        own = self._units[unit]
        others: list[NDArray[np.floating]] = [self.sound[name] for name in self._neighbours(unit)]
        if np.isfinite(own.suns).any():
            others.append(np.where(np.isfinite(own.warm_suns), own.warm_suns, own.suns))
        found = hindsight.from_others(
            self.sound[unit].astype(float), others, wanted, self._intervals
        )
        if not own.clipped.any():
            return found
        # A stop loses only what the inverter could have delivered.
        return np.where(own.clipped, found, np.minimum(found, own.power[own.clipped].max()))

    def _neighbours(self, unit: str) -> list[str]:
        """The nearest in the site's list, but never the unit's own inverter or inputs."""
        place = self._names.index(unit)
        near = np.argsort(abs(np.arange(len(self._names)) - place), kind="stable")[1:]
        others = (self._names[other] for other in near)
        apart = (n for n in others if not (n.startswith(f"{unit}/") or unit.startswith(f"{n}/")))
        return list(islice(apart, MOST_NEIGHBOURS))

    def _add_stated_losses(self, own: UnitSeries, expected: Series, present: Mask) -> None:
        """With no reference, an incident's own estimate is shared out over its daylight."""
        for incident in own.incidents if own.watts else ():
            span, loss = own.span(incident), loss_of(incident.kind, incident.cause)
            light = self.light[span] * present[span]
            if loss and incident.energy_lost and light.any() and not (expected[span] > 0).any():
                lost = incident.energy_lost * light / (light.sum() * self._intervals.step / 3600)
                expected[span] = np.nan_to_num(own.power[span]) + lost
