"""The power and energy that a fault on a fast stream has cost."""

import math
from dataclasses import dataclass, field

from pvsentry.models.advice.levels import Level
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.kinds import Component

SAME_LIGHT = 600.0
"""With no irradiance channel, the light is taken as unchanged for this many seconds."""
LEAST_LIGHT = 50.0
"""In W/m². A reading below it is too uncertain to scale by."""
SMOOTHING = 1.0
"""Seconds over which the power lost is averaged."""
LONGEST_GAP = 2.0
"""Nothing is known of a longer gap in the data, so it counts as this many seconds."""


def light_ratio(before: Level, now: Level, elapsed: float) -> float:
    """The power due now over that before the fault; NaN when nothing tells."""
    if before.irradiance >= LEAST_LIGHT and math.isfinite(now.irradiance):
        ratio = max(now.irradiance, 0.0) / before.irradiance
        return min(ratio, 1.0) if before.limited > 0.5 else ratio
    return 1.0 if elapsed <= SAME_LIGHT else math.nan


@dataclass
class Meter(State):
    """The shortfall at one place."""

    power: float = math.nan
    worst: float = math.nan
    energy: float = 0.0
    """In Wh. Surpluses count against it, so that noise adds up to nothing."""
    seconds: float = 0.0

    def add(self, shortfall: float, seconds: float) -> None:
        if not math.isfinite(shortfall) or seconds <= 0:
            return
        self.seconds += seconds
        self.energy += shortfall * seconds / 3600
        weight = min(seconds / min(self.seconds, SMOOTHING), 1.0)
        self.power = shortfall if weight == 1 else self.power + weight * (shortfall - self.power)
        if not self.power <= self.worst:
            self.worst = self.power


@dataclass
class Losses(State):
    """Both sides are metered, as the diagnosis that chooses between them may come late."""

    started_at: int
    until: int
    dc: Meter = field(default_factory=Meter)
    ac: Meter = field(default_factory=Meter)
    stale: bool = False
    """Whether the power due is no longer known."""

    def add(self, end: int, before: Level, now: Level) -> None:
        seconds, self.until = min((end - self.until) / NS, LONGEST_GAP), end
        ratio = light_ratio(before, now, (end - self.started_at) / NS)
        self.stale = math.isnan(ratio)
        self.dc.add(before.p_dc * ratio - now.p_dc, seconds)
        sign = math.copysign(1, before.p_ac)
        self.ac.add(sign * (before.p_ac * ratio - now.p_ac), seconds)

    def meter(self, component: Component | None, stopped: bool = False) -> Meter | None:
        """The AC side for faults beyond the link. For the rest its sensors may be what failed."""
        # After a stop the array may go on charging the link.
        cut_off = stopped and component != "sensor" and not self.ac.worst < self.dc.worst
        beyond = component in ("inverter", "grid") or cut_off
        first, second = (self.ac, self.dc) if beyond else (self.dc, self.ac)
        return first if first.seconds else second if second.seconds else None
