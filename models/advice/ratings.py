"""What the healthy unit has done, which stands in for ratings that are not configured."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.advice.levels import SLOTS, History, Level
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.model import Model
from pvsentry.schemas.settings import PlantSettings

ARRIVAL = 3 * NS
"""A fault this soon after a stream's start may have been there all along."""


@dataclass
class HealthyLevels(State):
    history: History = field(default_factory=History)
    first_seen: int | None = None
    calm: bool = True
    """Whether no episode has been open since the history's ring last came round."""
    power: float = 0.0
    current: float = 0.0
    """The most so far, in W and peak A."""

    def add_signals(self, end: int, values: Floats, healthy: bool) -> None:
        history = self.history
        history.add(end, values)
        if self.first_seen is None:
            self.first_seen = end
        self.calm &= healthy
        if history.written % SLOTS == 0:
            if self.calm:  # The newer frames may hold a fault that is not yet found.
                self._note(history.before(int(history.ends[SLOTS // 2])))
            self.calm = True

    def before(self, onset: int, model: Model | None) -> Level:
        """The level before a fault: the stream's own, or else the commissioned one."""
        level = self.history.before(onset)
        if model:
            for point in model.commissioned:
                self._note(commissioned := Level.of(point.centre))
                early = self.first_seen is None or onset < self.first_seen + ARRIVAL
                if early and point.mode == model.mode:
                    level = commissioned
        self._note(level)
        return level

    def _note(self, level: Level) -> None:
        self.power = float(np.nanmax([self.power, level.p_dc, abs(level.p_ac)]))
        self.current = float(np.fmax(self.current, level.current))


def current_limit(plant: PlantSettings, before: Level, most_seen: float) -> float:
    """The inverter's limit, in peak A."""
    if plant.rated_current:
        return math.sqrt(2) * plant.rated_current
    apparent = math.hypot(before.p_ac, before.q_ac if math.isfinite(before.q_ac) else 0.0)
    if plant.rated_power and apparent > 0:
        # Where one phase of three is measured, only the DC side shows the whole power.
        return plant.rated_power * before.current / float(np.fmax(apparent, before.p_dc))
    return most_seen
