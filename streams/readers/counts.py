"""Times written as numbers: seconds from the start, Unix time, or a spreadsheet's days."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.streams.readers.dates import DAY, EARLIEST, LATEST, NO_TIME, Stamps
from pvsentry.streams.readers.measures import parse_measure
from pvsentry.streams.readers.names import split_measure
from pvsentry.streams.readers.table import Notify, Table, quote
from pvsentry.streams.readers.vocabulary import squash

_TICKS = {"s": NS, "ms": 1_000_000, "us": 1_000, "ns": 1}
LOGGING_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1800, 3600])


@dataclass(frozen=True)
class Count:
    tick: int
    """Nanoseconds in one of what is counted."""
    origin: int | None = None
    """The count at the start of 1970, or None if it counts from the recording's start."""
    grain: int = 1
    """Nanoseconds to round to, as a double cannot hold a date any finer."""
    local: bool = False

    def read(self, numbers: NDArray[np.float64]) -> Stamps:
        numbers = numbers - (self.origin or 0)
        # A count from the start leaves room for the date that --start adds.
        low, high = (-(10**18), 10**18) if self.origin is None else (EARLIEST, LATEST)
        readable = (numbers >= low / self.tick) & (numbers < high / self.tick)
        numbers = np.where(readable, numbers, 0)
        whole = np.floor(numbers)
        times = whole.astype(np.int64) * self.tick
        times += np.rint((numbers - whole) * self.tick).astype(np.int64)
        times = (times + self.grain // 2) // self.grain * self.grain
        return Stamps.all(np.where(readable, times, NO_TIME), self.local)


_DAYS = {
    "spreadsheet": Count(DAY, 25_569, 1_000_000, local=True),
    "MATLAB": Count(DAY, 719_529, 1_000_000, local=True),
}


def decide_count(
    table: Table, column: int, head: NDArray[np.float64], named: str | None, notify: Notify
) -> Count:
    """What a column of numbers counts, from the format that the user names or from its head."""
    head = head[np.isfinite(head)]
    steps = np.abs(np.diff(head))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    if named == "excel":
        return _days(_DAYS["spreadsheet"], step)
    if named:
        tick = _TICKS[named.removeprefix("epoch-")]
        return Count(tick, 0, 1_000) if named.startswith("epoch-") else Count(tick)

    label = table.labels[column]
    measures = [split_measure(label.name)[1], *map(parse_measure, label.below)]
    stated = next((round(m.scale * NS) for m in measures if m and m.base == "s"), None)
    typical = float(np.median(head)) if len(head) else 0.0
    for tick in _TICKS.values():
        # 1990 to 2100.
        if stated in (None, tick) and 6.3e17 < typical * tick < 4.1e18:
            return Count(tick, 0, 1_000)
    if stated:
        return Count(stated)

    dated = "dat" in squash(label.name)
    logged = np.isclose(step * 86_400, LOGGING_STEPS, rtol=0.005).any()
    for program, count in _DAYS.items():
        if 7_305 < typical - (count.origin or 0) < 47_482 and (dated or logged):
            notify(
                f"{table.source}: the numbers in {quote(table.title(column))} are read as "
                f"{program} dates. If they are seconds, give --time-format s."
            )
            return _days(count, step)
    if step >= 1:
        notify(
            f"{table.source}: {quote(table.title(column))} names no unit, so it is read as "
            "seconds. If it is not, give --time-format."
        )
    return Count(NS)


def _days(count: Count, step: float) -> Count:
    # Days are often written with too few digits to land on the second.
    grain = NS if step * 86_400 > 0.99 else count.grain
    return Count(count.tick, count.origin, grain, count.local)
