"""The whole default chain against river's HalfSpaceTrees, in CPU time on the same samples.

python -m benchmarks.trees
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.chain import cpu_seconds, frames_of
from benchmarks.rivals.multivariate import as_features, plant_trees, tree_scores
from benchmarks.rivals.tables import print_table
from pvsentry.models.simulator import Scenario

SEED, SECONDS, ROUNDS = 7000, 20, 3
RACES = ((10_000, 0.1), (1000, 0.1), (100, 0.1), (100, 0.5))
"""Samples a second, and the frames' length in seconds."""


def trees_seconds(samples):
    """Scoring and learning alone: river is not charged for its dictionaries or its first sample."""
    trees, features = plant_trees(samples), as_features(samples)
    trees.learn_one(features[0])
    start = time.process_time()
    tree_scores(trees, features)
    return time.process_time() - start


def race(rate, frame):
    frames = list(frames_of(Scenario(duration=SECONDS, rate=rate, seed=SEED), frame))
    samples = np.hstack([frame.values for frame in frames]).T
    cpu_seconds(frames)  # Loads the compiled code.
    # In turns, so that a busy machine slows both.
    ours, theirs = np.min([(cpu_seconds(frames), trees_seconds(samples)) for _ in range(ROUNDS)], 0)
    return {
        "Nine channels at": f"{rate:,} Hz",
        "Frames of": f"{frame:g} s",
        "Our chain, µs a sample": f"{1e6 * ours / len(samples):.2f}",
        "HalfSpaceTrees": f"{1e6 * theirs / len(samples):.1f}",
        "Times faster": f"{theirs / ours:.1f}",
    }


def main():
    print_table([race(*each) for each in RACES])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
