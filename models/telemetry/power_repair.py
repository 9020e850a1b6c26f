"""Puts right a logged power whose sign flips, or that switches between W and kW."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan

from pvsentry.models.telemetry.watch import DAY, HOUR
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO

NEGATIVE, RESCALED = 1, 2
"""What was wrong with a value."""

STANDBY = 0.03
"""An idle inverter may draw up to this share of its peak, which is no wrong sign."""
LEAST_PEAK = 100.0
"""In W. A day of lower negative values is standby, and not production with the wrong sign."""
WATTS_AN_AMPERE = 400.0
"""Roughly, for a current that is repaired like a power."""
TINY = 0.0015
"""Up to this share of the peak, a value may be in kW."""
HIGH, HUGE = 8.0, 200.0
"""Times the peak. A plant may have grown by the first, but not by the second."""
DARK = 20.0
REMEMBERED = 30 * DAY
_HOUR, _DAY = round(HOUR * NS), round(DAY * NS)


@dataclass
class Course(State):
    """How a run of values moves. Daylight rises and falls, and a sensor's noise only jitters."""

    since: int = LONG_AGO
    until: int = LONG_AGO
    count: int = 0
    repeats: int = 0
    last: float = 0.0
    low: float = inf
    high: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    jitter: float = 0.0
    light: float = 0.0
    lit_total: float = 0.0
    """The sum of the values whose light is known."""

    def add(self, time: int, value: float, light: float) -> None:
        last = self.last
        if self.count:
            self.jitter += (value - last) ** 2
            self.repeats += value == last
            # It takes two, so a spike does not count.
            if value > self.high < last:
                self.high = min(value, last)
        else:
            self.since = time
        if value < self.low:
            self.low = value
        if light > 0:
            self.light += light
            self.lit_total += value
        self.count, self.last, self.until = self.count + 1, value, time
        self.total += value
        self.squares += value * value

    @property
    def roughness(self) -> float:
        """Von Neumann's ratio: 2 for noise, and near 0 for a smooth curve."""
        variation = self.squares - self.total**2 / max(self.count, 1)
        return self.jitter / variation if variation > 1e-9 * self.squares else inf

    @property
    def is_daylight(self) -> bool:
        smooth = self.roughness < (1.0 if self.count >= 16 else 0.5)
        moves = self.high > 1.3 * self.low and 2 * self.repeats < self.count
        return self.count >= 8 and smooth and moves


@dataclass
class PowerRepair(State):
    """One unit's. It never looks ahead, so a value is NaN while it is in doubt."""

    peak: float = 0.0
    """Of the last days with production. Nothing is repaired before there is one."""
    gain: float = 0.0
    """The usual power for each W/m²."""
    hours: list[float] = field(default_factory=lambda: [0.0] * 24)
    """The highest recent power in each hour of the day, by which night is known."""
    resting: float = 0.0
    """What the meter showed last night, with either sign."""
    rested_at: int = LONG_AGO
    scale: float = 1.0
    sign: float = 1.0
    last: float = 0.0
    switched_at: int = LONG_AGO
    day: Course = field(default_factory=Course)
    trial: Course = field(default_factory=Course)
    """The values that would be production with another sign or scale."""

    def repair(
        self,
        times: Sequence[int],
        power: list[float],
        irradiance: Sequence[float] | None = None,
        watts: float = 1.0,
    ) -> dict[int, int]:
        """Changes `power`. Gives `NEGATIVE` or `RESCALED` for each index that was put right.

        `watts` is roughly what a value of 1 stands for, if it is no power.
        """
        flaws, least = {}, LEAST_PEAK / watts
        for index, logged in enumerate(power):
            if 0 < abs(logged) < 1e12:
                light = irradiance[index] if irradiance else nan
                value = self._take(times[index], logged, light, least)
                if value != logged:
                    power[index] = value
                    if value > STANDBY * self.peak:
                        flaws[index] = NEGATIVE if logged < 0 else RESCALED
        return flaws

    def _take(self, time: int, logged: float, light: float, least: float) -> float:
        day = self.day
        if day.count and (time - day.until > 6 * _HOUR or time - day.since > _DAY):
            self._end_day()
        value, peak, hour = logged * self.scale * self.sign, self.peak, time // _HOUR % 24
        if not peak:
            doubtful = logged < -least and not light < DARK
            if logged > 0 or doubtful:
                self._learn(time, hour, abs(logged), light)
            return nan if doubtful else logged
        if not STANDBY * peak < value < 2 * peak:
            value = self._doubt(time, hour, value, light)
            if not STANDBY * peak < value < HUGE * peak:
                return value
        if self.trial.count:
            self.trial = Course()
        self._learn(time, hour, value, light)
        return value if value < HIGH * peak else nan

    def _learn(self, time: int, hour: int, value: float, light: float) -> None:
        self.day.add(time, value, light)
        if value > self.hours[hour] and value < HIGH * self.last:
            self.hours[hour] = value
        self.last = value

    def _doubt(self, time: int, hour: int, value: float, light: float) -> float:
        peak, size = self.peak, abs(value)
        if value >= 2 * peak:
            return self._too_high(time, value, light)
        if self.sign < 0 and value < -0.1 * peak:
            return self._switch(time, value, -1.0)
        daytime = light >= DARK if light == light else self.hours[hour] > 0.1 * peak
        if not daytime:
            if light != light and max(self.hours[(hour + n) % 24] for n in (-2, 0, 2)) < 0.1 * peak:
                fresh = time - self.rested_at < 6 * _HOUR
                self.resting, self.rested_at = max(size, self.resting * fresh), time
            return value
        factor = 1e3 if 0 < value < TINY * peak and self.scale <= 1 else -1.0
        resting = size < 1.5 * self.resting and time - self.rested_at < 2 * _DAY
        if resting or factor * value < STANDBY * max(peak, self.day.high):
            return value
        verdict = self._is_production(time, factor * value, factor, light)
        return self._switch(time, value, factor) if verdict else nan if verdict is None else value

    def _too_high(self, time: int, value: float, light: float) -> float:
        peak = self.peak
        lit = light > 100 and 500 * self.gain * light < value and self.gain
        if self.scale < 1 or value > 1.5e3 * peak:
            return value
        if self.scale == 1 and not (lit or value > HUGE * peak):
            return value
        # Junk comes alone.
        if self.scale == 1 and not self._switched_lately(time) and self.last != inf:
            self.last = inf
            return nan
        return self._switch(time, value, 1e-3)

    def _is_production(self, time: int, power: float, factor: float, light: float) -> bool | None:
        """None while a stop and a logger's error look alike."""
        if time - self.trial.since > 3 * _DAY:
            self.trial = Course()
        run, peak = self.trial, self.peak
        if self._switched_lately(time) and 0.5 < power / max(self.last, 0.05 * peak) < 2:
            return True
        run.add(time, power, light)
        if factor < 0 and run.high > 0.3 * peak:
            return True
        age = time - run.since
        # Under snow the output is as smooth, but is hardly ever just a thousandth.
        if run.light and self.gain:
            share = run.lit_total / run.light / self.gain
            possible, fits = 0.15 < share < 2, 0.7 < share < 1.4
        else:
            possible, fits = True, run.high > 0.25 * peak and age >= 2 * _HOUR
        if fits and run.is_daylight:
            return True
        steady = run.count > 2 and 2 * run.repeats >= run.count
        young = age < 4 * _HOUR or run.count < 24
        undecided = run.count < 12 or (possible and young and run.roughness < 1.4)
        return None if undecided and not steady else False

    def _switched_lately(self, time: int) -> bool:
        return time - self.switched_at < REMEMBERED * NS

    def _switch(self, time: int, value: float, factor: float) -> float:
        if factor < 0:
            self.sign = -self.sign
        else:
            self.scale = 1.0 if self.scale != 1 else factor
            self.hours = [min(power, self.peak) for power in self.hours]
            self.day = Course()
        self.switched_at = time
        return value * factor

    def _end_day(self) -> None:
        day, self.day = self.day, Course()
        # An hourly log has too few rows in a day to look smooth.
        if day.count >= 6 and day.roughness < 1.2 and day.high > max(0.3 * self.peak, 2 * day.low):
            self.peak = max(day.high, 0.95 * self.peak)
            self.hours = [0.97 * power for power in self.hours]
            if day.light:
                gain = day.lit_total / day.light
                self.gain += (gain - self.gain) * (0.2 if self.gain else 1.0)
