"""Finds a battery behind an AC meter, whose power then says little of the array's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan

from pvsentry.models.telemetry.balance import LEAST_EFFICIENCY, LEAST_POWER
from pvsentry.models.telemetry.power_repair import DARK
from pvsentry.models.telemetry.watch import DAY, HOUR
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO

NIGHT_OUTPUT, EVIDENCE = 0.08, 1.75 * HOUR
"""A share of the peak, and for how long in one night. A clock that is off gives less."""
LONGEST_DAY = 20 * HOUR
REMEMBERED = 14 * DAY
FULL_AFTER = 4.0
"""Hours of full sun by which any battery is full, so that no output means a stop."""
_HOUR = round(HOUR * NS)


@dataclass
class Storage(State):
    seen_at: int = LONG_AGO
    light: list[float] = field(default_factory=lambda: [-1.0] * 24)
    """The highest irradiance in each hour of the day, as a failed sensor shows night too."""
    evidence: float = 0.0
    latest: int = LONG_AGO
    last: float = 0.0
    peak: float = 0.0
    produced_at: int = LONG_AGO
    producing_since: int = LONG_AGO
    unused_sun: float = 0.0
    """In hours of full sun, since the last output."""

    def take(
        self, times: Sequence[int], power: list[float], irradiance: list[float] | None
    ) -> list[int]:
        """The rows in which a battery may be taking or giving power."""
        held = []
        for index, time in enumerate(times):
            value, light = power[index], irradiance[index] if irradiance else nan
            hour, seconds = time // _HOUR % 24, min((time - self.latest) / NS, HOUR)
            self.latest = time
            if light > self.light[hour]:
                self.light[hour] = light
            least = max(NIGHT_OUTPUT * self.peak, LEAST_POWER)
            if value > least:
                self.peak = max(self.peak, min(value, self.last))
                if value != self.last:
                    self._produce(time, seconds, light == light and self.light[hour] < DARK)
                self.last = value
            if time - self.seen_at < REMEMBERED * NS:
                if value > least / 4:
                    self.unused_sun = 0.0
                else:
                    self.unused_sun += seconds / HOUR * (light / 1000 if light == light else 0.17)
                if self.unused_sun < FULL_AFTER:
                    held.append(index)
        return held

    def _produce(self, time: int, seconds: float, night: bool) -> None:
        if time - self.produced_at > 1.5 * _HOUR:
            self.producing_since = time
        self.produced_at = time
        self.evidence = self.evidence + seconds if night and max(self.light) > 200 else 0.0
        # A meter's steady offset is no output.
        varies = self.peak > 2 * self.last
        if varies and (self.evidence > EVIDENCE or time - self.producing_since > LONGEST_DAY * NS):
            self.seen_at = time


@dataclass
class ArrayPower(State):
    """DC power that the AC side lacks has gone into a battery, and is not lost."""

    peak: float = 0.0
    """Of the DC power while the two agreed, so that a wrongly scaled one is never used."""

    def take(self, dc: list[float], ac: list[float]) -> None:
        """Changes `ac` to what the DC power would have given, where that is far more."""
        for index, made in enumerate(dc):
            if LEAST_EFFICIENCY * made < ac[index] < 1.1 * made:
                self.peak = max(self.peak, made)
            elif ac[index] < LEAST_EFFICIENCY * made and 0.1 * self.peak < made < 3 * self.peak:
                ac[index] = 0.96 * made
