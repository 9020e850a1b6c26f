"""How urgent a fault is, and what to check first."""

from pvsentry.schemas.advice import Severity
from pvsentry.schemas.kinds import Component, Kind

CRITICAL_LOSS, MAJOR_LOSS = 0.5, 0.1
"""Shares of the rated power."""
FIRE_RISKS: tuple[Kind, ...] = ("short_circuit", "ground_fault")
NEVER_MINOR: tuple[Kind, ...] = ("open_circuit", "inverter_switch", "outage")
"""A broken contact can arc, a failed switch strains the others, and an outage stays until fixed."""

_BY_KIND: dict[Kind, str] = {
    "shading": "Look at the modules for shade, snow or dirt, and clear what you can reach safely.",
    "open_circuit": (
        "Compare the strings' currents with a DC clamp meter, then isolate any string that carries "
        "none and check its fuse and connectors."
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
        "Compare the reading named in the evidence with a handheld meter, then check that "
        "sensor's wiring and supply."
    ),
}
_BY_COMPONENT: dict[Component | None, str] = {
    "array": (
        "Compare the strings' currents and voltages, and look over the odd one for shade, damage "
        "and heat marks."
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


def check_first(kind: Kind, component: Component | None) -> str:
    return _BY_KIND.get(kind) or _BY_COMPONENT[component]


def severity(kind: Kind, share_lost: float | None) -> Severity:
    """`share_lost` is of the rated power. A fault with neither a name nor a size is not minor."""
    if kind in FIRE_RISKS or (share_lost or 0) >= CRITICAL_LOSS:
        return "critical"
    unsized = share_lost is None and kind == "unknown"
    return "major" if unsized or kind in NEVER_MINOR or (share_lost or 0) >= MAJOR_LOSS else "minor"
