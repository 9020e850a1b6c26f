"""Follows a fault that began with a step, to tell when it is over."""

from dataclasses import dataclass

import numpy as np

from pvsentry.models.detection.steps import AC_CURRENT, ARRAY, DC_CURRENT
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State

BACK = 0.4
"""A signal is back when no more than this share of its displacement is left."""


@dataclass
class Displacement(State):
    """Levels are logarithms, so that a lost string is the same loss under any sky.

    A signal is back when it has its old level again, or when later steps have undone the first
    although the weather has moved it in between.
    """

    origin: Floats
    net: Floats
    """The sum of the steps that have settled."""
    size: Floats
    """The largest displacement of each signal that has stepped; 0 for the others."""
    before_burst: Floats | None
    """The levels before the latest steps, until those have settled."""

    @classmethod
    def start(cls, before: Floats) -> "Displacement":
        return cls(before, np.zeros(len(before)), np.zeros(len(before)), before)

    def stepped(self, signal: int, size: float, before: Floats) -> None:
        self.size[signal] = max(self.size[signal], size)
        if self.before_burst is None:
            self.before_burst = before

    def settled(self, level: Floats) -> None:
        if self.before_burst is not None:
            change = level - self.before_burst
            # A step whose size is unknown, for want of data, must not pass for none.
            self.net += np.where(np.isfinite(change), change, self.size)
            self.size = np.where(self.size > 0, np.maximum(self.size, np.abs(self.net)), 0.0)
            self.before_burst = None

    def is_balanced(self, level: Floats) -> bool:
        """Whether AC and DC power agree as they did, which no cloud brings about or undoes."""
        moved = level - self.origin
        left = abs(moved[AC_CURRENT] - moved[DC_CURRENT] - moved[ARRAY])
        return bool(left < BACK * self.size[[DC_CURRENT, ARRAY, AC_CURRENT]].max())

    def is_over(self, level: Floats) -> bool:
        left = np.abs(level - self.origin)
        if self.before_burst is None:
            left = np.fmin(left, np.abs(self.net))
        return bool((left < BACK * self.size)[self.size > 0].all())
