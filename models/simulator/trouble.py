"""Everything that a healthy plant goes through, and that must raise no incident."""

from dataclasses import replace

import numpy as np

from pvsentry.models.simulator.design import STEP_RATE, Plant
from pvsentry.models.simulator.presets import PRESETS
from pvsentry.models.simulator.scenario import Mode, Profile, Scenario

STEADY = 12.0
"""Seconds of steady running at the start."""
_SHORTEST_DAY = 600.0
_THERMAL_LAG = 400.0  # s
_HEATING = 0.028  # K for each W/m²


class RampPath:
    """A value that moves in smooth ramps."""

    def __init__(self, value: float) -> None:
        self.times, self.values = [0.0], [value]

    def ramp(self, start: float, seconds: float, to: float) -> float:
        """Returns the time at which the ramp ends."""
        origin = self.values[-1]
        for share in np.linspace(0, 1, 17).tolist():
            if start + share * seconds > self.times[-1]:
                self.times.append(start + share * seconds)
                self.values.append(origin + (to - origin) * share**2 * (3 - 2 * share))
        return start + seconds

    def profile(self) -> Profile:
        return Profile(tuple(self.times), tuple(self.values))


def healthy_trouble(
    duration: float = 3600.0,
    seed: int = 0,
    plant: Plant = PRESETS["rig"],
    mode: Mode = "mppt",
    rate: float = STEP_RATE,
) -> Scenario:
    """Steady running in `mode`, then clouds, bright spells, curtailments and a night each hour.

    Events keep their natural speed, so a short scenario holds fewer: three minutes have a cloud,
    a crossing of the limit and a curtailment, and a night takes at least ten.
    """
    steady = Scenario(plant, mode, duration=duration, rate=rate, seed=seed)
    random = np.random.default_rng([seed, 2])
    standing = plant.limit if mode == "ippt" else 0.85
    clear = 1000.0 if mode == "ippt" else 780.0
    light, order = RampPath(clear), RampPath(standing)
    day = min(duration, 3600.0)
    dusk = 0.5 * day if day >= _SHORTEST_DAY else np.inf

    def between(low: float, high: float) -> float:
        # The first events are the quickest, so that a short scenario has one of each.
        high = min(high, low + now / 8)
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    now, count = STEADY, 0
    while now < duration:
        event = count if count < 3 else random.choice([0, 0, 0, 1, 2])
        if now >= dusk:
            now = light.ramp(now, 0.14 * day, 0.0) + 0.04 * day
            now = light.ramp(now, 0.14 * day, clear)
            dusk += 3600.0
        elif event == 0:  # A cloud, of uneven thickness. The first always ends IPPT.
            shade = clear * random.uniform(0.3, 0.8 if count else min(0.6, 0.8 * standing))
            now = light.ramp(now, between(3, 90), shade)
            for _ in range(random.integers(1, 4)):
                now = light.ramp(now, between(4, 30), shade * random.uniform(0.88, 1.12))
            now = light.ramp(now, between(3, 90), clear)
        elif event == 1:  # A bright spell, in which the standing limit holds the power.
            now = light.ramp(now, between(6, 120), random.uniform(1050, 1120)) + between(6, 60)
            now = light.ramp(now, between(6, 120), clear)
        else:
            now = order.ramp(now, between(5, 60), standing * random.uniform(0.45, 0.7))
            now = order.ramp(now + between(8, 90), between(5, 60), standing)
        now, count = now + between(4, 60), count + 1

    heat = module_temperature(light, duration, random)
    return replace(steady, irradiance=light.profile(), t_module=heat, limit=order.profile())


def module_temperature(light: RampPath, duration: float, random: np.random.Generator) -> Profile:
    """The modules follow the light and a drifting air temperature, with a lag."""
    interval = 4.0
    times = np.arange(STEADY, max(duration, STEADY) + 2 * interval, interval)
    drift = random.uniform(-4, 4) * np.sin(2 * np.pi * (times - STEADY) / 5400)
    settled = random.uniform(5, 20) + drift + _HEATING * np.interp(times, light.times, light.values)
    values = [float(settled[0])]
    for target in settled[1:].tolist():
        values.append(values[-1] + (target - values[-1]) * interval / _THERMAL_LAG)
    return Profile(tuple(times.tolist()), tuple(values))
