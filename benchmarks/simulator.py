"""The simulator's speed against real time, its first use, and its memory against length.

python -m benchmarks.simulator
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

from pvsentry.models.simulator import PRESETS, Scenario, healthy_trouble, paper_fault, simulate

FIRST_USE = """
import time
from pvsentry.models.simulator import Scenario, record
record(Scenario(duration=0.1))
print(time.process_time())
"""


def cpu_seconds(scenario):
    start = time.process_time()
    for _ in simulate(scenario):
        pass
    return time.process_time() - start


def peak_bytes(scenario):
    tracemalloc.start()
    cpu_seconds(scenario)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "cached"):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = subprocess.check_output([sys.executable, "-c", FIRST_USE], env=environment)
            print(f"- import and first samples, {label}: {float(seconds):.1f} s")

    cpu_seconds(Scenario(duration=0.1))
    faults = [paper_fault("shading", 30)]
    runs = {name: Scenario(plant, faults=faults, duration=60) for name, plant in PRESETS.items()}
    runs["an hour of healthy trouble"] = healthy_trouble(3600)
    for name, scenario in runs.items():
        print(f"- {name}: {scenario.duration / cpu_seconds(scenario):.0f} times real time")

    short, long = (peak_bytes(Scenario(duration=seconds)) for seconds in (30, 300))
    print(f"- peak memory: {short / 1e6:.1f} MB, and ×{long / short:.2f} at ten times the length")


if __name__ == "__main__":
    main()
