"""Recordings to run the chain on, and ways to run it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from pvsentry.models.simulator import record
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import read_table
from pvsentry.streams.readers.frames import cut_frames, full_name
from pvsentry.streams.runtime.embedded import Pipeline

from .data import recording


def gpvs(name):
    return _gpvs(name).copy()


@cache
def _gpvs(name):
    return pd.read_csv(recording(f"gpvs/100hz/{name}.csv"))


def onset(name):
    return pd.read_csv(recording("gpvs/onsets.csv")).set_index("recording").onset_s[name]


def simulated(scenario, extras=()):
    samples = record(scenario, extras)
    return pd.DataFrame(
        {"time": samples.times / 1e9, **dict(zip(samples.channels, samples.values, strict=True))}
    )


def steady(seconds=15.0, seed=0, rate=100):
    """Seven variables of a healthy unit, as white noise about fixed levels."""
    random = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate)) / rate
    levels = {
        "i_pv": (8.0, 0.08),
        "v_pv": (400.0, 0.8),
        "v_dc": (700.0, 1.0),
        "i_mag": (6.3, 0.03),
        "i_freq": (50.0, 0.05),
        "v_mag": (325.0, 0.3),
        "v_freq": (50.0, 0.005),
    }
    noisy = {
        name: random.normal(mean, spread, len(time)) for name, (mean, spread) in levels.items()
    }
    return pd.DataFrame({"time": time, **noisy})


def ramp(table, start, end, **factors):
    """Scales columns, from 1 at `start` to their factors at `end`."""
    time = table.iloc[:, 0]
    for name, factor in factors.items():
        table[name] *= np.interp(time, [start, max(end, start + 1e-6)], [1, factor])
    return table


def frames_of(table, frame_of=None):
    blocks = read_table(table, ReadOptions(), lambda notice: None)
    named = (replace(block, site="site", unit=full_name("unit", block.unit)) for block in blocks)
    return list(cut_frames(named, lambda notice: None, frame_of))


def events_of(agent, table, *commands):
    """All that one agent says about a table, with the ticks."""
    pipeline = Pipeline()
    for command in commands:
        pipeline.command(command)
    emissions = (emission for frame in frames_of(table) for emission in pipeline.feed(frame))
    return [(tick, event) for name, tick, event in emissions if name == agent and event]


def seconds(time):
    return time.timestamp()
