"""What was understood of a file, as plain data. Its memory does not grow with the file."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pvsentry.schemas.channels import UNITS, WEATHER
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.recording import Origin
from pvsentry.streams.readers.sources import Source, open_sources
from pvsentry.streams.runtime.topology import applicable

_GAP = 1.5
"""Usual steps from which a step is a gap."""


def inspect_file(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Of a file, a folder or an archive. `problems` names the files that could not be read."""
    notices: list[str] = []
    sources, problems = open_sources(path, options, notices.append)
    streams = []
    for source in sources:
        try:
            streams += _streams(source, alone=len(sources) == 1)
        except InputError as error:
            problems.append(str(error))
    if not streams:
        raise InputError("\n".join(problems))
    recordings = [recording for source in sources for recording in source.recordings]
    return {
        "file": str(path),
        "format": "; ".join(dict.fromkeys(recording.format for recording in recordings)),
        "streams": streams,
        "unused_columns": list(dict.fromkeys(name for r in recordings for name in r.unused)),
        "notices": notices,
        "problems": problems,
    }


def _streams(source: Source, alone: bool) -> list[dict[str, Any]]:
    tallies: dict[tuple[str | None, tuple[str, ...]], tuple[_Tally, dict[str, Any]]] = {}
    for recording, block in source.blocks_as_read():
        if (key := (block.unit, block.channels)) not in tallies:
            named = source.named(block)
            tallies[key] = (
                _Tally(block, recording.origins(block.unit)),
                {
                    "unit": block.unit or named.unit if alone else named.unit,
                    "stream": named.unit,
                    "site": named.site,
                    "weather": set(block.channels) <= set(WEATHER),
                },
            )
        tallies[key][0].add(block)
    return [names | tally.summary() for tally, names in tallies.values()]


class _Tally:
    def __init__(self, first: Block, origins: dict[str, Origin]) -> None:
        self._origins = origins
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

    def summary(self) -> dict[str, Any]:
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
                    "column": self._origins[channel].column,
                    "column_measure": self._origins[channel].measure,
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
