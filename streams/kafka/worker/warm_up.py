"""Loads the agents' compiled code and libraries, for which live frames would otherwise wait."""

import numpy as np

from pvsentry.schemas.channels import CURRENTS, VOLTAGES
from pvsentry.schemas.frames import Frame
from pvsentry.streams.runtime.embedded import Pipeline

FRAMES = 60
"""Enough to learn the default baseline and judge by it."""
RATE = 2000
CHANNELS = ("i_pv", "v_pv", "v_dc", *CURRENTS, *VOLTAGES)


def warm_up() -> None:
    """Runs a made-up healthy unit through all agents, and forgets it."""
    random, pipeline, rows = np.random.default_rng(0), Pipeline(), RATE // 10
    for number in range(FRAMES):
        seconds = (number * rows + np.arange(rows)) / RATE
        waves = np.cos(2 * np.pi * (50 * seconds - np.arange(3)[:, None] / 3))
        values = np.vstack([np.outer([8, 400, 700], np.ones(rows)), 6.3 * waves, 325 * waves])
        values *= random.normal(1, 0.003, values.shape)
        times = np.rint(seconds * 1e9).astype(np.int64)
        pipeline.feed(Frame(site="-", unit="-", channels=CHANNELS, times=times, values=values))
