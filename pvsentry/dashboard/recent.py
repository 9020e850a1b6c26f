"""Each stream's latest pulses, packed small, for its live plots."""

import struct
from array import array
from collections import defaultdict, deque
from math import nan

import numpy as np
from numpy.typing import NDArray

from pvsentry.alarms.records import Place
from pvsentry.report.traces.trace import SIZES, Trace, nanoseconds
from pvsentry.report.traces.track import Track
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import LATEST_TIME, LONG_AGO
from pvsentry.streams.kafka.status.feed import Pulse, Reference

KEPT = 600
"""Ten minutes of a fast stream, and two days of five-minute telemetry."""
FEWEST_KEPT, KEPT_IN_ALL = 30, 150_000
"""A large fleet keeps fewer of each stream, except of those that were looked at last."""
MOST_WATCHED = 50
LONGEST_FRAME = 3600
SIGNALS = ""
_INTERVAL = np.dtype([("time", "<i8"), ("actual", "<f4"), ("expected", "<f4")])
_PACKED = struct.Struct("<qff")

Names = tuple[tuple[str, str], ...]
"""For each value, its detector or `SIGNALS`, and its name."""


class Recent:
    def __init__(self) -> None:
        self._rows: dict[Place, deque[tuple[int, Names, bytes]]] = defaultdict(deque)
        self._references: dict[Place, tuple[bool, bytes]] = {}
        self._watched: dict[Place, None] = {}
        self._names: dict[Names, Names] = {}

    def take(self, pulse: Pulse) -> None:
        compared = pulse.reference.times if pulse.reference else ()
        # A file's frame may hold a whole day, of which the last row says nothing.
        levels = {} if compared and compared[-1] - compared[0] > LONGEST_FRAME else pulse.levels
        values = {(SIGNALS, name): level for name, level in levels.items()}
        for detector, statistics in pulse.statistics.items():
            for name, statistic in statistics.items():
                if statistic.limit:
                    values[detector, name] = min(statistic.peak / statistic.limit, 1e30)
        rows, time, names = self._rows[pulse.site, pulse.unit], nanoseconds(pulse.time), (*values,)
        while rows and rows[-1][0] >= time:  # Another stage has added to it, or the stream is new.
            rows.pop()
        names = self._names.setdefault(names, names)
        rows.append((time, names, array("f", values.values()).tobytes()))
        place = pulse.site, pulse.unit
        share = max(KEPT_IN_ALL // len(self._rows), FEWEST_KEPT)
        while len(rows) > (KEPT if place in self._watched else min(KEPT, share)):
            rows.popleft()
        if pulse.reference and pulse.reference.times:
            self._take_reference(place, pulse.reference, min(KEPT, 8 * share))

    def _take_reference(self, place: Place, found: Reference, most: int) -> None:
        known = self._references.get(place, (True, b""))[1]
        earlier = int(np.searchsorted(np.frombuffer(known, _INTERVAL)["time"], found.times[0]))
        new = b"".join(
            _PACKED.pack(time, *(v if v is not None and abs(v) < 1e30 else nan for v in values))
            for time, *values in zip(found.times, found.actual, found.expected, strict=False)
            if abs(time) < LATEST_TIME // NS
        )
        joined = known[: earlier * _PACKED.size] + new
        self._references[place] = found.watts, joined[-most * _PACKED.size :]

    def trace(self, place: Place, start: int = LONG_AGO, end: int = LATEST_TIME) -> Trace:
        self._watched = dict.fromkeys(
            [*(p for p in self._watched if p != place), place][-MOST_WATCHED:]
        )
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
        watts, found = self._reference(place)
        found = found[(found["time"] * NS >= start) & (found["time"] * NS <= end)]
        trace.compare(found["time"] * NS, found["actual"], found["expected"], watts)
        return trace

    def span(self, place: Place) -> tuple[int, int]:
        """That of the reference if there is one, as it has every interval."""
        rows, times = self._rows.get(place), self._reference(place)[1]["time"]
        if not rows:
            return 0, 0
        if len(times):
            return int(times[0]) * NS, max(int(times[-1]) * NS, rows[-1][0])
        return rows[0][0], rows[-1][0]

    def _reference(self, place: Place) -> tuple[bool, NDArray[np.void]]:
        watts, packed = self._references.get(place, (True, b""))
        return watts, np.frombuffer(packed, _INTERVAL)
