"""Works out the accounts of a run's units, a site at a time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from pvsentry.energy.account import UnitAccount, empty_days
from pvsentry.energy.meter import Meters
from pvsentry.energy.unit_series import UnitSeries
from pvsentry.models.performance import degradation, hindsight, limits
from pvsentry.models.performance.counter import energy_in_gaps
from pvsentry.models.performance.intervals import Intervals, Mask, Series, ratio, runs
from pvsentry.models.performance.losses import Loss, book, loss_of
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.settings import PlantSettings
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text.zones import zone_of

DAYLIGHT, GOOD_LIGHT = 0.05, 0.15
"""Shares of the peak: the light in which time counts, and that in which no output is a stop."""
MOST_NEIGHBOURS = 24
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
        self._light = self._site_light()
        dark = self._light < DAYLIGHT
        self._sound = {unit: own.sound(dark).astype(np.float32) for unit, own in units.items()}
        self._calendars: dict[tzinfo, tuple[date, NDArray[np.intp]]] = {}

    def account(self, unit: str) -> UnitAccount:
        own, step = self.units[unit], self.intervals.step / 3600
        first_day, days = self._calendar(zone_of(own.plant))
        present = self._present(own)
        daylight = present & (self._light >= DAYLIGHT)
        expected = self._expected(unit, present, daylight)
        counted = np.full(len(days), np.nan)
        if own.counter is not None:
            light = np.where(self._light >= DAYLIGHT / 5, self._light, 0)
            counted = energy_in_gaps(own.counter, own.power * own.hours, light, self.intervals)
        # No data is no loss, unless an incident or a counter that stood still says so.
        unlogged = np.isnan(own.power) & daylight
        stood_still = _stood_still(counted, expected * step, self._light)
        down = unlogged & ((own.spans["outage"] & ~(counted > 0)) | stood_still)
        power, hours = np.where(down, 0, own.power), np.where(down, step, own.hours)
        seen_stop = own.idle & (expected >= GOOD_LIGHT * own.peak) & (own.peak > 0)
        stopped = down | (own.idle & own.spans["outage"]) | _widened(seen_stop, own.idle & daylight)
        # An array is often buried before the snow is named.
        snow = own.spans["snow"] | (
            _widened(own.spans["snow"], own.idle | (np.isnan(power) & ~daylight))
            & ~own.spans["outage"]
        )
        held = limits.held_flat(power, expected, own.peak, self.intervals) & ~own.clipped
        faulted = stopped | own.spans["partial_faults"]
        reasons: dict[Loss, Mask] = {
            **own.spans,
            "outage": own.spans["outage"] | stopped | _edges(stopped, power, expected),
            "curtailment": own.limited | held | (own.spans["curtailment"] & ~faulted),
            "clipping": own.clipped,
            "snow": snow,
        }
        stopped &= daylight & ~own.limited & ~snow
        known, compared = np.isfinite(power), np.isfinite(power) & np.isfinite(expected)
        energy = np.where(known, power * hours, 0)
        due = np.where(compared, expected * hours, energy)
        weak, clean = own.slow_shares()
        lit = np.where(compared, np.maximum(due, 0), 0)
        slow: dict[Loss, Series] = {
            "soiling": lit * (1 / clean - 1),
            "below_peers": lit / clean * (1 / weak - 1),
        }
        missing = daylight * np.maximum(step - hours, 0)
        amounts = {
            "energy": energy,
            "daylight": daylight * hours,
            "stopped": stopped * hours,
            "no_data": missing,
            "no_reference": (daylight & ~compared) * hours,
            "unseen": np.nan_to_num(expected) * missing,
            "counted": np.where(down, 0, np.nan_to_num(counted)),
        }
        nameplate = own.plant.peak_power or own.plant.rated_power or 0
        for name, suns in (("lit", own.suns), ("warm", own.warm_suns)):
            amounts[f"{name}_energy"] = np.where(np.isfinite(suns), energy, 0)
            amounts[f"{name}_nameplate"] = np.nan_to_num(suns) * nameplate * hours
        sums = {name: np.bincount(days, values) for name, values in amounts.items()}
        sums |= {str(name): lost for name, lost in book(energy, due, slow, reasons, days).items()}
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
        last = max(unit.last for unit in self.units.values()) if missed else own.last
        present = np.zeros(self.intervals.size, bool)
        present[self.intervals.span(own.first, last + 1e-3)] = True
        return present | (own.hours > 0)

    def _site_light(self) -> Series:
        """As a share of the peak: by the units that produce, by the sensor, or as it usually is."""
        total, count = np.zeros(self.intervals.size), np.zeros(self.intervals.size)
        suns, logged = np.full(len(total), np.nan), np.zeros(len(total), bool)
        for own in self.units.values():
            producing = (own.power > 0) & ~own.idle & ~own.spans["snow"]
            total += np.where(producing, own.power / (own.peak or 1), 0)
            count += producing
            suns = np.fmax(suns, own.suns)
            logged |= own.idle & ~own.spans["outage"] & ~own.spans["snow"] & ~own.limited
        light = np.where(count > 0, ratio(total, count), suns)
        usual = hindsight.usual_day(np.where(np.isnan(light) & logged, 0, light), self.intervals)
        # A logger that sleeps leaves only its brightest dawns in the mean.
        table = np.isfinite(light).reshape(self.intervals.days, -1) | logged.reshape(
            -1, self.intervals.per_day
        )
        awake = np.where(table.any(axis=1, keepdims=True), table, np.nan).ravel()
        usual *= hindsight.usual_day(awake, self.intervals) > 0.5
        return np.nan_to_num(np.where(np.isfinite(light), light, np.where(logged, 0, usual)))

    def _expected(self, unit: str, present: Mask, daylight: Mask) -> Series:
        """Monitoring's reference, and hindsight where it had none or where a limit misled it."""
        own, intervals = self.units[unit], self.intervals
        held = own.limited | own.clipped
        expected = np.where(held, np.nan, own.expected)
        blind = (np.isnan(own.expected) & daylight).reshape(intervals.days, -1).sum(axis=1)
        blind_days = np.repeat(
            blind > daylight.reshape(intervals.days, -1).sum(axis=1) / 3, intervals.per_day
        )
        unlogged = np.isnan(own.power) & daylight
        troubled = own.spans["outage"] | own.spans["snow"] | own.spans["partial_faults"] | unlogged
        wanted = present & np.isnan(expected) & (blind_days | held | troubled) & (self._light > 0)
        sound = self._sound[unit].astype(float)
        if wanted.any():
            others: list[NDArray[np.floating]] = [self._sound[n] for n in self._neighbours(unit)]
            if np.isfinite(own.suns).any():
                others.append(np.where(np.isfinite(own.warm_suns), own.warm_suns, own.suns))
            found = hindsight.from_others(sound, others, wanted, intervals)
            if own.clipped.any():  # A stop loses only what the inverter could have delivered.
                found = np.where(
                    own.clipped, found, np.minimum(found, own.power[own.clipped].max())
                )
            expected = np.where(wanted, found, expected)
        if (unknown := held & np.isnan(expected)).any():
            shoulders = limits.from_shoulders(own.power, held, intervals)
            expected = np.where(unknown, np.fmax(shoulders, own.expected), expected)
        expected = np.where(own.clipped, np.maximum(expected, own.power), expected)
        for incident in own.incidents:
            span = own.span(incident)
            light = self._light[span] * present[span]
            unsized = incident.energy_lost and own.watts and not (expected[span] > 0).any()
            if unsized and loss_of(incident.kind, incident.cause) == "outage" and light.sum() > 0:
                hours = light.sum() * intervals.step / 3600
                expected[span] = light * (incident.energy_lost or 0) / hours
        stops = own.spans["outage"] | own.spans["snow"] | (own.limited & own.idle) | unlogged
        if (unknown := stops & np.isnan(expected)).any():
            expected = np.where(unknown, hindsight.usual_day(sound, intervals), expected)
        return expected

    def _neighbours(self, unit: str) -> list[str]:
        """The nearest in the site's list, but never the unit's own inverter or inputs."""
        names = list(self.units)
        place = names.index(unit)
        near = sorted(range(len(names)), key=lambda other: abs(other - place))[1:]
        others = (names[other] for other in near)
        apart = [n for n in others if not (n.startswith(f"{unit}/") or unit.startswith(f"{n}/"))]
        return apart[:MOST_NEIGHBOURS]

    def _degradation(
        self, unit: str, days: NDArray[np.intp], daylight: Mask
    ) -> tuple[degradation.Degradation | None, str | None]:
        own, sound = self.units[unit], self._sound[unit].astype(float)
        if own.last - own.first < degradation.SHORTEST_SPAN * 86400:
            return None, None
        warm = np.isfinite(own.warm_suns).sum() > 0.9 * np.isfinite(own.suns).sum()
        for light in (own.warm_suns if warm else own.suns, own.level_suns):
            if light is not None:
                used = (sound > 0) & (light > STEADY_LIGHT[0]) & (light < STEADY_LIGHT[1])
                sums = (np.bincount(days, np.where(used, values, 0)) for values in (sound, light))
                if found := degradation.year_on_year(ratio(*sums)):
                    return found, "irradiance"
        flawed = np.bincount(days, daylight & np.isnan(sound) & ~own.clipped)
        whole = flawed <= 0.05 * np.bincount(days, daylight)
        energy = np.bincount(days, np.nan_to_num(own.power) * own.hours)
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
    read = [(s, meters.units[s.site, s.unit]) for s in sorted(units, key=lambda s: s.unit)]
    logs = [
        (s, log, m.comparisons()) for s, m in read if len((log := m.samples()).get("time", ())) > 1
    ]
    if not logs:
        return {}
    steps = [float(np.median((found or log)["seconds"])) for _, log, found in logs]
    times, seconds = logs[0][1]["time"], max(float(np.median(logs[0][1]["seconds"])), 1)
    intervals = Intervals.covering(
        min(log["time"][0] for _, log, _ in logs),
        max(log["time"][-1] for _, log, _ in logs),
        max(float(np.median(steps)), 300),
        float(np.median(times % seconds)),
    )
    return {
        s.unit: UnitSeries(
            log, found, list(s.incidents.values()), config.settings_for(s.unit).plant, intervals
        )
        for s, log, found in logs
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


def _stood_still(counted: Series, due: Series, light: Series) -> Mask:
    """The gaps of some length across which the counter shows next to nothing."""
    mask = np.zeros(len(counted), bool)
    for first, end in runs(np.isfinite(counted)):
        gap = slice(first, end)
        enough = (light[gap] >= GOOD_LIGHT).sum() >= 3
        mask[gap] = enough and counted[gap].sum() < 0.1 * np.nansum(due[gap])
    return mask


def _widened(seen: Mask, idle: Mask) -> Mask:
    """Adds to what was `seen` the idle time that it runs on into, such as dim hours."""
    numbers = np.cumsum(~idle & ~seen)
    return seen | (idle & np.isin(numbers, numbers[seen]))


def _edges(stopped: Mask, power: Series, expected: Series) -> Mask:
    """The intervals in which a stop began or ended."""
    return (np.roll(stopped, 1) | np.roll(stopped, -1)) & (power < 0.8 * expected)
