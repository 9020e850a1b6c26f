"""Whether a value can be trusted. What state the plant is in is another question."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

import numpy as np

from pvsentry.models.compiled import compiled_in_place
from pvsentry.models.signal.repair import SENTINELS
from pvsentry.models.telemetry.watch import HOUR, Watch
from pvsentry.schemas.arrays import Floats, Singles
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm
from pvsentry.schemas.frames import LONG_AGO
from pvsentry.schemas.telemetry import Status


class ChannelLimits(NamedTuple):
    least: float
    most: float
    rests_below: float
    """Up to here a value may stay the same for ever, as it does at night."""
    frozen_after: float
    sensor: str = ""
    failed_after: float = inf
    """Seconds of daylight with frozen or absurd values, after which the sensor has failed."""


RULES = {
    "i_pv": ChannelLimits(-100, 2e4, 0, HOUR / 2),
    "v_pv": ChannelLimits(-100, 2000, 10, HOUR),
    "p_dc": ChannelLimits(-1e5, 1e9, 0, HOUR),
    "p_ac": ChannelLimits(-1e6, 1e9, 0, HOUR),
    "irradiance": ChannelLimits(-50, 2000, 20, HOUR / 2, "irradiance sensor", 6 * HOUR),
    "t_module": ChannelLimits(-45, 110, -inf, 2 * HOUR, "temperature sensor", 12 * HOUR),
    "t_ambient": ChannelLimits(-60, 65, -inf, 6 * HOUR, "air temperature sensor", 18 * HOUR),
    "limited": ChannelLimits(0, 1, inf, inf),
}
SCALED_SENTINELS = frozenset(np.array([655.35, 6553.5, 327.67, 3276.7], np.float32).tolist())
"""A 16-bit register's "no value", after a gateway has applied its scale factor."""
IDLE = 0.03
"""With nothing to measure, an output's sensor may rest at up to this share of its peak."""
RESTING = {"i_pv": IDLE, "p_dc": IDLE, "p_ac": IDLE, "v_pv": 0.2}
"""Optimisers that are off hold a low voltage."""
FIXED = 0.01
LEAST_REPEATS = 2
RECOVERY = 12 * HOUR

_SENTINELS = np.array([*sorted(SCALED_SENTINELS), *SENTINELS])
_FROZEN, _ABSURD = int(Status.FROZEN), int(Status.ABSURD)


def plausible(name: str, values: Singles) -> Floats:
    """The values, with NaN for those that no plant gives."""
    rule, kept = RULES[name], values.astype(float)
    drop_implausible(kept, float(rule.least), float(rule.most))
    return kept


@compiled_in_place
def drop_implausible(values: Floats, least: float, most: float) -> None:
    """Sets NaN for values out of range, and for loggers' marks of a missing value."""
    for index in range(len(values)):
        value = values[index]
        junk = not least <= value <= most
        for sentinel in _SENTINELS:
            junk |= value == sentinel
        if junk:
            values[index] = nan


@dataclass
class Channel(State):
    """Screens one channel."""

    last: float = inf
    changed_at: int = LONG_AGO
    repeats: int = 0
    peak: float = 0.0
    watch: Watch = field(default_factory=Watch)

    def screen(self, name: str, times: list[int], values: list[float]) -> dict[int, int]:
        """The `Status` of each value that is frozen or absurd, by its index."""
        least, most, rests_below, frozen_after, _, _ = RULES[name]
        last, changed_at, repeats, flaws = self.last, self.changed_at, self.repeats, {}
        for index, value in enumerate(values):
            if value != value:
                continue
            if not least <= value <= most or (value > 300 and value in SCALED_SENTINELS):
                flaws[index] = _ABSURD
            elif value != last:
                if value > self.peak and last != inf:  # It takes two, so a spike does not count.
                    self.peak = max(self.peak, min(value, last))
                last, changed_at, repeats = value, times[index], 0
            elif value > max(RESTING.get(name, -inf) * (self.peak or 1e-9), rests_below):
                repeats += 1
                if repeats >= LEAST_REPEATS and times[index] - changed_at >= frozen_after * NS:
                    flaws[index] = _FROZEN
        self.last, self.changed_at, self.repeats = last, changed_at, repeats
        return flaws

    def judge(self, name: str, time: int, seconds: float, value: float, flaw: int | None) -> None:
        """Takes a weather sensor's value from a time when the array's own values were moving."""
        watch, rule = self.watch, RULES[name]
        if flaw is None:
            if value == value:
                watch.good(time, seconds, RECOVERY, forgiveness=4)
            return
        watch.bad(time, seconds)
        if watch.alarm is None and watch.evidence > rule.failed_after:
            watch.alarm = Alarm(
                since=watch.since,
                at=time,
                signal=f"{name} {Status(flaw).name.lower()} for",
                value=watch.evidence / HOUR,
                limit=rule.failed_after / HOUR,
                unit="h",
                kind="sensor_fault",
                subject=rule.sensor,
            )


@dataclass
class FixedVoltage(State):
    """A voltage that has never moved with the output is held by optimisers, and is not frozen."""

    moves: bool = False
    seconds: float = 0.0
    mean: float = 0.0
    scatter: float = 0.0
    last_output: float = 0.0

    def excuse(
        self, seconds: list[float], output: list[float], voltage: list[float], flaws: dict[int, int]
    ) -> None:
        """Takes the frozen rows out of `flaws` while the voltage looks fixed."""
        for index, volts in enumerate(voltage):
            if self.moves:
                return
            if 0 < output[index] != self.last_output and 0.7 * self.mean < volts < 2000:
                if volts > 2 * self.mean:  # Until now it was starting up.
                    self.seconds = 0.0
                self.last_output, self.seconds = output[index], self.seconds + seconds[index]
                pace = seconds[index] / self.seconds
                self.mean += pace * (volts - self.mean)
                self.scatter += pace * (min(abs(volts / self.mean - 1), 3 * FIXED) - self.scatter)
                self.moves = self.seconds > 12 * HOUR and self.scatter > FIXED
            if flaws.get(index) == _FROZEN and self.scatter < FIXED:
                del flaws[index]
