"""Follows a change of the I-V curve: names it once the tracker has settled, and tells its end.

A short and an open string both take current at first. Then the tracker finds the new maximum: at
the old voltage if a string is open, and at a lower one if modules are bridged. Neither the
tracker nor the light ends a fault. Only a sign that the curve itself is back does.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pvsentry.models.detection.curve import STOPPED
from pvsentry.models.detection.curve_steps import ArrayPoint, CurveStep
from pvsentry.models.detection.tracking import knee
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.kinds import Component, Kind

SETTLING, NAMING = 8 * NS, 180 * NS
"""Names are given between these ages. Later, the modules' temperature moves the voltage too."""
_AGREED = 4.0
"""Seconds for which a new name must hold."""
_BACK = 0.35
"""The share of a change that may be left when it counts as undone."""
_SMOOTHING = 2.0
_LIGHT_SHIFT = 0.03
"""How far the knee may move for each e-fold change of the light."""
_DIFFUSE_ONLY = 0.7
"""A shadow that leaves only the sky's diffuse light takes this share of the current, or more."""
_WHOLE_DAY = 6 * 3600 * NS
"""After this much watching, the highest current seen is taken for that of a clear sky."""
_SAME_LIGHT = 600 * NS


class FaultName(NamedTuple):
    kind: Kind
    component: Component
    confidence: float
    detail: str


UNSETTLED = FaultName(
    "unknown", "array", 0.5, "an open string or a short: the tracker has yet to tell"
)
HELD = FaultName("unknown", "array", 0.5, "the array has lost reserve, which a power limit hides")
CUT_OFF = FaultName("unknown", "array", 0.5, "no current comes: the array is cut off or shorted")
STOP = FaultName("outage", "inverter", 0.75, "the output has stopped in daylight")


@dataclass
class ArrayFault(State):
    since: int
    before: ArrayPoint
    knee: float
    """The logarithm of the maximum's voltage before the fault."""
    was_tracking: bool
    """Whether the array is known to have been at its maximum then."""
    most: float
    """The highest healthy current; NaN if too little has been seen to trust it."""
    name: FaultName
    size: float = 0.0
    net: float = 0.0
    """The greatest and the present loss, in logarithms: of current, or of voltage if `held`."""
    held: bool = False
    collapsed: bool = False
    stepped_at: int = 0
    curve: float = 0.0
    """That just after the latest step, from which the change of light is told."""
    drop: float = 0.0
    """Of the knee, smoothed."""
    named_drop: float = 0.0
    restored: bool = False
    """Whether the current has been back at its old level, at a lower voltage."""
    gained: bool = False
    """Whether the latest step was a gain."""
    doubted: float = 0.0
    mended: float = 0.0
    """For how many seconds the name has looked wrong, and the fault over."""
    energy: float = 0.0
    """Lost, in Wh."""

    def step(self, time: int, step: CurveStep) -> bool:
        """Takes a further step, or the first. Returns whether the curve is back."""
        before, after = self.before, step.after
        fall = math.log(max(step.before.volts, 1e-9) / max(after.volts, 1e-9))
        if not self.size:
            self.held = after.power > 0.97 * step.before.power and fall > 0 and step.size > -0.03
            self.name = HELD if self.held else self.name
        change = fall if self.held else -step.size
        if change < 0 and fall > 0.015 and after.volts < 0.98 * before.volts:
            return False  # The tracker has climbed the new curve. No repair lowers the voltage.
        self.net = max(self.net + change, 0.0)
        self.size, self.gained = max(self.size, self.net), change < 0
        self.stepped_at, self.curve = time, after.curve
        if after.amps < 1.5 * STOPPED * before.amps:
            self._collapse(after)
            return False
        near = _BACK * self.size if self.held else max(_BACK * self.named_drop, 0.02)
        voltage_back = not after.volts < before.volts * math.exp(-near)
        if voltage_back and abs(after.power / before.power - 1) < min(0.03, _BACK * self.size):
            return True
        return self.net < _BACK * self.size and (voltage_back or not self.named_drop)

    def is_hidden_by(self, time: int, step: CurveStep) -> bool:
        """Whether a step is a later stop, and so another fault."""
        stops = step.after.amps < 1.5 * STOPPED * step.before.amps
        return stops and not self.collapsed and time - self.since > SETTLING

    def follow(self, time: int, seconds: float, now: ArrayPoint, slope: float, most: float) -> bool:
        """Takes the next block. Returns whether the curve is back."""
        lost = self.power_lost(time, now)
        self.energy += lost * seconds / 3600 if lost == lost else 0.0
        if not now.amps > 0.1 * min(most, 2 * self.before.amps):
            self.mended = 0.0
            return False
        top = knee(now.volts, slope) if now.volts > 0 and not now.limited else math.nan
        if top == top:
            self.drop += min(seconds / _SMOOTHING, 1.0) * (self.knee - top - self.drop)
            if time - self.stepped_at < NAMING and not self.held:
                self._rename(time, seconds, now, slope)
        wait = self._wait(time, now, slope, top)
        self.mended = self.mended + seconds if wait < math.inf else 0.0
        return self.mended >= wait

    def power_lost(self, time: int, now: ArrayPoint) -> float:
        """In W. NaN once nothing tells what a stopped array would give."""
        before = self.before
        if self.held:
            return 0.0
        if before.light > 50 and now.light == now.light:
            return max(before.power * now.light / before.light - now.power, 0.0)
        if self.collapsed and not self.named_drop:
            return before.power - now.power if time - self.since < _SAME_LIGHT else math.nan
        return now.power * math.expm1(self.named_drop if self.restored else min(self.net, 2.0))

    def _collapse(self, after: ArrayPoint) -> None:
        """A lower voltage proves no short: an open array leaves the input capacitor there too."""
        self.collapsed = True
        self.name = CUT_OFF if after.volts < 1.03 * self.before.volts else STOP

    def _rename(self, time: int, seconds: float, now: ArrayPoint, slope: float) -> None:
        loss = 1 - math.exp(-self.net)
        doubt = 0.0 if self.collapsed else _LIGHT_SHIFT * abs(now.curve - self.curve)
        lower = self.drop > max(0.015, 0.12 * loss * (not self.collapsed)) + doubt
        self.restored |= lower and now.amps > 0.93 * self.before.amps
        name = None
        if lower and not (self.collapsed and self.drop < 0.08):
            confidence = 0.7 if not self.restored else 0.92 if self.was_tracking else 0.8
            share = 100 * -math.expm1(-self.drop)
            detail = f"the maximum lies at {share:.0f} % less voltage, as when modules are bridged"
            name = FaultName("short_circuit", "array", confidence, detail)
        elif abs(self.drop) < max(0.01, 0.06 * loss) + doubt / 2 and not self.collapsed:
            detail = f"{100 * loss:.0f} % of the current is gone, at the same voltage"
            # A small loss may as well be a short through a resistance.
            name = FaultName("open_circuit", "array", 0.85 if loss > 0.12 else 0.6, detail)
            if loss > _DIFFUSE_ONLY:
                name = FaultName("unknown", "array", 0.5, f"{detail}: open strings or deep shade")
        # In changing light a tracker strays, and only the slope tells where the maximum is.
        clear = slope == slope or abs(now.curve - self.curve) < 0.2 or self.name.kind == "unknown"
        changed = name is not None and clear and _differs(name, self, self.drop)
        self.doubted = self.doubted + seconds if changed else 0.0
        if name and self.doubted >= _AGREED and time - self.stepped_at >= SETTLING:
            self.name, self.doubted = name, 0.0
            self.named_drop = self.drop if name.kind == "short_circuit" else 0.0

    def _wait(self, time: int, now: ArrayPoint, slope: float, top: float) -> float:
        """For how many seconds the array must go on like this, for the fault to be over."""
        before, left = self.before, math.exp(-_BACK * self.size)
        # Brighter light lets a shorted array give current again, a little below the old voltage.
        maybe_short = self.name != STOP and not self.gained
        least = before.volts * (1.01 if maybe_short else 0.97)
        if self.collapsed and now.volts > least and now.amps > 0.25 * before.amps:
            return 1.0
        if self.held:
            return 15.0 if now.volts > before.volts * left and self._is_as_dim(now) else math.inf
        if before.light > 50 and now.light > 100 and self.size > 0.05 and not self.collapsed:
            left = math.exp(-_BACK * min(self.size, self.named_drop or math.inf))
            if now.power / now.light > left * before.power / before.light:
                return 15.0
        if self.named_drop:
            if not self.knee - top < _BACK * self.named_drop:
                return math.inf
            at_peak = slope < 2.5 or now.power > 0.97 * before.power
            return 3.0 if self.gained else 300.0 if at_peak and self.named_drop > 0.05 else math.inf
        if self.collapsed:
            if self.knee - top > 0.08:
                return math.inf
            return 300.0 if maybe_short else 30.0
        most = before.amps if time - self.since > 2 * _WHOLE_DAY else math.nan
        return 60.0 if now.amps > left * (self.most if self.most > 0 else most) else math.inf

    def _is_as_dim(self, now: ArrayPoint) -> bool:
        return now.light < 1.03 * self.before.light


def trusted_most(most: float, watched: int) -> float:
    """The highest current in A, or NaN until a whole day has been `watched`, in nanoseconds."""
    return most if watched > _WHOLE_DAY else math.nan


def _differs(name: FaultName, fault: ArrayFault, drop: float) -> bool:
    if name.kind != fault.name.kind or name.confidence > fault.name.confidence:
        return True
    return name.kind == "short_circuit" and abs(drop - fault.named_drop) > 0.25 * fault.named_drop
