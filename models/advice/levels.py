"""A fast stream's recent levels, from which a fault's "before" is read once it is found."""

import math
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from pvsentry.models.signal.windows import recent_means
from pvsentry.schemas.arrays import CompactRows, Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO
from pvsentry.schemas.signals import ROW, SIGNALS, rows

SLOTS = 128
"""Frames remembered: 12.8 s of the usual ones, which is more than any detector takes."""
BEFORE = 2.1
"""Seconds that give the level before a fault: long enough to average out a healthy swing."""
GUARD = 0.05
"""The onset is an estimate, so the seconds just before it are left out."""

_PICK = itemgetter(
    *rows("i_pv", "v_pv", "v_dc", "i_mag", "v_mag", "p_ac", "q_ac", "irradiance", "limited")
)


class Level(NamedTuple):
    """An operating point, in W, peak A and peak V. NaN is unknown."""

    p_dc: float
    p_ac: float
    """With the sign that the sensors give it, as is `q_ac`."""
    q_ac: float
    v_dc: float
    current: float
    voltage: float
    irradiance: float
    limited: float

    @classmethod
    def of(cls, signals: Floats) -> "Level":
        """From one column of `Signals`."""
        values = signals.tolist()
        i_pv, v_pv, v_dc, current, voltage, p_ac, q_ac, light, limited = _PICK(values)
        if math.isnan(p_ac) and math.isnan(values[ROW["i_peak_a"]]):
            # A PMU's magnitudes alone: take three phases at unity power factor.
            p_ac = 1.5 * current * voltage
        return cls(abs(i_pv * v_pv), p_ac, q_ac, v_dc, current, voltage, light, limited)


@dataclass
class History(State):
    """A ring of each frame's mean signals. It is empty until it is used, as on a slow stream."""

    ends: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    means: CompactRows = field(default_factory=lambda: np.empty((0, len(SIGNALS))))
    written: int = 0

    def add(self, end: int, values: Floats) -> None:
        if not len(self.ends):
            self.ends = np.full(SLOTS, LONG_AGO, np.int64)
            self.means = np.full((SLOTS, len(SIGNALS)), np.nan)
        slot = self.written % SLOTS
        self.ends[slot] = end
        self.means[slot] = recent_means(values, values.shape[1]).astype(np.float32)
        self.written += 1

    def level(self, after: int, until: int) -> Level:
        """The mean of the frames that ended between the two times."""
        chosen = self.means[(self.ends > after) & (self.ends <= until)]
        known = chosen == chosen
        counts = known.sum(axis=0)
        return Level.of(np.where(known, chosen, 0).sum(axis=0) / np.where(counts, counts, np.nan))

    def before(self, onset: int) -> Level:
        """After a gap in the data, it is the level before the gap."""
        until = int(self.ends[self.ends <= onset - round(GUARD * NS)].max(initial=LONG_AGO))
        return self.level(max(until - round(BEFORE * NS), LONG_AGO), until)

    def since(self, onset: int) -> list[tuple[int, Level]]:
        """Each later frame's end and level, in order."""
        later = []
        for age in range(1, len(self.ends) + 1):
            slot = (self.written - age) % SLOTS
            if (end := int(self.ends[slot])) <= onset:
                break
            later.append((end, Level.of(self.means[slot])))
        return later[::-1]
