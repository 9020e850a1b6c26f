"""Routine control and faults on random plants, and what each paper's detector adds. All simulated.

python -m benchmarks.ordinary [--hours 1] [--faults 5] [--ablation 5] [--polled 5] [--first 30000]
"""

import argparse
import math
from collections import Counter
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pvsentry.agents.catalog import DETECTORS
from pvsentry.batch.monitoring import Monitor
from pvsentry.models.simulator import Fault, ordinary_plant, routine_control, simulate
from pvsentry.schemas.config import load_config
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer

BASELINE, RATE, FRAME = 30, 1000, 0.5
WEATHER = ("irradiance", "t_module")
PAPERS = ("projector", "kld", "gllr", "kica")
SUDDEN = {
    # The range of each fault's severity.
    "open_string": (0.1, 0.5),
    "open_array": (1, 1),
    "bridged_modules": (0.1, 0.35),
    "shading": (0.1, 0.4),
    "ground": (300, 30_000),
    "earthed_pole": (0.4, 1),
    "switch_open": (0.5, 1),
    "outage": (1, 1),
    "sag": (0.15, 0.6),
    "frequency": (0.5, 2),
    "sensor_gain": (0.1, 0.5),
    "sensor_stuck": (0.02, 0.6),
}
FAINT = {
    # Each one's fault, the seconds for which it is watched, and what the plant must have.
    "Capacitor ageing, to half in 2 min": (
        Fault("capacitor_ageing", 45, growth=120), 150, {"phases": 1},
    ),
    "Series resistance, to 10 % in 3 min": (Fault("series_resistance", 45, growth=180), 300, {}),
    "Half the light lost in 1 min": (
        Fault("shading", 45, severity=0.5, extent=0, growth=60), 100, {},
    ),
    "A current sensor's offset of 5 %": (Fault("sensor_offset", 45), 25, {"phases": 3}),
    "The DC current read 2.5 % high": (Fault("dc_sensor_gain", 45, severity=0.025), 25, {}),
    "One string of 25 opens under a cloud": (
        Fault("open_string", 38, severity=0.04), 25, {"strings": 25, "phases": 3},
    ),
}  # fmt: skip


def frames(scenario, extras=(), polled=None):
    """With `polled`, a reading every so many seconds of what Modbus gives."""
    framer = Framer("simulated", "unit", None if polled else FRAME)
    for piece in simulate(scenario, 10.0, extras):
        times, channels, values = piece.times, piece.channels, piece.values
        if polled:
            phases = "abc"[: scenario.plant.phases]
            power = sum(piece[f"i_{phase}"] * piece[f"v_{phase}"] for phase in phases)
            rows = np.array([piece["i_pv"], piece["v_pv"], power])
            every, width = round(polled * scenario.rate), round(0.1 * scenario.rate)
            values = rows.reshape(3, -1, every)[:, :, -width:].mean(axis=2)
            times, channels, values = times[every - 1 :: every], _POLLED, np.abs(values)
        yield from framer.push(Block(None, times, channels, values, True))
    yield from framer.flush()


_POLLED = ("i_pv", "v_pv", "p_ac")


def incidents_of(stream, without=()):
    heard = [detector.name for detector in DETECTORS if detector.name not in without]
    config = load_config({"baseline": BASELINE, "frame": FRAME, "incidents": {"detectors": heard}})
    monitor = Monitor(config, None, lambda notice: None)
    monitor.feed("simulated", stream)
    monitor.finish()
    return monitor.incidents


def healthy(seed):
    """Ten minutes. A third have weather sensors, half of those a flag, and some start at dawn."""
    scenario = routine_control(600, seed, rate=RATE, dawn=seed % 7 == 0)
    return scenario, ((), (), (), (), WEATHER, (*WEATHER, "limited"))[seed % 6]


def faulty(name, seed):
    """In clear light for an even seed, and among clouds for an odd one."""
    random, plant = np.random.default_rng([seed, 5]), ordinary_plant(seed)
    severity = math.exp(random.uniform(*np.log(SUDDEN[name])))
    if name == "open_string":
        plant = replace(plant, strings=max(plant.strings, 2))
    elif name == "bridged_modules":
        plant = replace(plant, strings=min(plant.strings, 8))
    fault = Fault(name, random.uniform(36, 50), severity=severity)
    length = 120 if name in ("open_string", "bridged_modules", "shading") else 60
    scenario = routine_control(length, seed, plant, RATE, clouds=bool(seed % 2), orders=False)
    return replace(scenario, faults=[fault])


def outcome(scenario, incidents):
    """The fault's incident, and how it went."""
    (fault,) = scenario.faults
    after = [each for each in incidents if each.detected_at.timestamp() >= fault.onset]
    marks = Counter(runs=1, other=len(incidents) - bool(after))
    if after:
        first = after[0]
        right = (first.kind, first.component) == (fault.kind, fault.component)
        vague = first.kind == "unknown" and first.component in (None, fault.component)
        sure = (first.confidence or 0) >= 0.9 and first.kind != "unknown"
        marks.update(found=1, named=right, misnamed=not (right or vague))
        marks.update(closed=first.ended_at is not None, sure=sure, sure_right=sure and right)
    return marks


def print_faults(names, seeds, polled=None):
    columns = ("runs", "found", "named", "misnamed", "closed", "other", "sure", "sure_right")
    print("| Fault | Runs | Found | Named | Misnamed | Closed early | Other incidents ", end="")
    print("| Named at 0.9 or more | Of those, right |\n" + "|---" * 9 + "|")
    total = Counter()
    for number, name in enumerate(names):
        marks = Counter()
        for seed in seeds:
            scenario = faulty(name, seed + 100 * number)
            marks += outcome(scenario, incidents_of(frames(scenario, polled=polled)))
        total += marks
        print(f"| `{name}` | {' | '.join(str(marks[c]) for c in columns)} |", flush=True)
    print(f"| All | {' | '.join(str(total[c]) for c in columns)} |\n")


def faint(name, seed):
    fault, seconds, needs = FAINT[name]
    plant = next(
        plant
        for plant in map(ordinary_plant, range(100 * seed, 100 * seed + 100))
        if plant.phases == needs.get("phases", plant.phases)
    )
    cloudy = "cloud" in name
    scenario = routine_control(
        fault.onset + seconds, seed, replace(plant, **needs), RATE, clouds=cloudy, orders=False
    )
    return replace(scenario, faults=[fault]), WEATHER if fault.changes_curve and not cloudy else ()


def print_ablation(seeds):
    choices = {"All": (), "None of the four": PAPERS}
    choices |= {f"Only `{kept}`": tuple(p for p in PAPERS if p != kept) for kept in PAPERS}
    print(f"| Found, of {len(seeds)} | {' | '.join(choices)} |\n" + "|---" * 7 + "|")
    for name in FAINT:
        found = Counter()
        for seed in seeds:
            scenario, extras = faint(name, seed)
            stream = list(frames(scenario, extras))
            for choice, without in choices.items():
                found[choice] += outcome(scenario, incidents_of(stream, without))["found"]
        print(f"| {name} | {' | '.join(str(found[choice]) for choice in choices)} |", flush=True)


def print_healthy(seeds, polled=None):
    count = 0
    for seed in seeds:
        for incident in incidents_of(frames(*healthy(seed), polled)):
            count += 1
            print(f"- seed {seed}: {incident.kind} at {incident.detected_at.timestamp():.0f} s")
    print(f"{count} incidents in {len(seeds) / 6:.1f} h of routine control\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--faults", type=int, default=5, help="Runs of each sudden fault.")
    parser.add_argument("--ablation", type=int, default=5, help="Runs of each faint fault.")
    parser.add_argument("--polled", type=int, default=5, help="Runs of each kind at 1 Hz.")
    parser.add_argument("--first", type=int, default=30_000, help="Limits came from seeds below.")
    options = parser.parse_args()

    def seeds(count):
        return range(options.first, options.first + count)

    with threadpool_limits(1):
        if options.hours:
            print_healthy(seeds(round(6 * options.hours)))
        if options.faults:
            print_faults(SUDDEN, seeds(options.faults))
        if options.polled:
            print_healthy(seeds(options.polled), polled=1.0)
            print_faults(("open_string", "bridged_modules", "outage"), seeds(options.polled), 1.0)
        if options.ablation:
            print_ablation(seeds(options.ablation))


if __name__ == "__main__":
    main()
