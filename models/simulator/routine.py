"""Plants with the trackers that are met in the field, and the routine control that they obey."""

import math
from dataclasses import replace

import numpy as np

from pvsentry.models.simulator.design import STEP_RATE, Plant
from pvsentry.models.simulator.presets import random_plant
from pvsentry.models.simulator.scenario import Scenario
from pvsentry.models.simulator.trouble import RampPath, module_temperature


def ordinary_plant(seed: int) -> Plant:
    """A random plant with a steady source, a random tracker, and one stage or two."""
    random, plant = np.random.default_rng([seed, 3]), random_plant(seed)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    plant = replace(
        plant,
        swing=0.0,
        standby_loss=between(0.003, 0.03),
        strings=round(between(2, 24) if plant.phases == 3 else between(1, 4)),
        link_follows=float(random.random() < 0.4),
    )
    if random.random() < 0.8:
        plant = replace(
            plant,
            perturb_step=between(0.003, 0.012),
            perturb_time=between(0.3, 2) if random.random() < 0.85 else between(3, 10),
            sweep_period=between(120, 600) * (random.random() < 0.4),
            sweep_time=between(1.5, 8),
        )
    if plant.phases == 3 and random.random() < 0.3:
        turns = plant.v_grid * math.sqrt(3) / (0.62 * plant.v_mp)
        plant = replace(plant, stages=1, v_dc=plant.v_mp, turns=turns, link_integral=20.0)
    return plant


def routine_control(
    duration: float = 600.0,
    seed: int = 0,
    plant: Plant | None = None,
    rate: float = STEP_RATE,
    *,
    calm: float = 30.0,
    clouds: bool = True,
    orders: bool = True,
    dawn: bool = False,
) -> Scenario:
    """Clouds, tap changes, reactive set-points and steps of a power limit, after `calm` seconds.

    They come independently, so that they also coincide. With `dawn` the sun rises first.
    """
    random = np.random.default_rng([seed, 4])
    plant, clear = plant or ordinary_plant(seed), random.uniform(550, 1000)
    light = RampPath(0.0 if dawn else clear)
    now = light.ramp(0.0, min(duration / 2, 1800), clear) if dawn else calm
    while clouds and now < duration:
        now = light.ramp(now, random.uniform(4, 30), clear * random.uniform(0.25, 0.8))
        now = light.ramp(now, random.uniform(4, 30), light.values[-1] * random.uniform(0.85, 1.15))
        now = light.ramp(now, random.uniform(4, 30), clear) + random.uniform(2, 60)

    def steps(usual: float, values: tuple[float, ...], quickest: float) -> RampPath:
        path, now = RampPath(usual), calm + random.uniform(0, 120)
        while orders and now < duration:
            to = usual if path.values[-1] != usual and random.random() < 0.6 else None
            to = float(random.choice(values)) if to is None else to
            now = path.ramp(now, quickest * random.uniform(1, 10), to) + random.uniform(20, 200)
        return path

    return Scenario(
        plant,
        duration=duration,
        rate=rate,
        seed=seed,
        irradiance=light.profile(),
        t_module=module_temperature(light, duration, random),
        limit=steps(plant.oversize, (0.6, 0.45, 0.3, 0.2), 0.02).profile(),
        grid_voltage=steps(1.0, (0.975, 0.9875, 1.0125, 1.025), 0.005).profile(),
        reactive=steps(0.0, (-0.35, -0.2, 0.2, 0.35), 0.03).profile(),
    )
