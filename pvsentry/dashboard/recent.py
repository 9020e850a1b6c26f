"""Each stream's latest pulses, packed small, for its live plots."""

from array import array
from collections import defaultdict, deque

import numpy as np

from pvsentry.alarms.records import Place
from pvsentry.report.traces.trace import SIZES, Trace, nanoseconds
from pvsentry.report.traces.track import Track
from pvsentry.schemas.frames import LATEST_TIME, LONG_AGO
from pvsentry.streams.kafka.status.feed import Pulse

KEPT = 600
"""Ten minutes of a fast stream, and two days of five-minute telemetry."""
SIGNALS = ""

Names = tuple[tuple[str, str], ...]
"""For each value, its detector or `SIGNALS`, and its name."""


class Recent:
    def __init__(self) -> None:
        self._rows: dict[Place, deque[tuple[int, Names, bytes]]] = defaultdict(
            lambda: deque(maxlen=KEPT)
        )
        self._names: dict[Names, Names] = {}

    def take(self, pulse: Pulse) -> None:
        values = {(SIGNALS, name): level for name, level in pulse.levels.items()}
        for detector, statistics in pulse.statistics.items():
            for name, statistic in statistics.items():
                if statistic.limit:
                    values[detector, name] = min(statistic.peak / statistic.limit, 1e30)
        rows, time, names = self._rows[pulse.site, pulse.unit], nanoseconds(pulse.time), (*values,)
        while rows and rows[-1][0] >= time:  # Another stage has added to it, or the stream is new.
            rows.pop()
        names = self._names.setdefault(names, names)
        rows.append((time, names, array("f", values.values()).tobytes()))

    def trace(self, place: Place, start: int = LONG_AGO, end: int = LATEST_TIME) -> Trace:
        rows = [row for row in self._rows.get(place, ()) if start <= row[0] <= end]
        layouts = {id(names): names for _, names, _ in rows}
        series = list(dict.fromkeys(name for names in layouts.values() for name in names))
        places = {key: [series.index(name) for name in names] for key, names in layouts.items()}
        table = np.full((len(series), len(rows)), np.nan, np.float32)
        for column, (_, names, packed) in enumerate(rows):
            table[places[id(names)], column] = np.frombuffer(packed, np.float32)
        trace, times = Trace(), np.array([row[0] for row in rows], np.int64)
        for source in dict.fromkeys(source for source, _ in series):
            own = [row for row, name in enumerate(series) if name[0] == source]
            track = trace.statistics.setdefault(source, Track(SIZES)) if source else trace.signals
            track.add([series[row][1] for row in own], times, table[own])
        return trace

    def span(self, place: Place) -> tuple[int, int]:
        rows = self._rows.get(place)
        return (rows[0][0], rows[-1][0]) if rows else (0, 0)
