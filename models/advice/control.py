"""The power mismatch control unit: two ANFIS units (Sobahi et al., section 5).

Currents are shares of the inverter's limit, and powers are shares of what that limit carries at
the present voltage.
"""

import math
from typing import NamedTuple

import numpy as np

from pvsentry.models.advice.anfis import Anfis, infer_one
from pvsentry.models.advice.levels import Level
from pvsentry.models.signal.windows import count
from pvsentry.schemas.advice import ControlLaw, SetPoints
from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Component
from pvsentry.schemas.settings import USUAL_SUPPORT
from pvsentry.schemas.signals import Signals

STATES: dict[Component | None, int] = {
    "inverter": 0,
    "sensor": 1,
    "controller": 1,
    None: 2,
    "array": 3,
    "grid": 4,
}
"""The paper's five classes. An undiagnosed fault takes the place of "normal"."""
LOW = np.array([[-0.2, -0.3, 0.0], [-1.1, -0.3, 0.0]])
HIGH = np.array([[1.0, 0.3, 4.0], [1.1, 0.3, 4.0]])
"""For each unit, the range of its inputs: the mismatch, its change in RATE_SPAN, and the state."""
RATE_SPAN = 0.02
DEAD_BAND = 0.1
"""A voltage within this share of its normal calls for no reactive current."""
BACKED_UP = 0.03
"""A link this much above its level before the fault shows that the inverter holds power back."""
OVERSHOOT, UNDERSHOOT = 0.01, 0.04
"""A recovery may miss the power of before by these shares, to drain or to recharge the link."""
RESTORED = 0.015
"""With the link this near its level before the fault, control goes back without a bump."""
SHORTFALL = 0.1
"""A unit with this share of its power missing has something to correct."""


class ControlUnit(Event, wire="ControlUnit"):
    active: Anfis
    """Gives the active current."""
    reactive: Anfis
    """Gives the change from the reactive current that flows."""


def support(voltage: float, slope: float = USUAL_SUPPORT) -> float:
    """The reactive current that a voltage calls for, as in grid codes.

    The voltage is a share of its normal, and the current one of the inverter's limit. `slope` is
    the k factor, which applies beyond the dead band. Positive raises the voltage.

    >>> support(0.95), round(support(0.7), 3), support(0.2)
    (0.0, 0.4, 1.0)
    """
    beyond = abs(1 - voltage) - DEAD_BAND
    return 0.0 if beyond <= 0 else math.copysign(min(slope * beyond, 1.0), 1 - voltage)


def latest_levels(signals: Signals) -> tuple[Level, Level]:
    """The levels RATE_SPAN before a frame's end, as near as it allows, and at its end."""
    earlier = max(len(signals.times) - 1 - count(RATE_SPAN, signals.step), 0)
    return Level.of(signals.values[:, earlier]), Level.of(signals.values[:, -1])


def reactive_current(level: Level, before: Level) -> float:
    """In A, and 0 where the stream does not show it. The unit was exporting before the fault."""
    apparent = math.copysign(math.hypot(level.p_ac, level.q_ac), before.p_ac)
    return level.current * level.q_ac / apparent if abs(apparent) > 0 else 0.0


def must_steer(before: Level, now: Level, component: Component | None, steering: bool) -> bool:
    """Whether there is something to correct. If not, the unit's own controller does better."""
    least = 1 - SHORTFALL
    return (
        component == "inverter"
        or abs(now.voltage - before.voltage) > DEAD_BAND * before.voltage
        or now.p_dc < least * before.p_dc
        or abs(now.p_ac) < least * abs(before.p_ac)
        or now.v_dc > (1 + BACKED_UP) * before.v_dc
        or (steering and abs(link_error(before, now)) > RESTORED)
    )


def link_error(before: Level, now: Level) -> float:
    """As a share of the level before the fault; NaN where the stream does not show it."""
    return now.v_dc / before.v_dc - 1 if before.v_dc > 0 else math.nan


class Situation(NamedTuple):
    active: tuple[float, float, float]
    """ΔP, the rated power less what is there to deliver; its change in RATE_SPAN; the state."""
    reactive: tuple[float, float, float]
    """The same for ΔQ, what is due less what flows."""
    flowing: float
    """The reactive current."""
    most: float
    """The active current that carries the power of before, or more if more is there."""
    usual: float
    """The reactive current before the fault."""


def situation(
    before: Level,
    earlier: Level,
    now: Level,
    limit: float,
    component: Component | None,
    slope: float = USUAL_SUPPORT,
) -> Situation | None:
    """None if the AC side is unknown. `earlier` is RATE_SPAN before `now`."""
    if not (before.voltage > 0 and 0 < limit < math.inf and math.isfinite(now.current)):
        return None
    usual = reactive_current(before, before)
    carried = math.sqrt(max(before.current * before.current - usual * usual, 0.0)) / limit
    p = q = math.nan
    for level in (earlier, now):
        voltage, flowing = level.voltage / before.voltage, reactive_current(level, before)
        active = carried / max(voltage, 0.05)
        due = active * _power_there(before, level)
        past_p, past_q = p, q
        p, q = 1 - due, support(voltage, slope) - (flowing - usual) / limit
    if not math.isfinite(p + q):
        return None
    state = float(STATES[component])
    return Situation(
        (p, p - past_p if math.isfinite(past_p) else 0.0, state),
        (q, q - past_q if math.isfinite(past_q) else 0.0, state),
        flowing / limit,
        max(due, active),
        usual / limit,
    )


def _power_there(before: Level, now: Level) -> float:
    """As a share of that before the fault."""
    there = now.p_dc / before.p_dc if before.p_dc > 0 and math.isfinite(now.p_dc) else 1.0
    if there < 1 and (error := link_error(before, now)) > 0:
        # The DC power then shows what the inverter takes, not what the array could give.
        there += min(error / BACKED_UP, 1.0) * (1 - there)
    return there


def set_points(
    unit: ControlUnit,
    before: Level,
    earlier: Level,
    now: Level,
    limit: float,
    component: Component | None,
    slope: float = USUAL_SUPPORT,
) -> SetPoints | None:
    """The units' answers, held to bounds that do not depend on how well they learned."""
    if (seen := situation(before, earlier, now, limit, component, slope)) is None:
        return None
    error = link_error(before, now)
    trim = max(error, -UNDERSHOOT) if error < OVERSHOOT else OVERSHOOT
    due = seen.flowing + seen.reactive[0]
    reactive = seen.flowing + infer_one(unit.reactive, seen.reactive)
    active, reactive = within_limit(
        min(infer_one(unit.active, seen.active), (1 + trim) * seen.most),
        # Between the two: more than is due would only take room from the active current.
        sorted((seen.usual, reactive, due))[1],
    )
    return SetPoints(active_current=active * limit, reactive_current=reactive * limit)


def law_of(
    before: Level, limit: float, component: Component | None, slope: float
) -> ControlLaw | None:
    """None if a level is unknown, as the law holds the link by the balance of power."""
    levels = before[:6]
    if not (math.isfinite(sum(levels)) and before.voltage > 0 and 0 < limit < math.inf):
        return None
    return ControlLaw(before=levels, limit=limit, voltage_support=slope, component=component)


def within_limit(active: float, reactive: float) -> tuple[float, float]:
    """Holds two currents, each a share of the limit, so that their vector sum is within it.

    Reactive current comes first. A hair is left, so that rounding cannot pass the limit.

    >>> [round(share, 3) for share in within_limit(1.0, 0.6)]
    [0.8, 0.6]
    """
    most = 1 - 1e-4
    if abs(reactive) > most:
        reactive = math.copysign(most, reactive)
    return min(max(active, 0.0), math.sqrt(most * most - reactive * reactive)), reactive
