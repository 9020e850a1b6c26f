"""Detection on the simulator, on seeds that no limit was chosen on. All figures are simulated.

python -m benchmarks.faults [--runs 20] [--hours 1]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.chain import frames_of
from pvsentry.batch.monitoring import Monitor
from pvsentry.evaluation.scoring import Alert, TrueFault, judge, score
from pvsentry.models.simulator import FAULT_TYPES, PRESETS, Fault, Scenario, healthy_trouble, record
from pvsentry.schemas.config import Config
from pvsentry.training.scenarios import SHARES

FIRST_SEED = 6000
BASELINE, AFTER = 5.0, 3.0
SUDDEN_FAULTS = [name for name in FAULT_TYPES if name in SHARES]
"""Those that show within seconds on the rig. `benchmarks.ordinary` has the others."""
MODES = ("mppt", "ippt")
HOMES = {"line_line": "gllr", "ground": "gllr", "soft_short": "regression"}
"""The plant of the paper that a fault comes from, where that is not the rig."""


def alerts(scenario):
    monitor = Monitor(Config(), None, lambda notice: None)
    monitor.feed("simulated", frames_of(scenario))
    return [Alert(i.detected_at.timestamp(), i.kind) for i in monitor.incidents]


def fault_score(job):
    name, plant, mode, runs = job
    outcomes = []
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        onset = np.random.default_rng(seed).uniform(7, 9)
        fault = Fault(name, onset)
        found = alerts(Scenario(PRESETS[plant], mode, [fault], onset + AFTER, seed=seed))
        labels = [TrueFault(fault.kind, onset)]
        outcomes.append(judge(labels, found, BASELINE, onset + AFTER, learns=True))
    return score(outcomes)


def link_shift(name, plant):
    """The share by which a fault moves the DC link, against a healthy twin."""
    runs = (Scenario(PRESETS[plant], "mppt", faults, 11) for faults in ([Fault(name, 8)], []))
    faulty, healthy = (record(run)["v_dc"][-20_000:].mean() for run in runs)
    return faulty / healthy - 1


def print_controller_faults(pool, runs):
    print("\n| Fault, in MPPT | Plant | Moves the DC link by | Found |\n|---|---|---|---|")
    cases = [(name, plant) for name in FAULT_TYPES if "controller" in name for plant in PRESETS]
    scores = pool.map(fault_score, [(*case, "mppt", runs) for case in cases])
    for (name, plant), s in zip(cases, scores, strict=True):
        shift = 100 * link_shift(name, plant)
        print(f"| `{name}` | {plant} | {shift:+.2f} % | {s.found}/{s.faults} |", flush=True)


def false_alerts(job):
    plant, mode, hours = job
    seed = FIRST_SEED + len(MODES) * list(PRESETS).index(plant) + MODES.index(mode)
    return alerts(healthy_trouble(3600 * hours, seed, PRESETS[plant], mode))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--hours", type=float, default=1)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        print("| Fault | Plant | MPPT: found, median delay | IPPT | False or repeated |")
        print("|---|---|---|---|---|")
        cases = [(name, "rig") for name in SUDDEN_FAULTS] + list(HOMES.items())
        scores = pool.map(fault_score, [(*c, mode, options.runs) for c in cases for mode in MODES])
        for name, plant in cases if options.runs else ():
            both = [next(scores) for _ in MODES]
            cells = [f"{s.found}/{s.faults}, {s.median_delay_s or np.nan:.2f} s" for s in both]
            wrong = sum(s.false_incidents + s.repeats for s in both)
            print(f"| `{name}` | {plant} | {' | '.join(cells)} | {wrong} |", flush=True)
        if options.runs:
            print_controller_faults(pool, options.runs)
        jobs = [
            (plant, mode, options.hours) for plant in PRESETS for mode in MODES if options.hours
        ]
        print()
        for (plant, mode, hours), found in zip(jobs, pool.map(false_alerts, jobs), strict=True):
            times = ", ".join(f"an incident at {alert.at:.0f} s" for alert in found) or "quiet"
            print(f"- {hours:g} h of healthy trouble, {plant}, {mode}: {times}", flush=True)


if __name__ == "__main__":
    main()
