"""Cuts samples into frames. The cuts depend on the times alone, never on how they were read."""

from collections.abc import Container, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import (
    LATEST_TIME,
    LONG_AGO,
    LONGEST_FAST_STEP,
    LONGEST_POLLED_STEP,
    Frame,
    check_name,
)
from pvsentry.schemas.site import OUTPUTS
from pvsentry.streams.readers.blocks import Block

FAST_FRAME, LONGEST_FAST_FRAME = NS // 10, NS
SLOW_FRAME_ROWS = 60
LONGEST_POLLED_FRAME = 10 * NS
SHORTEST_DAILY_STEP, DAY_FRAME = 50.0, 86400 * NS
LONG_FRAMES, MOST_LONG_ROWS = (14 * DAY_FRAME, 2 * DAY_FRAME), 4200
"""For a lone output. With its context, such a frame stays under Kafka's limit of 1 MB."""
MOST_ROWS = 8192
"""Keeps a frame of every channel under Kafka's limit of 1 MB."""
_ROWS_TO_TELL_RATE = 32


class Framer:
    """Frames one unit of one file: `push` each block, then `flush`.

    `frame` is the setting of that name, in seconds.
    """

    def __init__(self, site: str, unit: str, frame: float | None = None) -> None:
        self._wanted = round((frame or 0) * NS)
        self.site, self.unit = check_name(site), check_name(unit)
        self.strays = 0
        """Rows dropped because their time jumps ahead of both neighbours'."""
        self._held: Block | None = None
        self._checked = 1
        self._origin = self._length = 0
        self._latest = LONG_AGO
        self._has_output = False

    def push(self, block: Block) -> Iterator[Frame]:
        times = block.times
        if len(times) and (times.min() <= -LATEST_TIME or times.max() >= LATEST_TIME):
            raise InputError(
                f"{self.unit}: a time lies outside the years 1824 to 2116. Check the time column."
            )
        values = block.values
        if self._held is not None:
            times = np.concatenate((self._held.times, times))
            values = np.concatenate((self._held.values, values), axis=1)
        self._hold(block, *self._drop_strays(times, values))
        return self._cut(final=False)

    def flush(self) -> Iterator[Frame]:
        return self._cut(final=True)

    def _hold(self, like: Block, times: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        self._held = Block(like.unit, times, like.channels, values, like.counts_seconds)

    def _drop_strays(
        self, times: NDArray[np.int64], values: NDArray[np.float64]
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """One mistyped time in the future would otherwise make all later rows late."""
        ahead = np.flatnonzero(times[self._checked : -1] > times[self._checked + 1 :])
        strays: list[int] = []
        for row in (ahead + self._checked).tolist():
            before = row - 1
            while before in strays[-2:]:
                before -= 1
            if times[row + 1] >= times[before]:
                strays.append(row)
        if strays:
            self.strays += len(strays)
            times, values = np.delete(times, strays), np.delete(values, strays, axis=1)
        self._checked = max(len(times) - 1, 1)
        return times, values

    def _cut(self, final: bool) -> Iterator[Frame]:
        held = self._held
        if held is None:
            return
        # The last row may yet prove a stray.
        times = held.times if final else held.times[:-1]
        if len(times) < (1 if final or self._length else _ROWS_TO_TELL_RATE):
            return
        if not self._length:
            self._origin, self._length = _frame_grid(times, held.channels, self._wanted)
        latest = np.maximum.accumulate(np.maximum(times, self._latest))
        ends = np.diff((latest - self._origin) // self._length) > 0
        first_output = 0
        if self._length > DAY_FRAME and not self._has_output:
            # A unit joins its site with the frame of its first value, which must not come early.
            first_output = _first_output(held, len(times))
            ends[:first_output] |= np.diff(latest[: first_output + 1] // DAY_FRAME) > 0
        start = 0
        for end in [*(np.flatnonzero(ends) + 1).tolist(), len(times)]:
            complete = final or end < len(times)
            while end - start > (0 if complete else MOST_ROWS):
                stop = min(end, start + MOST_ROWS)
                with np.errstate(over="ignore"):  # Junk beyond a single's range becomes infinite.
                    values = held.values[:, start:stop].astype(np.float32)
                yield Frame(
                    site=self.site,
                    unit=self.unit,
                    channels=held.channels,
                    times=times[start:stop],
                    values=values,
                    counts_seconds=held.counts_seconds,
                )
                self._latest, start = int(latest[stop - 1]), stop
        self._has_output |= start > first_output
        self._hold(held, held.times[start:], held.values[:, start:])
        self._checked -= start


def _first_output(block: Block, rows: int) -> int:
    outputs = [name in OUTPUTS for name in block.channels]
    given = np.isfinite(block.values[outputs, :rows]).any(axis=0)
    return int(given.argmax()) if given.any() else rows


def needs_day_frames(channels: Container[str]) -> bool:
    """Whether detectors may apply that report one alarm on a subject in each frame."""
    return any(name in channels for name in ("v_pv", "irradiance", "ghi"))


def by_day(frame: Frame) -> Iterator[Frame]:
    """Cuts a frame that has no context where the days end."""
    times = frame.times
    if times[-1] - times[0] < DAY_FRAME:
        yield frame
        return
    days = np.maximum.accumulate(times) // DAY_FRAME
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(times)]):
        values = np.ascontiguousarray(frame.values[:, start:end])
        yield frame.model_copy(update={"times": times[start:end], "values": values})


def typical_step(times: NDArray[np.int64]) -> float:
    """In seconds, from the first rows. It is 0 if they cannot tell."""
    steps = np.diff(times[:_ROWS_TO_TELL_RATE])
    steps = steps[steps > 0]
    return int(np.median(steps)) / NS if len(steps) else 0.0


def _frame_grid(
    times: NDArray[np.int64], channels: tuple[str, ...], wanted: int
) -> tuple[int, int]:
    """The origin and the length of the frames. Those of a site's slow units end together.

    A `wanted` length that would not hold a row was meant for the run's faster streams.
    """
    step = typical_step(times)
    wanted = wanted if wanted >= 0.99 * step * NS else 0
    if step <= LONGEST_FAST_STEP:
        return int(times[0]), min(wanted, LONGEST_FAST_FRAME) or FAST_FRAME
    if step >= SHORTEST_DAILY_STEP:
        if needs_day_frames(channels):
            return 0, min(wanted, DAY_FRAME) or DAY_FRAME
        longest = next(each for each in LONG_FRAMES if each <= MOST_LONG_ROWS * step * NS)
        return 0, min(wanted, longest) or longest
    if wanted:
        return int(times[0]), min(wanted, DAY_FRAME)
    length = SLOW_FRAME_ROWS * round(step * NS)
    polled = step <= LONGEST_POLLED_STEP
    return int(times[0]), min(length, LONGEST_POLLED_FRAME) if polled else length
