"""What was understood of a file, as plain data. Its memory does not grow with the file."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.durations import NS
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import unit_name
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.formats import open_recording, reporting_failures
from pvsentry.streams.readers.recording import Origin
from pvsentry.streams.runtime.topology import applicable

_GAP = 1.5
"""Usual steps from which a step is a gap."""


def inspect_file(path: Path, options: ReadOptions) -> dict[str, Any]:
    notices: list[str] = []
    tallies: dict[str | None, _Tally] = {}
    with reporting_failures(path):
        recording = open_recording(path, options, notices.append)
        for block in recording.blocks():
            if block.unit not in tallies:
                tallies[block.unit] = _Tally(block)
            tallies[block.unit].add(block)
    return {
        "file": str(path),
        "format": recording.format,
        "streams": [
            {"unit": unit or unit_name(path), **tally.summary(recording.origins(unit))}
            for unit, tally in tallies.items()
        ],
        "unused_columns": recording.unused,
        "notices": notices,
    }


class _Tally:
    def __init__(self, first: Block) -> None:
        self._channels, self._counts_seconds = first.channels, first.counts_seconds
        self._start = self._end = int(first.times[0])
        self._previous = first.times[:0]
        self._samples = self._repeated = self._backward = 0
        self._steps: Counter[float] = Counter()
        self._missing = np.zeros(len(first.channels), np.int64)
        self._low = self._high = np.full(len(first.channels), np.nan)

    def add(self, block: Block) -> None:
        times = np.concatenate([self._previous, block.times])
        steps = np.diff(times)
        self._previous = times[-1:]
        self._start, self._end = min(self._start, times.min()), max(self._end, times.max())
        self._samples += len(block.times)
        self._repeated += int((steps == 0).sum())
        self._backward += int((steps < 0).sum())
        # Five digits are kept, so that jitter does not make each step a kind of its own.
        forward = steps[steps > 0]
        grain = 10.0 ** np.maximum(np.floor(np.log10(forward)) - 4, 0)
        lengths, counts = np.unique(np.rint(forward / grain) * grain / NS, return_counts=True)
        self._steps.update(dict(zip(lengths.tolist(), counts.tolist(), strict=True)))
        values = np.where(np.isfinite(block.values), block.values, np.nan)
        self._missing += np.isnan(values).sum(axis=1)
        self._low = np.fmin(self._low, np.fmin.reduce(values, axis=1))
        self._high = np.fmax(self._high, np.fmax.reduce(values, axis=1))

    def summary(self, origins: dict[str, Origin]) -> dict[str, Any]:
        step = self._median_step()
        gaps = {length: n for length, n in self._steps.items() if step and length > _GAP * step}
        return {
            "samples": self._samples,
            "start": _rfc3339(self._start),
            "end": _rfc3339(self._end),
            "counts_seconds": self._counts_seconds,
            "span_seconds": (int(self._end) - int(self._start)) / NS,
            "step_seconds": step,
            "rate_hz": 1 / step if step else None,
            "channels": [
                {
                    "name": channel,
                    "measure": UNITS[channel],
                    "column": origins[channel].column,
                    "column_measure": origins[channel].measure,
                    "missing": int(missing),
                    "min": None if np.isnan(low) else float(low),
                    "max": None if np.isnan(high) else float(high),
                }
                for channel, missing, low, high in zip(
                    self._channels, self._missing, self._low, self._high, strict=True
                )
            ],
            "quality": {
                "gaps": sum(gaps.values()),
                "longest_gap_seconds": max(gaps, default=None),
                "repeated_times": self._repeated,
                "backward_times": self._backward,
            },
            "detectors": applicable(self._channels, step) if step else [],
        }

    def _median_step(self) -> float | None:
        below, half = 0, self._steps.total() / 2
        for length, count in sorted(self._steps.items()):
            below += count
            if below >= half:
                return length
        return None


def _rfc3339(time: int) -> str:
    return str(np.datetime64(int(time) // 1000, "us")).rstrip("0").rstrip(".") + "Z"
