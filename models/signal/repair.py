"""Removes what is not the plant from raw samples: junk, lone spikes and short holes."""

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.schemas.arrays import Floats, Integers, Singles

ABSURD = 1e9
ABSURD_ENERGY = 1e14
"""A large inverter's lifetime counter passes `ABSURD` Wh within a year."""
SENTINELS = (65535.0, 32767.0, -32768.0, 99999.0, -99999.0, 9999.0, -9999.0, -999.0)
SPIKE = 8.0
"""A spike stands this many typical sample-to-sample changes clear of both its neighbours."""

_KEPT = 31 / 32

MEMORY = 8
"""The numbers that `despike` keeps for each channel. They start as NaN."""


@compiled
def drop_junk(values: Singles, missing: Integers) -> Floats:
    """Turns sentinels and absurd values into NaN, and counts each channel's NaN in `missing`."""
    clean = np.empty(values.shape)
    for channel in range(values.shape[0]):
        large = 0
        for index in range(values.shape[1]):  # Free of branches, so that it is vectorised.
            clean[channel, index] = values[channel, index]
            large += not abs(values[channel, index]) < 999.0
        for index in range(values.shape[1] if large else 0):
            value = clean[channel, index]
            if not abs(value) < 999.0 and (not abs(value) < ABSURD or value in SENTINELS):
                clean[channel, index] = np.nan
                missing[channel] += 1
    return clean


@compiled
def despike(values: Floats, memory: Floats, longest_hole: Integers) -> int:
    """Replaces lone spikes and short holes in place, and returns the number of spikes.

    A spike is known only once the next sample has come, so the result lags by one sample.
    A channel whose `longest_hole` is 0 changes too fast to fill in, and gets NaN for a spike.
    """
    spikes = 0
    for channel in range(values.shape[0]):
        sample, raw_before, before, typical, hole, change1, change2, change3 = memory[channel]
        for index in range(values.shape[1]):
            after = values[channel, index]
            result = sample
            rise, fall = sample - before, sample - after
            if abs(rise) <= SPIKE * typical and raw_before == before and typical > 0:
                # The usual case of what follows, with the shortest chain of arithmetic.
                hole, typical = 0.0, _KEPT * typical + (1 - _KEPT) * abs(rise)
                change1, change2, change3 = abs(rise), change1, change2
                values[channel, index] = sample
                sample, raw_before, before = after, sample, sample
                continue
            usable = sample == sample
            if usable and not (abs(rise) <= SPIKE * typical or abs(fall) <= SPIKE * typical):
                height = np.fmin(abs(rise), abs(fall))
                # Three large changes in a row are an oscillation, which is the plant's.
                recent = min(change1, change2, change3)
                if not rise * fall <= 0 and height > SPIKE * typical and height > 2 * recent:
                    spikes += 1
                    usable = False
            if usable:
                hole = 0.0
                if rise == rise:
                    typical = (
                        _KEPT * typical + (1 - _KEPT) * abs(rise) if typical > 0 else abs(rise)
                    )
            else:
                hole += 1
                if not hole <= longest_hole[channel]:
                    result = np.nan
                elif abs(after - before) <= SPIKE * typical:
                    result = (before + after) / 2
                else:
                    result = before
            change = abs(sample - raw_before)
            if change == change:
                change1, change2, change3 = change, change1, change2
            values[channel, index] = result
            sample, raw_before, before = after, sample, result
        kept = (sample, raw_before, before, typical, hole, change1, change2, change3)
        for slot in range(MEMORY):
            memory[channel, slot] = kept[slot]
    return spikes


@compiled
def spacing(times: Integers, previous: int) -> tuple[int, int]:
    """The shortest and the longest step in nanoseconds, counting the one from `previous`."""
    shortest = longest = times[0] - previous
    for index in range(1, len(times)):
        step = times[index] - times[index - 1]
        shortest, longest = min(shortest, step), max(longest, step)
    return shortest, longest


def mark_gaps(
    times: Integers, values: Floats, previous: int, step: float, most: int
) -> tuple[Integers, Floats, Integers]:
    """Puts up to `most` columns of NaN where samples are absent. `step` is in nanoseconds.

    Also returns the number of samples that each gap lacks.
    """
    before = np.concatenate(([previous], times[:-1]))
    steps = (times - before) / step
    gaps = np.flatnonzero(steps > 1.6)
    absent = np.rint(steps[gaps]).astype(np.int64) - 1
    marked = np.minimum(absent, most)
    places = np.repeat(gaps, marked)
    ordinal = np.arange(len(places)) - np.repeat(np.cumsum(marked) - marked, marked) + 1
    made_up = before[places] + (ordinal * step).astype(np.int64)
    return np.insert(times, places, made_up), np.insert(values, places, np.nan, axis=1), absent


def typical_step(steps: Integers) -> float:
    """The mean step in spite of jitter and gaps, in the steps' own unit.

    >>> typical_step(np.array([99, 101, 100, 5000]))
    100.0
    """
    median = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[steps < 1.75 * median].mean())
