"""Finds a battery behind an AC meter, whose power then says little of the array's."""

from dataclasses import dataclass, field
from math import nan

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.compiled import compiled_in_place
from pvsentry.models.site.tables import Records
from pvsentry.models.telemetry.balance import LEAST_EFFICIENCY, LEAST_POWER
from pvsentry.models.telemetry.power_repair import DARK, NEVER, UNKNOWN_LIGHT
from pvsentry.models.telemetry.watch import DAY, HOUR
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State

NIGHT_OUTPUT, EVIDENCE = 0.08, 1.75 * HOUR
"""A share of the peak, and for how long in one night. A clock that is off gives less."""
LONGEST_DAY = 20 * HOUR
REMEMBERED = 14 * DAY
FULL_AFTER = 4.0
"""Hours of full sun by which any battery is full, so that no output means a stop."""
_HOUR = round(HOUR * NS)
_TIMES = ("seen_at", "latest", "produced_at", "producing_since")
STORAGE = np.dtype(
    [
        *((name, "<f8") for name in (*_TIMES, "evidence", "last", "peak", "brightest")),
        ("unused_sun", "<f8"),  # In hours of full sun, since the last output.
        ("light", "<f8", 24),  # The most in each hour, as a failed sensor shows night too.
    ]
)
"""Its times are in seconds. The order is stored, so a change needs a migration."""


def _fresh() -> Floats:
    state = np.zeros(1, STORAGE)
    state["light"] = -1.0
    for name in _TIMES:
        state[name] = NEVER
    return state.view(np.float64)


@dataclass
class Storage(State):
    memory: Floats = field(default_factory=_fresh)

    def take(self, times: Integers, power: Floats, irradiance: Floats | None) -> NDArray[np.bool_]:
        """For each row, whether a battery may be taking or giving power."""
        held = np.zeros(len(times), np.bool_)
        light = UNKNOWN_LIGHT if irradiance is None else irradiance
        find_battery(self.memory.view(STORAGE), times, power, light, held)
        return held


@compiled_in_place
def find_battery(
    memory: Records, times: Integers, power: Floats, irradiance: Floats, held: NDArray[np.bool_]
) -> None:
    """Marks in `held` the rows whose AC power, in W, a battery may have changed."""
    state = memory[0]
    for index in range(len(times)):
        time, value, light, night = times[index] / NS, power[index], nan, False
        seconds, state.latest = min(time - state.latest, HOUR), time
        if len(irradiance):
            light, hour = irradiance[index], times[index] // _HOUR % 24
            if light > state.light[hour]:
                state.light[hour], state.brightest = light, max(state.brightest, light)
            night = light == light and state.light[hour] < DARK and state.brightest > 200
        least = max(NIGHT_OUTPUT * state.peak, LEAST_POWER)
        if value > least:
            if min(value, state.last) > 1.2 * state.peak:  # What came before may be standby.
                state.producing_since = time
            state.peak = max(state.peak, min(value, state.last))
            if value != state.last:
                if time - state.produced_at > 1.5 * HOUR:
                    state.producing_since = time
                state.produced_at = time
                state.evidence = state.evidence + seconds if night else 0.0
                long = state.evidence > EVIDENCE or time - state.producing_since > LONGEST_DAY
                # A meter's steady offset is no output.
                if long and state.peak > 2 * max(state.last, value):
                    state.seen_at = time
            state.last = value
        if time - state.seen_at < REMEMBERED:
            if value > least / 4:
                state.unused_sun = 0.0
            else:
                state.unused_sun += seconds / HOUR * (light / 1000 if light == light else 0.17)
            held[index] = state.unused_sun < FULL_AFTER


@dataclass
class ArrayPower(State):
    """DC power that the AC side lacks has gone into a battery, and is not lost."""

    peak: float = 0.0
    """Of the DC power while the two agreed, so that a wrongly scaled one is never used."""

    def take(self, dc: Floats, ac: Floats) -> None:
        """Changes `ac` to what the DC power would have given, where that is far more."""
        self.peak = restore_power(dc, ac, self.peak)


@compiled_in_place
def restore_power(dc: Floats, ac: Floats, peak: float) -> float:
    """Adds back to the AC power, in W, what went into a battery. Returns the peak DC power."""
    for index in range(len(dc)):
        made = dc[index]
        if LEAST_EFFICIENCY * made < ac[index] < 1.1 * made:
            peak = max(peak, made)
        elif ac[index] < LEAST_EFFICIENCY * made and 0.1 * peak < made < 3 * peak:
            ac[index] = 0.96 * made
    return peak
