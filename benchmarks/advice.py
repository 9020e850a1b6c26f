"""Advice against the plain controller in closed loop, and the advisor's cost. All simulated.

python -m benchmarks.advice [--seeds 4] [--first-seed 100]
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.chain import cpu_seconds, frames_of
from benchmarks.closed_loop import FRAME, TRUE_CURRENTS, Response, follow_advice, score
from pvsentry.agents.decide.advisor import Advisor, shipped_unit
from pvsentry.models.advice.follower import PERIOD
from pvsentry.models.simulator import PRESETS, Fault, Scenario, random_plant, record
from pvsentry.schemas.settings import USUAL_SUPPORT
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.training.advice import HELD_OUT, errors, gather

TIES = Response(peak=0.005, peak_on_clearing=0.005, link=0.01, settling=0.02, energy=0.0005)
"""Smaller differences count as ties."""
FIGURES = (
    "Peak current, of the limit",
    "Peak on clearing, of the limit",
    "Peak DC link, of a healthy twin's",
    "Settling time, s",
    "Energy, of a healthy twin's",
)


def scenarios(seed, fault):
    """The papers' plants and two random ones, with the light, the times and the severity drawn."""
    plants = (*PRESETS.values(), random_plant(2 * seed), random_plant(2 * seed + 1))
    for number, plant in enumerate(plants):
        random = np.random.default_rng([seed, number])
        onset, end = 6.5 + random.uniform(0, 0.1), 8 + random.uniform(0, 0.1)
        faults = [Fault(fault, onset, end, severity=random.uniform(0.2, 0.75))]
        light = random.uniform(600, 1000)
        yield Scenario(plant, faults=faults, duration=10, seed=seed, irradiance=light)


def contest(scenario, support):
    """The outcomes of the plain controller, of the law, and of set-points held for a frame."""
    healthy = record(replace(scenario, faults=()), TRUE_CURRENTS)
    advised = (follow_advice(scenario, held, support)[0] for held in (False, True))
    return [score(scenario, run, healthy) for run in (record(scenario, TRUE_CURRENTS), *advised)]


def print_rows(label, outcomes):
    columns = np.array(outcomes).transpose(2, 1, 0)
    better = (-1, -1, -1, -1, 1)
    for name, tie, sign, (plain, *ways) in zip(FIGURES, TIES, better, columns, strict=True):
        cells = [label, name, f"{plain.mean():.3f}"]
        for advised in ways:
            gain = sign * (advised - plain)
            counts = (gain > tie).sum(), (abs(gain) <= tie).sum(), (gain < -tie).sum()
            cells += f"{advised.mean():.3f}", ", ".join(map(str, counts))
        print(f"| {' | '.join(cells)} |", flush=True)
        label = ""


def closed_loop(seeds):
    print(
        f"| Fault | Figure, mean | Plain | Law, every {PERIOD * 1000:g} ms | Wins, ties, losses "
        f"| Set-points, held {FRAME * 1000:g} ms | Wins, ties, losses |\n" + "|---" * 7 + "|"
    )
    shorts, sags = (
        [s for k in seeds for s in scenarios(k, fault)] for fault in ("line_line", "sag")
    )
    unusual = [s for s in sags if s.plant.voltage_support != USUAL_SUPPORT]
    for label, group, support in (
        ("Array short", shorts, None),
        ("Sag", sags, None),
        ("Sag, `voltage_support` not set on plants that differ", unusual, USUAL_SUPPORT),
    ):
        print_rows(label, [contest(scenario, support) for scenario in group])


def cost():
    """The advisor's steps in an open incident are recorded, and then timed alone."""
    frames = list(frames_of(Scenario(faults=[Fault("sag", 7)], duration=60)))
    pipeline, advisor, steps = Pipeline(), Advisor(), []
    for frame in frames:
        emissions = pipeline.feed(frame)
        events = {agent: event for agent, _, event in emissions}
        model = pipeline.stage.latest(advisor.name, "registry")
        steps.append(((emissions[0].tick, *(events[name] for name in advisor.inputs)), model))
    quiet = sum(not inputs[1 + advisor.inputs.index("arbiter")].episodes for inputs, _ in steps)

    def seconds_a_frame():
        state = advisor.state()
        for number, (inputs, model) in enumerate(steps):
            if number == quiet:
                start = time.process_time()
            advisor.step(state, *inputs, registry=model)
        return (time.process_time() - start) / (len(steps) - quiet)

    alone = min(seconds_a_frame() for _ in range(10))
    chain = min(cpu_seconds(frames) for _ in range(3)) / len(frames)
    print(
        f"\nIn an open incident the advisor alone takes {alone * 1e6:.0f} µs a frame, "
        f"and the whole chain {chain * 1e6:.0f} µs."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    closed_loop(range(options.first_seed, options.first_seed + options.seeds))
    active, reactive = errors(shipped_unit(), gather(HELD_OUT))
    print(
        f"\nOn {len(HELD_OUT)} plants outside their training, the ANFIS units' RMS errors are "
        f"{active:.1%} (active) and {reactive:.1%} (reactive) of the current limit."
    )
    cost()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
