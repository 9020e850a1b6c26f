"""Finds weather whose clock is hours off the output's, and pairs the right rows again."""

from dataclasses import dataclass, field
from math import exp

import numpy as np

from pvsentry.models.telemetry.power_repair import DARK
from pvsentry.models.telemetry.watch import DAY, HOUR
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO

LAGS = (0, 3600, -3600, 7200, -7200)
"""Seconds by which the weather may be late: summer time, or a neighbouring zone."""
MEMORY = 2 * HOUR
BETTER, CLOSE = 0.4, 0.15
"""Another lag must leave at most these shares of the present error, and of the output."""
CERTAIN_AFTER = 6 * HOUR
_KEPT_EVERY, _TESTED_EVERY = 60 * NS, 300 * NS
_ELECTRICAL = [0, 1, 2, 6, 7]
_OUTPUT, _LIGHT = 8, 3


@dataclass
class WeatherClock(State):
    """Whichever of the two is ahead is held back, so nothing is needed from the future."""

    lag: int = 0
    since: int = 0
    held_for: float = 0.0
    """Seconds of production for which the lag has fitted."""
    lit_in_the_dark: int = LONG_AGO
    """When there was last output with no light, which no tilt of array or sensor can explain."""
    errors: list[float] = field(default_factory=lambda: [0.0] * len(LAGS))
    recent: float = 0.0
    recent_light: float = 0.0
    unsteady: float = 0.0
    """The error that is left if the array has merely lost a share of its output."""
    output: float = 0.0
    light: float = 0.0
    """Sums over the last days. Their ratio does not depend on the lag."""
    peak: float = 0.0
    tested_at: int = LONG_AGO
    times: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rows: Floats = field(default_factory=lambda: np.empty((0, _OUTPUT + 1)))

    def align(self, times: Integers, rows: Floats, step: float) -> tuple[Floats, dict[int, int]]:
        """Takes rows of `READINGS` and their status. Also gives each row's lag, where certain."""
        power = np.where(np.isnan(rows[:, 2]), rows[:, 0], rows[:, 2])
        given = np.column_stack((rows, power))
        before = np.append(self.times[-1] if len(self.times) else LONG_AGO, times[:-1])
        new = times // _KEPT_EVERY > before // _KEPT_EVERY
        known, past = np.append(self.times, times[new]), np.vstack((self.rows, given[new]))
        first = np.searchsorted(known, times[-1] - round(3 * HOUR * NS))
        self.times, self.rows = known[first:], past[first:]

        near = round(max(step / 2, 45) * NS)
        earlier = {0: given}
        for lag in (3600, 7200):
            place = np.searchsorted(known, times - lag * NS - near).clip(max=len(known) - 1)
            found = (np.abs(known[place] - times + lag * NS) <= near) & (known[place] < times)
            earlier[lag] = np.where(found[:, None], past[place], np.nan)
        outputs = np.nan_to_num([earlier[max(lag, 0)][:, _OUTPUT] for lag in LAGS]).clip(0)
        lights = np.array([earlier[max(-lag, 0)][:, _LIGHT] for lag in LAGS])
        tested = (times // _TESTED_EVERY > before // _TESTED_EVERY) & outputs.any(axis=0)
        tested &= np.isfinite(lights).all(axis=0) & (rows[:, -1] == 0) & ~(rows[:, -2] > 0.5)

        lags, certain = np.full(len(times), self.lag), {}
        for index, time, made, lit in zip(
            np.flatnonzero(tested).tolist(),
            times[tested].tolist(),
            outputs.T[tested].tolist(),
            lights.T[tested].tolist(),
            strict=True,
        ):
            lag = self.lag
            self._test(time, max(step, _TESTED_EVERY / NS), made, lit)
            if self.lag != lag:
                lags[index:] = self.lag
            proven = self.lit_in_the_dark > self.since - DAY * NS
            if self.lag and self.held_for > CERTAIN_AFTER and proven:
                certain[index] = self.lag
        aligned = rows.copy()
        for lag in set(lags.tolist()) - {0}:
            own, part = np.flatnonzero(lags == lag), _ELECTRICAL if lag > 0 else [3, 4, 5]
            cells = np.ix_(own, np.array(part))
            aligned[cells] = earlier[abs(lag)][cells]
        aligned[:, -1] = np.nan_to_num(aligned[:, -1])
        return aligned, certain

    def _test(self, time: int, seconds: float, outputs: list[float], lights: list[float]) -> None:
        fade, slow = exp(-(time - self.tested_at) / NS / MEMORY), 1 - seconds / (2 * DAY)
        self.tested_at, self.peak = time, max(slow * self.peak, min(outputs[:2]))
        self.output = slow * self.output + outputs[0]
        self.light = slow * self.light + max(lights[0], 0.0)
        if self.light * seconds < 3000 * HOUR:
            return
        gain, present = self.output / self.light, LAGS.index(self.lag)
        if lights[0] < 1.5 * DARK and outputs[0] > max(0.015 * self.peak, 3 * gain * lights[0]):
            self.lit_in_the_dark = time
        self.errors = errors = [
            fade * error + abs(output - gain * light)
            for error, output, light in zip(self.errors, outputs, lights, strict=True)
        ]
        self.recent = fade * self.recent + outputs[present]
        self.recent_light = fade * self.recent_light + lights[present]
        share = self.recent / max(self.recent_light, 1.0)
        self.unsteady = fade * self.unsteady + abs(outputs[present] - share * lights[present])
        best, ample = errors.index(min(errors)), self.recent * seconds > 0.1 * self.peak * HOUR
        if best == present:
            self.held_for += seconds * (ample and errors[best] < BETTER * errors[0])
        elif ample and (
            errors[best] < min(BETTER * errors[present], CLOSE * self.recent, self.unsteady / 2)
            or errors[0] < 0.8 * errors[present]
        ):
            best = best if errors[best] < BETTER * errors[0] else 0
            self.lag, self.since, self.held_for = LAGS[best], time, 0.0
