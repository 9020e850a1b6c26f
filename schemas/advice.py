"""What to do about a fault."""

from typing import Literal

from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Component

Severity = Literal["critical", "major", "minor"]


class SetPoints(Event):
    """Currents for the inverter, in peak amperes a phase. Their vector sum is within its limit."""

    active_current: float
    reactive_current: float
    """Positive raises the grid's voltage: the current lags it, as from a capacitor bank."""


class ControlLaw(Event):
    """What an inverter needs to work out set-points between frames, from its own measurements."""

    before: tuple[float, float, float, float, float, float]
    """DC, active and reactive power; the link's voltage; the peak AC current and voltage."""
    limit: float
    """In peak amperes a phase."""
    voltage_support: float
    component: Component | None


class Advice(Event):
    severity: Severity
    power_lost: float | None
    """In W now, or at its greatest once the fault has ended; None if the stream cannot tell."""
    energy_lost: float | None
    """In Wh since the fault began; None if the stream cannot tell."""
    check_first: str
    set_points: SetPoints | None
    """None while there is nothing to correct, on slow telemetry, and without AC measurements."""
    law: ControlLaw | None = None
    """Stands while the fault is open, on a stream that shows both sides of the inverter."""


class Advisories(Event, wire="Advisories"):
    """Advice on each episode that is open, or that ended in this frame."""

    by_subject: dict[str, Advice]
