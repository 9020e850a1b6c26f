"""Turns a statistic of the signals at rest into alarms that say which signal left it, and why."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.findings import Statistics
from pvsentry.models.detection.limits import summarise
from pvsentry.models.detection.residuals import LEVELS, RESIDUALS, spreads
from pvsentry.models.diagnosis.drifts import name_drift
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.means import Residuals

STIRRED, RELEASE = 2.5, 1.5
"""A signal is blamed from so many of its spreads on, and until it is back within so many."""
_NAMES = tuple(RESIDUALS)
_RESOLUTIONS = [residual.resolution for residual in RESIDUALS.values()]


def watches_rest(tick: Tick) -> bool:
    """Otherwise the papers' detectors watch the raw variables, as their authors did."""
    return tick.settings.incidents.excuse_weather


@dataclass
class RestAlarms(State):
    spread: list[float]
    over_since: dict[str, int] = field(default_factory=dict)
    """Since when each blamed signal has waited to be confirmed."""
    held: dict[str, Alarm] = field(default_factory=dict)

    @classmethod
    def start(cls, baseline: Floats) -> "RestAlarms":
        return cls(spreads(baseline).tolist())

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return tuple(self.held.values())

    def judge(
        self, tick: Tick, residuals: Residuals, *series: tuple[str, Floats, float]
    ) -> Statistics:
        """Each series is a statistic's name, its value for each block, and its limit."""
        statistics, quiet = {}, not (self.over_since or self.held)
        for name, values, limit in series:
            peak, mean, first = summarise(values, limit)
            if peak == peak:
                statistics[name], quiet = (peak, mean, limit), quiet and first < 0
        if not quiet:
            over = np.any([values > limit for _, values, limit in series], axis=0).tolist()
            for column, passed in enumerate(over):
                self._follow(tick, residuals, column, passed)
            self._meter(residuals)
        return statistics

    def _follow(self, tick: Tick, residuals: Residuals, column: int, passed: bool) -> None:
        time, values = int(residuals.times[column]), residuals.values[:LEVELS, column].tolist()
        sizes = [abs(value) / spread for value, spread in zip(values, self.spread, strict=False)]
        for row, (name, size) in enumerate(zip(_NAMES, sizes, strict=False)):
            share, unit = float(residuals.shares[row]), _RESOLUTIONS[row] * self.spread[row]
            if name in self.held:
                if size < RELEASE:
                    del self.held[name]
            elif not (passed and size > max(STIRRED, 0.6 * max(sizes))) or abs(share) < 2 * unit:
                self.over_since.pop(name, None)
            elif time - self.over_since.setdefault(name, time) >= _confirm(tick):
                del self.over_since[name]
                self.held[name] = Alarm(
                    since=min(int(residuals.since[row]), time),
                    at=int(residuals.known[column]),
                    signal=name,
                    value=100 * math.expm1(share),
                    limit=math.copysign(100 * STIRRED * unit, share),
                    unit="%",
                    **name_drift(row, share),
                )

    def _meter(self, residuals: Residuals) -> None:
        """A loss that crept in has no "before" for the advisor to meter it by."""
        for name, alarm in self.held.items():
            if alarm.component == "array" and residuals.power > 0:
                share = float(residuals.shares[_NAMES.index(name)])
                power = residuals.power * math.expm1(min(-share, 3.0))
                hours = len(residuals.times) * residuals.step / 3600
                lost = {
                    "power_lost": power,
                    "energy_lost": (alarm.energy_lost or 0) + power * hours,
                }
                self.held[name] = alarm.model_copy(update=lost)


def _confirm(tick: Tick) -> int:
    return round(tick.settings.incidents.confirm * NS)
