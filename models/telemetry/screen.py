"""Turns a slow stream's channels into `READINGS` that can be trusted."""

from dataclasses import dataclass, field
from math import inf, nan

import numpy as np

from pvsentry.models.telemetry.bad_data import DC_TOO_LOW, BadData, wrong_clock
from pvsentry.models.telemetry.balance import Balance
from pvsentry.models.telemetry.pairing import Columns, Pairing
from pvsentry.models.telemetry.quality import RULES, Channel, FixedVoltage
from pvsentry.models.telemetry.storage import Storage
from pvsentry.models.telemetry.watch import report
from pvsentry.models.telemetry.weather_clock import WeatherClock
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm
from pvsentry.schemas.telemetry import BATTERY, READINGS, Status

Flaws = dict[str, dict[int, int]]


@dataclass
class Screen(State):
    channels: dict[str, Channel] = field(default_factory=dict)
    activity: float = inf
    last_output: float = 0.0
    pairing: Pairing = field(default_factory=Pairing)
    bad_data: BadData = field(default_factory=BadData)
    balance: Balance = field(default_factory=Balance)
    clock: WeatherClock = field(default_factory=WeatherClock)
    storage: Storage = field(default_factory=Storage)
    voltage: FixedVoltage = field(default_factory=FixedVoltage)

    def report(self) -> tuple[tuple[Alarm, ...], dict[str, int]]:
        alarms, cleared = report(*(channel.watch for channel in self.channels.values()))
        contradictions, ends = self.bad_data.report()
        return alarms + contradictions, cleared | ends

    def take(
        self, times: list[int], columns: Columns, step: float
    ) -> tuple[list[int], Floats, dict[str, int]]:
        """The times and values of `Readings`, and counts of what was dropped. Changes `columns`."""
        times, seconds = self.pairing.take(times, columns, step)
        if not times:
            return times, np.empty((0, 2 + len(READINGS))), {}
        absent, light, wrong = [nan] * len(times), columns.get("irradiance"), dict[int, str]()
        flawed, rejected = self._drop_flaws(times, seconds, columns)
        stamps, lit = np.array(times), np.array(light) if light else None
        for name in ("p_ac", "p_dc", "i_pv"):
            if name in columns:
                repaired = np.array(columns[name])
                wrong |= self.bad_data.repair(name, stamps, repaired, lit)
                columns[name] = repaired.tolist()
        current, voltage, power = dc = _electrical(columns, absent)
        has_dc = "i_pv" in columns or "p_dc" in columns
        limited = columns.get("limited") or [*absent]
        if ac := columns.get("p_ac"):
            if not has_dc:
                if held := np.flatnonzero(self.storage.take(stamps, np.array(ac), lit)).tolist():
                    rejected["battery p_ac"] = len(held)
                for index in held:
                    limited[index] = BATTERY
            elif power is not ac:
                contradicted = self.balance.take(seconds, dc, ac, light or absent)
                wrong |= dict.fromkeys(contradicted, DC_TOO_LOW)
        activity = [now if now == now else other for now, other in zip(current, power, strict=True)]
        moving = [v + now if v == v else now for v, now in zip(voltage, activity, strict=True)]
        self._judge_sensors(times, seconds, columns, flawed, moving)
        weather = (columns.get(n, absent) for n in ("irradiance", "t_module", "t_ambient"))
        status = _status(flawed, activity, self.last_output, light or absent)
        self.last_output = activity[-1]
        rows = np.array([current, voltage, power, *weather, limited, status]).T
        if light:
            rows, lags = self.clock.align(stamps, rows, max(step, self.pairing.pace))
            wrong |= {index: wrong_clock(lag) for index, lag in lags.items()}
        self.bad_data.judge(stamps, np.array(seconds), np.array(activity), wrong)
        return times, np.column_stack((seconds, rows[:, -1], rows[:, :-1])), rejected

    def _drop_flaws(
        self, times: list[int], seconds: list[float], columns: Columns
    ) -> tuple[Flaws, dict[str, int]]:
        if not columns.keys() <= self.channels.keys():
            self.channels = {name: self.channels.get(name) or Channel() for name in columns}
        flawed = {name: self.channels[name].screen(name, times, v) for name, v in columns.items()}
        if "v_pv" in columns and (output := columns.get("i_pv") or columns.get("p_dc")):
            self.voltage.excuse(seconds, output, columns["v_pv"], flawed["v_pv"])
        rejected: dict[str, int] = {}
        for name, flaws in flawed.items():
            for index, flaw in flaws.items():
                columns[name][index] = nan
                reason = f"{Status(flaw).name.lower()} {name}"
                rejected[reason] = rejected.get(reason, 0) + 1
        return {name: flaws for name, flaws in flawed.items() if flaws}, rejected

    def _judge_sensors(
        self,
        times: list[int],
        seconds: list[float],
        columns: Columns,
        flawed: Flaws,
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


def _status(flawed: Flaws, output: list[float], before: float, light: list[float]) -> list[float]:
    """A flaw spoils a row only if no other channel gives the output."""
    status = [float(Status.TRACKING)] * len(output)
    for name in ("p_ac", "p_dc", "v_pv", "i_pv"):
        for index, flaw in flawed.get(name, {}).items():
            now, last = output[index], output[index - 1] if index else before
            # A logger may also stick at an output so low that it could be the sensor's offset.
            stuck = name == "v_pv" and now == last and (now > 0 or light[index] != light[index])
            if now != now or stuck:
                status[index] = flaw
    return status


def _electrical(
    columns: Columns, absent: list[float]
) -> tuple[list[float], list[float], list[float]]:
    current, voltage, power = (columns.get(name) for name in ("i_pv", "v_pv", "p_dc"))
    if current and voltage:
        products = zip(current, voltage, power or absent, strict=True)
        return current, voltage, [i * v if i == i and v == v else p for i, v, p in products]
    if voltage and power:
        current = [p / max(v, 1.0) for p, v in zip(power, voltage, strict=True)]
    return current or [*absent], voltage or [*absent], power or columns.get("p_ac", absent)
