"""A unit's samples, reference and incidents, laid on its site's intervals."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from pvsentry.energy.meter import logged
from pvsentry.models.performance import limits, ratios
from pvsentry.models.performance.intervals import Intervals, Mask, Series, peak_of, ratio, widened
from pvsentry.models.performance.losses import Loss, loss_of
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.settings import PlantSettings

NO_OUTPUT = 0.005
"""Below this share of its peak, a unit gives nothing."""
FROM_THE_START = 45 * 86400
"""A weakness that is found this soon after a unit's first data was there all along."""
BRIGHTEST = 2000.0
TEMPERATURES = (-60.0, 110.0)


class UnitSeries:
    """Powers are means over the time that was logged, which is `hours`."""

    def __init__(
        self,
        samples: dict[str, Series],
        comparisons: dict[str, Series],
        incidents: Sequence[Incident],
        plant: PlantSettings,
        intervals: Intervals,
    ) -> None:
        self.intervals, self.incidents, self.plant = intervals, incidents, plant
        self.watts = "power" in samples
        self.first, self.last = samples["time"][[0, -1]]
        self.spans: dict[Loss, Mask] = defaultdict(lambda: np.zeros(intervals.size, bool))
        for incident in incidents:
            if loss := loss_of(incident.kind, incident.cause):
                self.spans[loss][self.span(incident)] = True

        def mean(name: str, low: float = -np.inf, high: float = np.inf) -> tuple[Series, Series]:
            times, seconds, values = logged(samples, name)
            values = np.where((values >= low) & (values <= high), values, np.nan)
            return intervals.mean(times, seconds, values)

        self.power, seconds = mean("power" if self.watts else "current")
        actual, self.expected, self.healthy = self._reference(comparisons)
        # Monitoring puts right a power of the wrong sign, or one that switched between W and kW.
        agrees = (self.power > actual / 100) & (self.power < actual * 100)
        repaired = (actual > NO_OUTPUT * peak_of(actual)) & ~agrees
        repaired &= np.isnan(self.power) | (self.power != 0)
        self.power[repaired], seconds[repaired] = actual[repaired], intervals.step
        same = np.isclose(self.power, np.roll(self.power, 1), rtol=1e-6, atol=0)
        stuck = same & self._during(i for i in incidents if i.cause == "no_data")
        self.power[widened(stuck, same)] = np.nan
        self.hours = np.where(np.isnan(self.power), 0, seconds / 3600)
        self.limited = mean("limited")[0] > 0.25
        self.counter = mean("energy")[0] if self.watts and "energy" in samples else None
        irradiance = mean("irradiance", -50, BRIGHTEST)[0]
        blind = self._sensor_faults("irradiance")
        irradiance[blind] = self.expected[blind] = self.healthy[blind] = np.nan
        module, air = (
            np.where(self._sensor_faults(name), np.nan, mean(name, *TEMPERATURES)[0])
            for name in ("t_module", "t_ambient")
        )
        temperature = ratios.module_temperature(module, air, irradiance)
        self.suns = ratios.suns(irradiance)
        self.level_suns = ratios.suns(mean("ghi", -50, BRIGHTEST)[0]) if "ghi" in samples else None
        """On the horizontal. A year later the sun stands as it did, so that serves a trend."""
        self.warm_suns = ratios.warm_suns(irradiance, temperature, plant.temperature_coefficient)
        self.peak = max(peak_of(self.power), peak_of(self.expected))
        self.idle = self.power <= NO_OUTPUT * self.peak
        self.clipped = limits.clipped(self.power)

    def span(self, incident: Incident) -> slice:
        ended = incident.ended_at.timestamp() if incident.ended_at else None
        return self.intervals.span(incident.started_at.timestamp(), ended)

    def share_faults(self, other: "UnitSeries", of_input: bool) -> None:
        """A loss is reported once, for an inverter or for its input, and shows in both."""
        for incident in other.incidents:
            loss = loss_of(incident.kind, incident.cause)
            if loss and loss not in ("soiling", "below_peers"):
                loss = "partial_faults" if of_input and loss == "outage" else loss
                self.spans[loss][self.span(incident)] = True

    def sound(self, dark: Mask) -> Series:
        """The output where nothing sudden held it down, so that it shows what the sky gave."""
        held = self.limited | self.clipped | (self.idle & ~dark)
        for loss in ("outage", "partial_faults", "snow", "curtailment"):
            held = held | self.spans[loss]
        return np.where(held, np.nan, self.power)

    def slow_shares(self) -> tuple[Series, Series]:
        """What is left after a lasting weakness, and what soiling leaves of that.

        Each was there before it was found: a weakness in full, and soiling as it built up.
        """
        both = np.clip(np.nan_to_num(ratio(self.expected, self.healthy), nan=1), 0.05, 1)
        told = (both < 1) & (self.expected > 0.1 * self.peak)
        weak, dirty = np.ones(len(both)), self.spans["soiling"]
        for incident in (i for i in self.incidents if i.cause == "below_peers"):
            span = self.span(incident)
            if incident.started_at.timestamp() - self.first < FROM_THE_START:
                span = slice(0, span.stop)
            alone = told[span] & ~dirty[span]
            if told[span].any():
                level = (
                    np.median(both[span][alone]) if alone.any() else both[span][told[span]].max()
                )
                weak[span] = np.where(alone, both[span], level)
        clean = np.where(dirty, np.minimum(both / weak, 1), 1)
        for incident in (i for i in self.incidents if i.cause == "soiling"):
            span = self.span(incident)
            if len(known := np.flatnonzero(told[span] & (clean[span] < 1))):
                places, shares = np.r_[-1, known], np.r_[1, clean[span][known]]
                clean[span] = np.interp(np.arange(len(clean[span])), places, shares)
        return weak, clean

    def _during(self, incidents: Iterable[Incident]) -> Mask:
        mask = np.zeros(self.intervals.size, bool)
        for incident in incidents:
            mask[self.span(incident)] = True
        return mask

    def _sensor_faults(self, channel: str) -> Mask:
        return self._during(
            incident
            for incident in self.incidents
            if incident.kind == "sensor_fault"
            and any(seen.signal.partition(" ")[0] == channel for seen in incident.evidence)
        )

    def _reference(self, found: dict[str, Series]) -> Series:
        """Monitoring's actual, expected and healthy output, scaled if it watched another power."""
        if not found:
            return np.full((3, self.intervals.size), np.nan)
        seconds = np.full(len(found["time"]), np.median(found["seconds"]))
        starts = found["time"] - (found["time"] - self.intervals.start + 1e-3) % seconds + 1e-3
        actual, expected, healthy = (
            self.intervals.mean(starts, seconds, found[name])[0]
            for name in ("actual", "expected", "healthy")
        )
        bright = (actual > 0.2 * peak_of(actual)) & (self.power > 0)
        scale = np.median(self.power[bright] / actual[bright]) if bright.any() else 1.0
        return (scale if 0.5 < scale < 2 else 1.0) * np.array([actual, expected, healthy])
