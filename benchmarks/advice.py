"""Advice against the plain controller on the simulator, and the cost of `kica` and `advisor`.

python benchmarks/advice.py loop [--frame 0.1] [--first-seed 0] [--seeds 3] [--runs]
python benchmarks/advice.py speed
"""

import argparse
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pvsentry.models.advice.control import SUPPORT
from pvsentry.models.plant import PRESETS, Fault, Scenario, Simulation, random_plant, record
from pvsentry.streams.advice_loop import TRUE_CURRENTS, Outcome, follow_advice, score
from pvsentry.streams.advice_training import frame_of
from pvsentry.streams.embedded import Pipeline
from pvsentry.streams.topology import AGENTS

FAULTS = {"short": "line_line", "sag": "sag"}
TIES = Outcome(peak=0.005, peak_on_clearing=0.005, settling=0.02, energy=0.0005)
"""Smaller differences count as ties."""


def scenarios(seed, fault):
    """The papers' plants and two random ones, with the light, the times and the severity drawn."""
    plants = PRESETS | {f"random {k}": random_plant(k) for k in (2 * seed, 2 * seed + 1)}
    for number, (name, plant) in enumerate(plants.items()):
        random = np.random.default_rng([seed, number])
        onset, end = 6.5 + random.uniform(0, 0.1), 8 + random.uniform(0, 0.1)
        faults = [Fault(fault, onset, end, severity=random.uniform(0.2, 0.75))]
        light = random.uniform(600, 1000)
        yield name, Scenario(plant, faults=faults, duration=12, seed=seed, irradiance=light)


def loop(options):
    for label, fault in FAULTS.items():
        pairs, delays, alike = [], [], []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            for name, scenario in scenarios(seed, fault):
                healthy = record(replace(scenario, faults=()), TRUE_CURRENTS)
                advised, first = follow_advice(scenario, options.frame)
                runs = record(scenario, TRUE_CURRENTS), advised
                pairs.append([score(scenario, run, healthy) for run in runs])
                alike.append(scenario.plant.voltage_support == SUPPORT)
                delays += [first - scenario.faults[0].onset] if first else []
                if options.runs:
                    figures = (f"{a:.4f} > {b:.4f}" for a, b in zip(*pairs[-1], strict=True))
                    print(f"{label}, {name}, seed {seed}:", " | ".join(figures))
        delay = np.median(delays)
        print(f"{label}: advice in {len(delays)} of {len(pairs)} runs, median {delay:.3f} s late")
        compare(np.array(pairs))
        if fault == "sag":
            print(f"sag, on the {sum(alike)} plants that support the voltage as the advice does:")
            compare(np.array(pairs)[alike])


def compare(pairs):
    columns = pairs.transpose(2, 1, 0)
    for name, tie, (plain, advised) in zip(Outcome._fields, TIES, columns, strict=True):
        gain = (advised - plain) * (1 if name == "energy" else -1)
        print(
            f"  {name:17} median {np.median(plain):.4f} plain, {np.median(advised):.4f} advised;"
            f" wins {(gain > tie).sum()}, ties {(abs(gain) <= tie).sum()},"
            f" losses {(gain < -tie).sum()}; gain from {gain.min():+.4f} to {gain.max():+.4f}"
        )


class Timed:
    """An agent whose CPU time is added up."""

    def __init__(self, agent, spent):
        self.__dict__ |= {name: getattr(agent, name) for name in dir(agent) if name[0] != "_"}
        del self.step
        self.agent, self.spent = agent, spent

    def step(self, *inputs, **feedback):
        start = time.thread_time()
        event = self.agent.step(*inputs, **feedback)
        self.spent[self.name] += time.thread_time() - start
        return event


def speed():
    for label, faults in (("warm-up", []), ("healthy", []), ("in a sag", [Fault("sag", 7)])):
        simulation, spent = Simulation(Scenario(faults=faults)), Counter()
        frames = [frame_of(simulation.advance(0.1)) for _ in range(1200)]
        pipeline = Pipeline(Timed(agent, spent) for agent in AGENTS)
        for frame in frames:
            pipeline.feed(frame)
        if label != "warm-up":
            for name in ("kica", "advisor"):
                share, each = spent[name] / spent.total(), spent[name] / len(frames)
                print(f"{label}, {name}: {each * 1e6:.0f} µs a frame, {share:.0%} of all agents")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("loop", "speed"))
    parser.add_argument("--frame", type=float, default=0.1, help="seconds between advice")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--runs", action="store_true", help="print each run: plain > advised")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        loop(arguments) if arguments.what == "loop" else speed()
