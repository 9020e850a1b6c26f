"""Puts right a logged power whose sign flips, or that switches between W and kW.

Times are in seconds here. The order of the records' fields is stored, so a change needs a
migration.
"""

from dataclasses import dataclass, field
from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.compiled import compiled_in_place
from pvsentry.models.site.tables import Records, record
from pvsentry.models.telemetry.watch import DAY, HOUR
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO

NEGATIVE, RESCALED = 1, 2
"""What was wrong with a value. 0 is nothing."""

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
NEVER = LONG_AGO / NS
UNKNOWN_LIGHT = np.empty(0)
_HOUR = round(HOUR * NS)

COURSE = record(
    "<f8",
    *("since", "until", "count", "repeats", "last", "low", "high", "total", "squares", "jitter"),
    "light",
    "lit_total",  # The sum of the values whose light is known.
)
"""How a run of values moves. Daylight rises and falls, and a sensor's noise only jitters."""
REPAIR = np.dtype(
    [
        ("peak", "<f8"),  # Of the last days with production. Nothing is repaired without one.
        ("gain", "<f8"),  # The usual power for each W/m².
        ("resting", "<f8"),  # What the meter showed last night, with either sign.
        *((name, "<f8") for name in ("rested_at", "scale", "sign", "last", "switched_at")),
        ("day", COURSE),
        ("trial", COURSE),  # The values that would be production with another sign or scale.
        ("hours", "<f8", 24),  # The highest recent power in each hour, by which night is known.
    ]
)


def _fresh() -> Floats:
    state = np.zeros(1, REPAIR)
    state["scale"] = state["sign"] = 1.0
    state["rested_at"] = state["switched_at"] = NEVER
    for course in (state["day"], state["trial"]):
        course["since"], course["low"] = NEVER, inf
    return state.view(np.float64)


@dataclass
class PowerRepair(State):
    """One unit's. It never looks ahead, so a value is NaN while it is in doubt."""

    memory: Floats = field(default_factory=_fresh)

    def repair(
        self, times: Integers, power: Floats, irradiance: Floats | None = None, watts: float = 1.0
    ) -> NDArray[np.int8]:
        """Changes `power`. Gives `NEGATIVE` or `RESCALED` for each value that was put right.

        `watts` is roughly what a value of 1 stands for, if it is no power.
        """
        flaws = np.zeros(len(power), np.int8)
        light = UNKNOWN_LIGHT if irradiance is None else irradiance
        repair_rows(self.memory.view(REPAIR), times, power, light, LEAST_PEAK / watts, flaws)
        return flaws


@compiled_in_place
def repair_rows(
    memory: Records,
    times: Integers,
    power: Floats,
    irradiance: Floats,
    least: float,
    flaws: NDArray[np.int8],
) -> None:
    """Mends the logged power in place, and notes in `flaws` what was wrong with each row."""
    state = memory[0]
    day = state.day
    for index in range(len(power)):
        logged = power[index]
        if not 0 < abs(logged) < 1e12:
            continue
        time, hour = times[index] / NS, times[index] // _HOUR % 24
        light = irradiance[index] if len(irradiance) else nan
        if day.count and (time - day.until > 6 * HOUR or time - day.since > DAY):
            _end_day(state)
        value, peak = logged * state.scale * state.sign, state.peak
        if not peak:
            doubtful = logged < -least and not light < DARK
            learns, size = logged > 0 or doubtful, abs(logged)
            value = nan if doubtful else logged
        else:
            if not STANDBY * peak < value < 2 * peak:
                value = _doubt(state, time, hour, value, light)
            learns, size = STANDBY * peak < value < HUGE * peak, value
            if learns and state.trial.count:
                _restart(state.trial)
            if learns and value >= HIGH * peak:
                value = nan
        if learns:
            _add(day, time, size, light)
            if state.hours[hour] < size < HIGH * state.last:
                state.hours[hour] = size
            state.last = size
        if value != logged:
            power[index] = value
            if value > STANDBY * peak:
                flaws[index] = NEGATIVE if logged < 0 else RESCALED


@compiled_in_place
def _restart(run: Records) -> None:
    run.count = run.repeats = run.last = run.high = run.total = run.squares = 0.0
    run.jitter = run.light = run.lit_total = 0.0
    run.since, run.low = NEVER, inf


@compiled_in_place
def _add(run: Records, time: float, value: float, light: float) -> None:
    last = run.last
    if run.count:
        run.jitter += (value - last) * (value - last)
        run.repeats += value == last
        # It takes two, so a spike does not count.
        if value > run.high < last:
            run.high = min(value, last)
    else:
        run.since = time
    if value < run.low:
        run.low = value
    if light > 0:
        run.light += light
        run.lit_total += value
    run.count, run.last, run.until = run.count + 1, value, time
    run.total += value
    run.squares += value * value


@compiled_in_place
def _roughness(run: Records) -> float:
    """Von Neumann's ratio: 2 for noise, and near 0 for a smooth curve."""
    variation = run.squares - run.total * run.total / max(run.count, 1.0)
    return run.jitter / variation if variation > 1e-9 * run.squares else inf


@compiled_in_place
def _doubt(state: Records, time: float, hour: int, value: float, light: float) -> float:
    peak, size, hours = state.peak, abs(value), state.hours
    lately = time - state.switched_at < REMEMBERED
    if value >= 2 * peak:
        lit = light > 100 and 500 * state.gain * light < value and state.gain != 0
        if state.scale < 1 or value > 1.5e3 * peak:
            return value
        if state.scale == 1 and not (lit or value > HUGE * peak):
            return value
        # Junk comes alone.
        if state.scale == 1 and not lately and state.last != inf:
            state.last = inf
            return nan
        return _switch(state, time, value, 1e-3)
    if state.sign < 0 and value < -0.1 * peak:
        return _switch(state, time, value, -1.0)
    daytime = light >= DARK if light == light else hours[hour] > 0.1 * peak
    if not daytime:
        around = max(hours[(hour + 22) % 24], hours[(hour + 2) % 24])
        if light != light and max(around, hours[hour]) < 0.1 * peak:
            fresh = time - state.rested_at < 6 * HOUR
            state.resting, state.rested_at = max(size, state.resting * fresh), time
        return value
    factor = 1e3 if 0 < value < TINY * peak and state.scale <= 1 else -1.0
    resting = size < 1.5 * state.resting and time - state.rested_at < 2 * DAY
    if resting or factor * value < STANDBY * max(peak, state.day.high):
        return value
    if time - state.trial.since > 3 * DAY:
        _restart(state.trial)
    if lately and 0.5 < factor * value / max(state.last, 0.05 * peak) < 2:
        return _switch(state, time, value, factor)
    return _try(state, time, value, factor, light)


@compiled_in_place
def _try(state: Records, time: float, value: float, factor: float, light: float) -> float:
    """The value by `factor` if that is production, or NaN while a stop would look the same."""
    run, peak = state.trial, state.peak
    _add(run, time, factor * value, light)
    age, roughness = time - run.since, _roughness(run)
    # Under snow the output is as smooth, but is hardly ever just a thousandth.
    if run.light and state.gain:
        share = run.lit_total / run.light / state.gain
        possible, fits = 0.15 < share < 2, 0.7 < share < 1.4
    else:
        possible, fits = True, run.high > 0.25 * peak and age >= 2 * HOUR
    smooth = roughness < (1.0 if run.count >= 16 else 0.5)
    moves = run.high > 1.3 * run.low and 2 * run.repeats < run.count
    daylight = run.count >= 8 and smooth and moves
    if (factor < 0 and run.high > 0.3 * peak) or (fits and daylight):
        return _switch(state, time, value, factor)
    steady = run.count > 2 and 2 * run.repeats >= run.count
    young = age < 4 * HOUR or run.count < 24
    undecided = run.count < 12 or (possible and young and roughness < 1.4)
    return nan if undecided and not steady else value


@compiled_in_place
def _switch(state: Records, time: float, value: float, factor: float) -> float:
    if factor < 0:
        state.sign = -state.sign
    else:
        state.scale = 1.0 if state.scale != 1 else factor
        for hour in range(24):
            state.hours[hour] = min(state.hours[hour], state.peak)
        _restart(state.day)
    state.switched_at = time
    return value * factor


@compiled_in_place
def _end_day(state: Records) -> None:
    day = state.day
    # An hourly log has too few rows in a day to look smooth.
    if day.count >= 6 and _roughness(day) < 1.2 and day.high > max(0.3 * state.peak, 2 * day.low):
        state.peak = max(day.high, 0.95 * state.peak)
        for hour in range(24):
            state.hours[hour] *= 0.97
        if day.light:
            state.gain += (day.lit_total / day.light - state.gain) * (0.2 if state.gain else 1.0)
    _restart(day)
