"""The faults that an incident can name, and the part that each belongs to."""

from typing import Literal

Component = Literal["array", "inverter", "controller", "grid", "sensor"]
Kind = Literal[
    "shading",
    "open_circuit",
    "short_circuit",
    "ground_fault",
    "inverter_switch",
    "outage",
    "controller_gain",
    "controller_time_constant",
    "grid_anomaly",
    "sensor_fault",
    "unknown",
]

Cause = str
"""Says more than the kind, such as `snow` or `no_data`. Later releases may add causes."""

COMPONENT_OF: dict[Kind, Component] = {
    "shading": "array",
    "open_circuit": "array",
    "short_circuit": "array",
    "ground_fault": "array",
    "inverter_switch": "inverter",
    "outage": "inverter",
    "controller_gain": "controller",
    "controller_time_constant": "controller",
    "grid_anomaly": "grid",
    "sensor_fault": "sensor",
}
