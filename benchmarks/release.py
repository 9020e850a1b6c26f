"""A fast stream's CPU time against an earlier release's, and the size of its checkpoint.

python -m benchmarks.release [--python PYTHON_OF_THAT_RELEASE]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.chain import frames_of
from pvsentry.models.simulator import Scenario, healthy_trouble, record
from pvsentry.streams.runtime.embedded import Pipeline

SECONDS, ROUNDS = 40, 3
TIMER = """
import json, sys, time, numpy, pvsentry
table = dict(numpy.load(sys.argv[1]))
pvsentry.detect({name: column[:80_000] for name, column in table.items()})
for line in sys.stdin:
    start = time.process_time()
    pvsentry.detect(table, config=json.loads(line))
    print(time.process_time() - start, flush=True)
"""


def timer(python, path):
    """A process that has loaded its code, and times a run for each configuration sent to it."""
    process = subprocess.Popen(
        [python, "-c", TIMER, path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=path.parent,
    )

    def seconds(config):
        print(json.dumps(config), file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return process, seconds


def race(python):
    samples = record(healthy_trouble(SECONDS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples.npz"
        columns = dict(zip(samples.channels, samples.values, strict=True))
        np.savez(path, time=samples.times / 1e9, **columns)
        (old, theirs), (new, ours) = timer(python, path), timer(sys.executable, path)
        with old, new:  # In turns, so that a busy machine slows both.
            runs = [(theirs({}), ours({}), ours({"frame": "0.5s"})) for _ in range(ROUNDS)]
    before, default, long = np.min(runs, axis=0)
    print(f"- 10 kHz at the default frame: {before / default:.2f} times as fast as that release")
    print(f"- 10 kHz in frames of 0.5 s: {before / long:.2f} times")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", help="An interpreter in which that release is installed.")
    pipeline = Pipeline()
    for frame in frames_of(Scenario(duration=15)):
        pipeline.feed(frame)
    size = sum(map(len, pipeline.snapshot().values()))
    print(f"- The checkpoint of nine channels at 10 kHz: {size / 1000:.0f} kB", flush=True)
    if python := parser.parse_args().python:
        race(python)


if __name__ == "__main__":
    main()
