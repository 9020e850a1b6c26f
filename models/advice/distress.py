"""What the measurements alone say of a fault's urgency, whatever it is called."""

from typing import Literal

from pvsentry.models.advice.levels import Level

Distress = Literal["overcurrent", "link", "power_gone"]

OVERCURRENT = 2.5
"""Times the current that the DC power explains."""
LINK_COLLAPSE, LINK_OVERVOLTAGE = 0.5, 1.3
GONE = 0.1
"""Shares of the level before."""


def distress(before: Level, now: Level) -> Distress | None:
    """The gravest sign of danger in a change between two levels that lie seconds apart."""
    explained = before.current * (max(now.p_dc / before.p_dc, 1.0) if before.p_dc > 0 else 1.0)
    # In a sag the inverter raises its current on purpose.
    if now.current > OVERCURRENT * explained > 0 and not now.voltage < 0.9 * before.voltage:
        return "overcurrent"
    if now.v_dc < LINK_COLLAPSE * before.v_dc or now.v_dc > LINK_OVERVOLTAGE * before.v_dc > 0:
        return "link"
    if now.limited > 0.5 and not before.limited > 0.5:
        return None
    if now.current < GONE * before.current or now.p_dc < GONE * before.p_dc:
        return "power_gone"
    return None
