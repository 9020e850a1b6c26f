"""What it means when a signal at rest has moved."""

import math
from typing import Any

from pvsentry.models.detection.residuals import BALANCE, LIGHT, NOISE, OFFSET, RIPPLE, VOLTAGE

_GRAVE = -0.5
"""No sensor drifts this far. The power is really not arriving."""


def name_drift(row: int, share: float) -> dict[str, Any]:
    """The kind, component, confidence, cause and detail for a row of the residuals."""
    size = f"{abs(100 * math.expm1(share)):.0f} %"
    if row == BALANCE and share < _GRAVE:
        return _named("unknown", "inverter", 0.6, f"{size} of the DC power does not reach the grid")
    if row == BALANCE and share > 0:
        return _named(
            "sensor_fault", "sensor", 0.85, f"AC power reads {size} high for the DC power"
        )
    if row == BALANCE:
        detail = f"AC power reads {size} low for the DC power: a sensor, or else a real loss"
        return _named("sensor_fault", "sensor", 0.7, detail)
    if row == RIPPLE:
        detail = f"the DC link's ripple has grown by {size}, as when its capacitors age"
        return _named("unknown", "inverter", 0.8, detail, "capacitor")
    if row == LIGHT:
        detail = f"{size} of the current for this light has gone, by degrees"
        return _named("shading", "array", 0.65, detail)
    if row == VOLTAGE:
        detail = f"the voltage has sunk by {size}, as when a joint's resistance grows"
        return _named("unknown", "array", 0.8, detail, "series_resistance")
    if row == NOISE:
        detail = "the array's current has become noisy, as from an arc or a failing sensor"
        return _named("unknown", "array", 0.5, detail)
    what = "have an offset" if row == OFFSET else "no longer sum to zero"
    return _named("sensor_fault", "sensor", 0.8, f"the readings of the phase currents {what}")


def _named(
    kind: str, component: str, confidence: float, detail: str, cause: str | None = None
) -> dict[str, Any]:
    return {
        "kind": kind,
        "component": component,
        "confidence": confidence,
        "detail": detail,
        "cause": cause,
    }
