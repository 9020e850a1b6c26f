"""Random plants, weather and faults to train and test the classifier on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pvsentry.models.simulator import PRESETS, Fault, Plant, Profile, Scenario, random_plant

SHARES = {
    "shading": 3,
    "open_string": 3,
    "open_array": 1,
    "line_line": 1.5,
    "soft_short": 1.5,
    "ground": 1.5,
    "switch_open": 2.5,
    "switch_short": 0.5,
    "outage": 1,
    "controller_gain": 2.5,
    "controller_time_constant": 2.5,
    "sag": 1,
    "sag_trip": 1.5,
    "frequency": 0.5,
    "sensor_gain": 1.5,
    "sensor_stuck": 1.5,
    "none": 3,
}
"""How often each fault is drawn, which is the classifier's prior where two look alike."""

_SEVERITIES = {
    # Around the papers' own faults, and then the whole range.
    "shading": ((0.08, 0.4), (0.05, 0.8)),
    "open_string": ((0.1, 0.5), (0.03, 0.8)),
    "line_line": ((0.4, 1.5), (0.1, 10)),
    "soft_short": ((0.02, 0.08), (0.01, 0.2)),
    "ground": ((300, 30_000), (30, 100_000)),
    "switch_open": ((0.5, 1), (0.15, 1)),
    "switch_short": ((0.5, 1), (0.05, 1)),
    "controller_gain": ((0.12, 0.5), (0.1, 0.8)),
    "controller_time_constant": ((0.12, 0.5), (0.1, 0.7)),
    "sag": ((0.15, 0.6), (0.11, 0.95)),
    "sag_trip": ((0.15, 0.6), (0.12, 0.95)),
    "frequency": ((0.5, 2), (0.35, 4)),
    "sensor_gain": ((0.12, 0.5), (0.08, 0.8)),
    "sensor_stuck": ((0.02, 0.6), (0.001, 1)),
}
_BANDS = 5


def draw(seed: int, onset: float, duration: float, *, wide: bool, held_out: bool) -> Scenario:
    """A scenario with one fault or none. Training and test severities lie in alternate bands.

    `wide` adds faults that no sensor here can tell from another, such as an even dimming.
    """
    random = np.random.default_rng([seed, 6])
    plant = _plant(seed, random)
    odds = np.array(list(SHARES.values()))
    name = str(random.choice(list(SHARES), p=odds / odds.sum()))
    mode: Any = "ippt" if random.random() < 0.35 else "mppt"
    light = random.uniform(850 if mode == "ippt" else 350, 1100)
    weather: dict[str, Any] = {"irradiance": light, "t_module": random.uniform(10, 50)}
    faults = []
    if name != "none":
        faults = [_fault(name, onset, plant, random, wide, held_out)]
        if wide and random.random() < 0.3:
            later = light * random.uniform(0.96, 1.04)
            weather["irradiance"] = Profile((onset - 2, onset + 3), (light, later))
    elif random.random() < 0.6:  # A cloud or an order.
        start = onset - random.uniform(0, 2)
        times = (start, start + random.uniform(3, 20))
        if mode == "ippt":
            weather["limit"] = Profile(times, (plant.limit, random.uniform(0.2, 1)))
        else:
            weather["irradiance"] = Profile(times, (light, random.uniform(250, 1100)))
    return Scenario(plant, mode, faults, duration, seed=seed, **weather)


def _plant(seed: int, random: np.random.Generator) -> Plant:
    """Mostly a random plant, and else one of the papers' with other gains and sizes."""
    if random.random() < 0.7:
        return random_plant(seed)
    plant = PRESETS[str(random.choice(["rig", "rig", "rig", "gllr", "regression", "mlp"]))]
    varied = ("input_storage", "link_storage", "link_integral", "link_time_constant", "swing")
    changes = {name: getattr(plant, name) * random.uniform(0.7, 1.4) for name in varied}
    return replace(plant, **changes)


def _fault(
    name: str, onset: float, plant: Plant, random: np.random.Generator, wide: bool, held_out: bool
) -> Fault:
    given: dict[str, Any] = {}
    if name in _SEVERITIES:
        low, high = _SEVERITIES[name][wide]
        place = (2 * random.integers(_BANDS) + held_out + random.random()) / (2 * _BANDS)
        given["severity"] = low * math.exp(place * math.log(high / low))
        # A controller is trained on as weakened: more gain moves the link as a slower loop does.
        quickened = wide and held_out and "controller" in name
        either_way = name.startswith(("sensor", "frequency")) or quickened
        if either_way and random.random() < 0.5:
            given["severity"] *= -1
    if name == "switch_open" and random.random() < 0.4:
        given["severity"] = 1.0
    if name.startswith("switch"):
        given["switch"] = str(random.choice(["upper", "lower"]))
    if name.startswith(("switch", "sensor", "sag")) and plant.phases == 3:
        phases = ["a", "b", "c"] + ["abc", "abc", "abc", "ab", "bc"] * name.startswith("sag")
        given["phase"] = str(random.choice(phases))
    if wide and name == "shading":
        given["extent"] = random.uniform(0, 0.6)
    if wide and name == "line_line" and random.random() < 0.5:
        given["extent"] = random.uniform(0.1, 0.9)
    if random.random() < (0.5 if name.startswith("sag") else 0.15 * wide):
        given["intermittence"] = (random.uniform(0.1, 1), random.uniform(0.2, 1))
    return Fault(name, onset, **given)
