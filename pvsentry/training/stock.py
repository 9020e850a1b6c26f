"""The simulated windows that the shipped classifier learned from, kept for training others."""

from importlib import resources
from pathlib import Path

import numpy as np

from pvsentry.models.diagnosis.features import FEATURES
from pvsentry.models.diagnosis.fitting import Examples

NAME = "stock.npz"
STEPS = 96
"""Features are stored in one byte each, in this many steps to 1."""


def write_stock(examples: Examples, path: Path) -> None:
    np.savez_compressed(
        path,
        names=np.array(FEATURES),
        features=np.ascontiguousarray(np.round(examples.features.T * STEPS), np.int8),
        kinds=examples.kinds,
        recordings=examples.recordings,
    )


def read_stock(path: Path | None = None) -> Examples:
    source = path or resources.files("pvsentry.training").joinpath(NAME)
    with source.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        assert tuple(stored["names"]) == FEATURES, "run python -m pvsentry.training.rebuild"
        features = np.ascontiguousarray(stored["features"].T) / STEPS
        return Examples(features, stored["kinds"], stored["recordings"])
