"""Counts a signal's moves back and forth. Weather makes ramps, which are one move each."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO

MOVES = 4
HOLD = 25_000_000
"""Nanoseconds for which a move must last, so that spikes make none."""


@dataclass
class Zigzag(State):
    moves: Integers = field(default_factory=lambda: np.full(MOVES, LONG_AGO, np.int64))
    """When the latest moves were made, oldest first. Each went against the one before."""
    extremes: Floats = field(default_factory=lambda: np.array([np.inf, -np.inf]))
    """The lowest and the highest value since the last move."""
    direction: int = 0
    beyond_since: int = LONG_AGO

    def update(self, times: Integers, values: Floats, size: float) -> None:
        """A move is a change by more than `size` from the last extreme."""
        self.direction, self.beyond_since = _follow(
            times, values, size, self.moves, self.extremes, self.direction, self.beyond_since
        )


@compiled
def _follow(
    times: Integers,
    values: Floats,
    size: float,
    moves: Integers,
    extremes: Floats,
    direction: int,
    beyond_since: int,
) -> tuple[int, int]:
    for index in range(len(values)):
        value = values[index]
        if value != value:
            continue
        extremes[0], extremes[1] = min(extremes[0], value), max(extremes[1], value)
        rose = direction <= 0 and value > extremes[0] + size
        fell = direction >= 0 and value < extremes[1] - size
        if not (rose or fell):
            beyond_since = LONG_AGO
        elif beyond_since == LONG_AGO:
            beyond_since = times[index]
        elif times[index] - beyond_since >= HOLD:
            for move in range(len(moves) - 1):
                moves[move] = moves[move + 1]
            moves[-1], direction, beyond_since = times[index], 1 if rose else -1, LONG_AGO
            extremes[0] = extremes[1] = value
    return direction, beyond_since
