"""Keeps a bounded, even sample of a baseline's production."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.schemas.arrays import Floats, Integers, Singles
from pvsentry.schemas.event import State

MOST_ROWS = 4096
COLUMNS = ("seconds", "i_pv", "v_pv", "power", "irradiance", "t_module", "t_ambient")


@dataclass
class Baseline(State):
    """When it is full, every other row goes, and rows are taken half as often from then on."""

    times: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rows: Singles = field(default_factory=lambda: np.empty((0, len(COLUMNS) + 1), np.float32))
    """`COLUMNS`, and the module temperature's rise since dawn."""
    stride: int = 1
    offered: int = 0
    peak: float = 0.0
    dawn_temperature: float | None = None

    def extend(self, times: Integers, readings: Floats) -> None:
        """Takes the rows of `Readings` in which the plant produces, unflawed and unlimited."""
        kept_times, kept = [], []
        for time, row in zip(times.tolist(), readings.tolist(), strict=True):
            seconds, flaw, current, _, power, _, t_module, _, limited = row
            output = current if current == current else power
            if flaw or limited > 0.5:
                continue
            # The peak rises gently, so that one absurd value does not turn day into night.
            if not output > 0.005 * self.peak:
                self.dawn_temperature = t_module if t_module == t_module else None
                continue
            self.peak = max(self.peak, min(output, 1.05 * self.peak or output))
            self.offered += 1
            if (self.offered - 1) % self.stride:
                continue
            warming = np.nan if self.dawn_temperature is None else t_module - self.dawn_temperature
            kept_times.append(time)
            kept.append([seconds, *row[2:-1], warming])
            if len(self.times) + len(kept) == MOST_ROWS:
                self._append(kept_times, kept)
                self.times, self.rows = self.times[::2].copy(), self.rows[::2].copy()
                self.stride, kept_times, kept = 2 * self.stride, [], []
        if kept:
            self._append(kept_times, kept)

    def _append(self, times: list[int], rows: list[list[float]]) -> None:
        self.times = np.concatenate((self.times, times))
        self.rows = np.concatenate((self.rows, np.array(rows, np.float32)))
