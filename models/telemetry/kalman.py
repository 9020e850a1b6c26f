"""A Kalman filter for a level that wanders (Al-Rifai et al., eqs. 5 to 7, with A = C = 1)."""

from dataclasses import dataclass

from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO


@dataclass
class Kalman(State):
    level: float = 0.0
    variance: float = 0.0
    time: int = LONG_AGO

    def update(self, time: int, measured: float, noise: float, wander: float) -> float:
        """`noise` is the measurement's variance, and `wander` the level's variance a second."""
        predicted = self.variance + wander * (time - self.time) / NS
        gain = predicted / (predicted + noise)
        self.level += gain * (measured - self.level)
        self.variance, self.time = gain * noise, time
        return self.level
