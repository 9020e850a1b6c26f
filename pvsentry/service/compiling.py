"""Compiles the numerics ahead of their use, as a process of low priority.

A worker would otherwise stall at a site's first interval, first baseline and first fault, for long
enough on a small machine to make its streams look silent. Compiled code is kept on the disk.
"""

import os
import subprocess
import sys

DAYS, UNITS = 8, 3


def start_compiling() -> "subprocess.Popen[bytes]":
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet
    )


def judge_made_up_plant() -> None:
    import numpy as np
    import pandas as pd

    import pvsentry

    def table(unit: int, times: pd.DatetimeIndex, light: np.ndarray) -> pd.DataFrame:
        strings = np.where((unit == 0) & (np.arange(len(times)) > 0.8 * len(times)), 1, 2)
        noise = np.random.default_rng(unit).normal(1, 0.003, (2, len(times)))
        amps, volts = 8 * strings * light * noise[0], 420 * (light > 0) * noise[1]
        return pd.DataFrame({"time": times, "unit": f"u{unit}", "i_pv": amps, "v_pv": volts})

    seconds = pd.date_range("2024-06-01 12:00", periods=200, freq="1s", tz="UTC")
    pvsentry.detect(table(0, seconds, np.ones(len(seconds))), baseline="60s")
    times = pd.date_range("2024-06-01", periods=96 * DAYS, freq="15min", tz="UTC")
    sun = np.maximum(0, -np.cos(2 * np.pi * np.arange(len(times)) / 96))
    pvsentry.detect(pd.concat([table(unit, times, sun) for unit in range(UNITS)]), baseline="4d")


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    judge_made_up_plant()
