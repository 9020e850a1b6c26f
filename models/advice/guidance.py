"""How urgent a fault is, and what to check first."""

from pvsentry.models.advice.distress import Distress
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.kinds import Component, Kind

CRITICAL_LOSS, MAJOR_LOSS = 0.5, 0.1
"""Shares of the rated power."""
FIRE_RISKS: tuple[Kind, ...] = ("short_circuit", "ground_fault")
NEVER_MINOR: tuple[Kind, ...] = ("open_circuit", "inverter_switch", "outage")
"""A broken contact can arc, a failed switch strains the others, and an outage stays until fixed."""
SURE = 0.8
"""With less confidence than this, a fire risk is only suspected."""

_BY_KIND: dict[Kind, str] = {
    "shading": (
        "Look for shade, snow or dirt from a distance, and let no one touch the array until an "
        "electrician has ruled out a short and an earth fault."
    ),
    "open_circuit": (
        "Keep people off the array, and have an electrician rule out a short and an earth fault "
        "before finding the string that carries no current and checking its fuse and connectors."
    ),
    "short_circuit": (
        "Fire risk: have an electrician isolate the array now and look for burnt cables, "
        "connectors and junction boxes, treating the strings as live in daylight."
    ),
    "ground_fault": (
        "Fire and shock risk: shut the inverter down, keep people off the frames, and have an "
        "electrician test each string's insulation to earth before any reset."
    ),
    "inverter_switch": (
        "Read the inverter's fault log, and reduce its power or stop it until a technician has "
        "tested the bridge's switches and gate drivers."
    ),
    "outage": (
        "Read the inverter's status and fault log, then check its AC breaker and DC isolator, and "
        "find why it stopped before restarting it."
    ),
    "controller_gain": (
        "Compare the controller's loop gains with the commissioning record, and look for a recent "
        "change of settings or firmware."
    ),
    "controller_time_constant": (
        "Compare the controller's integral times and filter settings with the commissioning "
        "record, and look for a recent change of settings or firmware."
    ),
    "grid_anomaly": (
        "Check the voltage and frequency at the connection point and whether the other inverters "
        "saw the same, and call the grid operator if they did."
    ),
    "sensor_fault": (
        "Compare the reading named in the evidence with the inverter's own display or a "
        "neighbour's, then have that sensor's wiring and supply checked."
    ),
}
_BY_COMPONENT: dict[Component | None, str] = {
    "array": (
        "Keep people off the array, as a short or an earth fault is possible, and have an "
        "electrician test its insulation and compare the strings' currents and voltages."
    ),
    "inverter": "Read the inverter's fault log, and compare the currents of its phases.",
    "controller": (
        "Compare the controller's settings and firmware version with the commissioning record."
    ),
    "grid": _BY_KIND["grid_anomaly"],
    "sensor": _BY_KIND["sensor_fault"],
    None: (
        "Read the inverter's event log for the time of the incident, and compare the signals in "
        "the evidence with a neighbouring unit's."
    ),
}


_IN_DISTRESS = (
    "Stop the inverter from a safe distance, do not open or reset it, and have a technician test "
    "its bridge and DC link."
)


def check_first(
    kind: Kind, component: Component | None, confidence: float = 1.0, seen: Distress | None = None
) -> str:
    """The advice for an operator, in plain words. `confidence` is the diagnosis's, from 0 to 1."""
    if seen == "overcurrent" and kind not in FIRE_RISKS:
        return _IN_DISTRESS
    if kind in FIRE_RISKS and confidence < SURE:
        return _BY_COMPONENT["array"]
    return _BY_KIND.get(kind) or _BY_COMPONENT[component]


def severity(
    kind: Kind, share_lost: float | None, confidence: float = 1.0, seen: Distress | None = None
) -> Severity:
    """`share_lost` is of the rated power. A fault with neither a name nor a size is not minor.

    What was `seen` sets a floor. A doubtful name sets a ceiling, unless the loss bears it out.
    """
    lost = share_lost or 0
    burning = kind in FIRE_RISKS and (confidence >= SURE or lost >= MAJOR_LOSS)
    if burning or lost >= CRITICAL_LOSS or seen in ("overcurrent", "link"):
        return "critical"
    unsized = share_lost is None and kind == "unknown"
    grave = kind in NEVER_MINOR + FIRE_RISKS or seen is not None
    return "major" if unsized or grave or lost >= MAJOR_LOSS else "minor"
