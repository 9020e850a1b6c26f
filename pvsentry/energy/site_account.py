"""Works out the accounts of a run's units, a site at a time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from pvsentry.energy.account import UnitAccount, empty_days
from pvsentry.energy.booking import daily_sums
from pvsentry.energy.meter import Meters
from pvsentry.energy.site_reference import DAYLIGHT, SiteReference
from pvsentry.energy.unit_series import UnitSeries
from pvsentry.models.performance import degradation
from pvsentry.models.performance.intervals import Intervals, Mask, ratio, sum_by
from pvsentry.models.performance.losses import loss_of
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.settings import PlantSettings
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text.zones import zone_of

SHORTEST_INTERVAL = 300
STEADY_LIGHT = (0.2, 1.2)
"""The suns within which the output tells of degradation."""


def accounts_of(meters: Meters, summaries: Sequence[Summary], config: Config) -> list[UnitAccount]:
    sites: dict[str, list[Summary]] = defaultdict(list)
    accounts = []
    for summary in summaries:
        energy = meters.units[summary.site, summary.unit].fast_energy
        if energy is not None:
            accounts.append(_fast_account(summary, energy, config.settings_for(summary.unit).plant))
        elif summary.layout and not summary.layout.fast:
            sites[summary.site].append(summary)
    for name, units in sites.items():
        if series := _site_series(meters, units, config):
            site = SiteAccount(name, series)
            accounts += map(site.account, series)
    return accounts


def inverter_of(unit: str, units: Mapping[str, object]) -> str | None:
    """The unit whose input this one is."""
    while unit := unit.rpartition("/")[0]:
        if unit in units:
            return unit
    return None


class SiteAccount:
    def __init__(self, name: str, units: dict[str, UnitSeries]) -> None:
        self.name, self.units = name, units
        self.intervals = next(iter(units.values())).intervals
        self._inverters = {unit: inverter_of(unit, units) for unit in units}
        for unit, inverter in self._inverters.items():
            if inverter:
                units[inverter].share_faults(units[unit], of_input=True)
                units[unit].share_faults(units[inverter], of_input=False)
        self._reference = SiteReference(units)
        self._last = max(own.last for own in units.values())
        self._calendars: dict[tzinfo, tuple[date, NDArray[np.intp]]] = {}

    def account(self, unit: str) -> UnitAccount:
        own = self.units[unit]
        first_day, days = self._calendar(zone_of(own.plant))
        present, light = self._present(own), self._reference.light
        expected = self._reference.expected(unit, present)
        sums = daily_sums(own, expected, np.where(present, light, 0), days)
        first, last = days[present][[0, -1]]
        account = UnitAccount(
            self.name,
            unit,
            own.plant,
            first_day + timedelta(days=int(first)),
            {name: values[first : last + 1] for name, values in sums.items()},
            own.watts,
            self._counted_in(unit),
        )
        daylight = present & (light >= DAYLIGHT)
        account.degradation, account.degradation_basis = self._degradation(unit, days, daylight)
        return account

    def _counted_in(self, unit: str) -> str | None:
        inverter = self._inverters[unit]
        while inverter and not self.units[inverter].watts:
            inverter = self._inverters[inverter]
        return inverter

    def _present(self, own: UnitSeries) -> Mask:
        """From a unit's first row to its last, or to the site's if it has fallen silent."""
        missed = any(i.ended_at is None and i.cause == "no_data" for i in own.incidents)
        last = self._last if missed else own.last
        present = np.zeros(self.intervals.size, bool)
        present[self.intervals.span(own.first, last + 1e-3)] = True
        return present | (own.hours > 0)

    def _degradation(
        self, unit: str, days: NDArray[np.intp], daylight: Mask
    ) -> tuple[degradation.Degradation | None, str | None]:
        own, sound = self.units[unit], self._reference.sound[unit].astype(float)
        if own.last - own.first < degradation.SHORTEST_SPAN * 86400:
            return None, None
        warm = np.isfinite(own.warm_suns).sum() > 0.9 * np.isfinite(own.suns).sum()
        for light in (own.warm_suns if warm else own.suns, own.level_suns):
            if light is not None:
                used = (sound > 0) & (light > STEADY_LIGHT[0]) & (light < STEADY_LIGHT[1])
                sums = (sum_by(days, np.where(used, values, 0)) for values in (sound, light))
                if found := degradation.year_on_year(ratio(*sums)):
                    return found, "irradiance"
        flawed = sum_by(days, daylight & np.isnan(sound) & ~own.clipped)
        whole = flawed <= 0.05 * sum_by(days, daylight)
        energy = sum_by(days, np.nan_to_num(own.power) * own.hours)
        energy[~whole | (energy <= 0)] = np.nan
        found = degradation.year_on_year(degradation.clear_days(energy))
        return found, "clear days" if found else None

    def _calendar(self, zone: tzinfo) -> tuple[date, NDArray[np.intp]]:
        """The first local day, and the number of each interval's."""
        if zone not in self._calendars:
            first = datetime.fromtimestamp(self.intervals.start, zone).date()
            midnights = [
                datetime.combine(first + timedelta(days=day), time(), zone).timestamp()
                for day in range(1, self.intervals.days + 2)
            ]
            days = np.searchsorted(midnights, self.intervals.edges[:-1], side="right")
            self._calendars[zone] = first, days
        return self._calendars[zone]


def _site_series(meters: Meters, units: Sequence[Summary], config: Config) -> dict[str, UnitSeries]:
    """On intervals as long as those of most units, that begin where the first unit's rows do."""
    logs, steps = {}, []
    for summary in sorted(units, key=lambda summary: summary.unit):
        meter = meters.units[summary.site, summary.unit]
        samples, compared = meter.samples(), meter.comparisons()
        if len(times := samples.get("time", np.empty(0))) > 1:
            logs[summary.unit] = samples, compared, list(summary.incidents.values())
            steps.append(np.median(compared["seconds"] if compared else np.diff(times)))
    if not logs:
        return {}
    spans = [samples["time"] for samples, _, _ in logs.values()]
    phase = np.median(spans[0] % max(np.median(np.diff(spans[0])), 1))
    intervals = Intervals.covering(
        min(times[0] for times in spans),
        max(times[-1] for times in spans),
        max(float(np.median(steps)), SHORTEST_INTERVAL),
        float(phase),
    )
    return {
        unit: UnitSeries(*log, config.settings_for(unit).plant, intervals)
        for unit, log in logs.items()
    }


def _fast_account(summary: Summary, energy: float, plant: PlantSettings) -> UnitAccount:
    """A fast recording has no neighbours, so its losses are those that its incidents state."""
    days, hours = empty_days(1), (summary.end - summary.start - summary.idle) / NS / 3600
    days["energy"][0] = energy
    for incident in summary.incidents.values():
        if loss := loss_of(incident.kind, incident.cause):
            days[loss] += incident.energy_lost or 0
        if loss == "outage":
            end = incident.ended_at.timestamp() if incident.ended_at else summary.end / NS
            days["stopped"] += (end - incident.started_at.timestamp()) / 3600
    whole = (summary.end - summary.start) / NS / 3600
    days["daylight"][0] = min(hours + days["stopped"][0], whole)
    first_day = datetime.fromtimestamp(summary.start / NS, zone_of(plant)).date()
    return UnitAccount(summary.site, summary.unit, plant, first_day, days)
