"""Whether a value can be trusted. What state the plant is in is another question."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

import numpy as np

from pvsentry.models.telemetry.watch import HOUR, Watch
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
OUTPUTS = ("i_pv", "p_dc", "p_ac")
IDLE = 0.03
"""With nothing to measure, an output's sensor may rest at up to this share of its peak."""
LEAST_REPEATS = 2
RECOVERY = 12 * HOUR

_TRUSTED, _FROZEN, _ABSURD = int(Status.TRACKING), int(Status.FROZEN), int(Status.ABSURD)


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
            elif value > (IDLE * self.peak if name in OUTPUTS else rests_below):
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
class Screen(State):
    """Screens a slow stream's channels, and puts them in the order of `READINGS`."""

    channels: dict[str, Channel] = field(default_factory=dict)
    latest: int = LONG_AGO
    activity: float = inf

    def take(
        self, times: list[int], columns: dict[str, list[float]], step: float
    ) -> tuple[list[list[float]], dict[str, int]]:
        """The columns of `Readings`, and the counts of what was dropped. Changes `columns`."""
        count, rejected = len(times), dict[str, int]()
        if not columns.keys() <= self.channels.keys():
            self.channels = {name: self.channels.get(name) or Channel() for name in columns}
        flawed = {}
        for name, values in columns.items():
            if flaws := self.channels[name].screen(name, times, values):
                flawed[name] = flaws
                for index, flaw in flaws.items():
                    values[index] = nan
                    reason = f"{Status(flaw).name.lower()} {name}"
                    rejected[reason] = rejected.get(reason, 0) + 1
        seconds = self._seconds(times, step)
        status: list[float] = [_TRUSTED] * count
        vital: list[str] = [name for name in ("i_pv", "v_pv") if name in columns]
        if "i_pv" not in columns:
            vital.append("p_dc" if "p_dc" in columns else "p_ac")
        for name in vital if flawed else ():
            for index, flaw in flawed.get(name, {}).items():
                status[index] = flaw
        absent = [nan] * count
        current, voltage, power = _electrical(columns, absent)
        self._judge_sensors(times, seconds, columns, flawed, columns.get(vital[-1], absent))
        weather = (columns.get(n, absent) for n in ("irradiance", "t_module", "t_ambient"))
        limited = columns.get("limited", absent)
        return [seconds, status, current, voltage, power, *weather, limited], rejected

    def _seconds(self, times: list[int], step: float) -> list[float]:
        """The time since the sample before, or one step after a gap."""
        before, self.latest = [self.latest, *times], times[-1]
        spans = [(time - earlier) / NS for time, earlier in zip(times, before, strict=False)]
        return [span if span < 1.6 * step else step for span in spans]

    def _judge_sensors(
        self,
        times: list[int],
        seconds: list[float],
        columns: dict[str, list[float]],
        flawed: dict[str, dict[int, int]],
        activity: list[float],
    ) -> None:
        """A logger that has stuck as a whole says nothing of its sensors, nor does the night."""
        doubted = [
            name
            for name in columns
            if RULES[name].sensor and (name in flawed or not self.channels[name].watch.quiet)
        ]
        for index, value in enumerate(activity):
            if value > 0 and value != self.activity:
                self.activity = value
                for name in doubted:
                    flaw = flawed.get(name, {}).get(index)
                    reading = columns[name][index]
                    self.channels[name].judge(name, times[index], seconds[index], reading, flaw)


def _electrical(
    columns: dict[str, list[float]], absent: list[float]
) -> tuple[list[float], list[float], list[float]]:
    current, voltage = columns.get("i_pv"), columns.get("v_pv")
    if current and voltage:
        return current, voltage, [i * v for i, v in zip(current, voltage, strict=True)]
    if voltage and (power := columns.get("p_dc")):
        current = [p / max(v, 1.0) for p, v in zip(power, voltage, strict=True)]
    return current or absent, voltage or absent, columns.get("p_dc") or columns.get("p_ac", absent)
