"""Keeps a bounded, even sample of a baseline's production."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.telemetry.operation import LONGEST_NIGHT, SUNNY
from pvsentry.schemas.arrays import Floats, Integers, Singles
from pvsentry.schemas.event import State
from pvsentry.schemas.telemetry import BATTERY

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
    idle_for: float = 0.0
    peak_power: float = 0.0
    """For the rows that have no current."""
    left_out: dict[str, float] = field(default_factory=dict)
    """Seconds, by reason: `flawed`, `limited`, `idle`, and `stopped` for idle in good light."""

    def extend(self, times: Integers, readings: Floats) -> None:
        """Takes the rows of `Readings` in which the plant produces, unflawed and unlimited."""
        kept_times, kept = [], []
        for time, row in zip(times.tolist(), readings.tolist(), strict=True):
            seconds, flaw, current, _, power, light, t_module, _, limited = row
            output, peak = (current, self.peak) if current == current else (power, self.peak_power)
            if flaw or 0.5 < limited != BATTERY:
                self._leave_out("flawed" if flaw else "limited", seconds)
                continue
            if not output > 0.005 * peak:
                self.dawn_temperature = t_module if t_module == t_module else None
                if output == output:
                    self.idle_for += seconds
                    unlit = light != light and self.idle_for > LONGEST_NIGHT
                    stopped = (light >= SUNNY or unlit) and limited != BATTERY
                    self._leave_out("stopped" if stopped else "idle", seconds)
                continue
            # The peak rises gently, so that one absurd value does not turn day into night.
            if current == current:
                self.peak = max(peak, min(output, 1.05 * peak or output))
            else:
                self.peak_power = max(peak, min(output, 1.05 * peak or output))
            self.offered, self.idle_for = self.offered + 1, 0.0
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

    def _leave_out(self, reason: str, seconds: float) -> None:
        self.left_out[reason] = self.left_out.get(reason, 0.0) + seconds

    def _append(self, times: list[int], rows: list[list[float]]) -> None:
        self.times = np.concatenate((self.times, times))
        self.rows = np.concatenate((self.rows, np.array(rows, np.float32)))
