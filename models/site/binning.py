"""Gathers the rows of a site's units, whatever their rates, into intervals that they share."""

from math import nan

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place
from pvsentry.models.site.tables import HOUR, Records, record
from pvsentry.schemas.arrays import Floats, Integers, Singles
from pvsentry.schemas.durations import NS
from pvsentry.schemas.site import LIMITED, MEASURED

COLUMNS = ("output", "limited", "energy", "irradiance", "ghi", "temperature")
OUTPUT, LIMIT, ENERGY, IRRADIANCE, GHI, TEMPERATURE = range(len(COLUMNS))
INTERVALS = (300, 600, 900, 1800, 3600)
"""In seconds. Nothing that peers show is decided in less than an hour."""
COUNTER = record("<f8", "reading", "time", "daily")
SHORTEST_NIGHT = 6 * HOUR
EARLY = 10 * NS
"""A row that is stamped this much before an interval belongs to it, as loggers' clocks jitter."""


def choose_interval(steps: Floats) -> int:
    """In nanoseconds: long enough for each unit's rate, unless a few are very slow."""
    known = steps[steps > 0]
    wanted = max(min(known.max(), INTERVALS[2]), np.median(known)) if len(known) else 0.0
    return next((each for each in INTERVALS if each >= 0.95 * wanted), INTERVALS[-1]) * NS


def interval_start(time: int, length: int) -> int:
    """The start of the interval to which a row belongs. All are in nanoseconds."""
    return (time + EARLY) // length * length


@compiled
def bin_rows(
    places: Integers,
    units: Integers,
    times: Integers,
    values: Singles,
    means: Floats,
    last: Integers,
) -> None:
    """Fills `means`, by column, interval and unit, and `last` with the time of each last row.

    `places` is each row's interval. Of the energy counter, the last reading is kept.
    """
    counts = np.empty(last.shape, np.int32)
    for row in range(len(times)):
        last[places[row], units[row]] = max(last[places[row], units[row]], times[row])
    for column in range(len(values)):
        counts[:] = 0
        for row in range(len(times)):
            value, place, unit = values[column, row], places[row], units[row]
            if abs(value) < 1e15:
                count = counts[place, unit] = 1 if column == ENERGY else counts[place, unit] + 1
                known = means[column, place, unit] if count > 1 else 0.0
                means[column, place, unit] = known + (value - known) / count


@compiled_in_place
def fill_intervals(
    intervals: Records,
    means: Floats,
    starts: Integers,
    last: Integers,
    length: int,
    steps: Floats,
    closed_rows: Integers,
    counters: Records,
) -> None:
    """Writes what the units gave. `closed_rows` and `counters` carry on from call to call."""
    for place in range(len(starts)):
        for unit in range(len(steps)):
            now, reading = intervals[place, unit], means[ENERGY, place, unit]
            now.actual, now.counted, now.sun = means[OUTPUT, place, unit], nan, nan
            now.state = LIMITED if means[LIMIT, place, unit] > 0 else MEASURED
            now.seconds = length / NS
            slower = steps[unit] * NS > 1.2 * length
            if now.actual == now.actual:
                closed_rows[unit] = last[place, unit]
                now.seconds = steps[unit] if slower else now.seconds
            elif slower and starts[place] < closed_rows[unit] + 1.2 * steps[unit] * NS:
                now.seconds = 0.0  # Its last row stands for this interval too.
            if reading > 0:
                now.counted = _count(counters[unit], reading, starts[place] / NS)


@compiled_in_place
def _count(counter: Records, reading: float, time: float) -> float:
    """The rise since the last reading. A daily counter says nothing of a gap across a night."""
    rise = reading - counter.reading
    counter.daily = 1.0 if reading < 0.5 * counter.reading else counter.daily
    if rise < 0 or (counter.daily and time - counter.time > SHORTEST_NIGHT):
        rise = nan
    counter.reading, counter.time = reading, time
    return rise
