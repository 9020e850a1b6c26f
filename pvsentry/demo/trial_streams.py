"""Simulated streams with holes, junk, gaps and a fault, on which to try a detector."""

from collections.abc import Iterator

import numpy as np

from pvsentry.models.simulator import Fault, Scenario, record
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Frame
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer

DAY = 86400.0


def trial_frames() -> Iterator[tuple[list[Frame], float]]:
    """Each stream's frames, with the seconds of its baseline."""
    scenario = Scenario(faults=[Fault("open_string", 8.0)], duration=12, rate=2000, seed=1)
    samples = record(scenario)
    yield _spoiled("waveforms", samples.times, samples.channels, samples.values), 4.0

    levels = {"i_pv": 8, "v_pv": 400, "v_dc": 700, "i_mag": 6.3, "v_mag": 325}
    levels |= {"i_freq": 50, "v_freq": 50}
    values = _noisy(np.array(list(levels.values()))[:, None] * np.ones(1600), 0.001)
    yield _spoiled("phasors", np.arange(1600) * (NS // 100), tuple(levels), values), 4.0

    seconds = np.arange(0, 40 * DAY, 900)
    sun = np.maximum(-np.cos(2 * np.pi * seconds / DAY), 0) * (0.8 + 0.2 * np.sin(seconds / DAY))
    lit, heat = sun > 0, 15 + 30 * sun
    volts = lit * 400 * (1 - 0.004 * (heat - 25))
    rows = {
        "i_pv": 10 * sun,
        "v_pv": volts,
        "v_dc": 700.0 * lit,
        "p_dc": 10 * sun * volts,
        "p_ac": 9.6 * sun * volts,
        "irradiance": 1000 * sun,
        "ghi": 900 * sun,
        "t_module": heat,
        "t_ambient": 15 + 5 * sun,
    }
    times = (1_717_200_000 + seconds.astype(np.int64)) * NS
    yield (
        _spoiled("telemetry", times, tuple(rows), _noisy(np.array([*rows.values()]), 0.005)),
        10 * DAY,
    )


def _noisy(values: Floats, share: float) -> Floats:
    return values * np.random.default_rng(0).normal(1, share, values.shape)


def _spoiled(unit: str, times: Integers, channels: tuple[str, ...], values: Floats) -> list[Frame]:
    """After the baseline: a hole in all channels, junk, a gap, and a surge that ends."""
    values, place = values.astype(float), np.linspace(0, 1, len(times))
    values[:, (place > 0.45) & (place < 0.52)] = np.nan
    values[:, np.searchsorted(place, 0.55)] = np.inf
    values[:, (place > 0.8) & (place < 0.88)] *= 1.5
    kept, framer = (place < 0.58) | (place > 0.62), Framer("trial", unit)
    return [*framer.push(Block(None, times[kept], channels, values[:, kept])), *framer.flush()]
