"""The faults that can be injected, how hard, and when."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from pvsentry.models.simulator.design import STEP_RATE
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.kinds import COMPONENT_OF, Component, Kind


class FaultType(NamedTuple):
    kind: Kind
    severity: float
    """The default: the paper's, where a paper gives one."""
    bounds: tuple[float, float]
    meaning: str
    phase: str | None = None
    """The default phase, for a fault that has one."""
    extent: bool = False
    component: Component | None = None
    """For a fault that no kind names."""


_SHORT = (0.0, 1e6)
_DRAW = "the share of rated power that the resistance would take at v_mp"
_DEPTH = "the share of voltage lost"

_GROWTH_STEPS = 40

FAULT_TYPES: dict[str, FaultType] = {
    "shading": FaultType("shading", 0.15, (0, 1), "the share of light lost", extent=True),
    "open_string": FaultType("open_circuit", 0.15, (0, 1), "the share of strings lost"),
    "open_array": FaultType("open_circuit", 1.0, (1, 1), "the whole array"),
    # 1 Ω and 0.1 mΩ on the `gllr` plant, and 60 Ω on the `regression` plant.
    "line_line": FaultType("short_circuit", 0.7426, _SHORT, _DRAW, extent=True),
    "soft_short": FaultType("short_circuit", 0.03778, _SHORT, _DRAW, extent=True),
    "ground": FaultType("ground_fault", 7426.0, _SHORT, _DRAW, extent=True),
    "switch_open": FaultType("inverter_switch", 1.0, (0, 1), "the share of pulses lost", "a"),
    "switch_short": FaultType("inverter_switch", 1.0, (0, 1), "the share of off-time lost", "a"),
    "outage": FaultType("outage", 1.0, (1, 1), "the whole inverter"),
    "controller_gain": FaultType("controller_gain", 0.2, (-2, 0.95), "the share of gain lost"),
    "controller_time_constant": FaultType(
        "controller_time_constant", 0.2, (-0.8, 10), "the share added to the time constant"
    ),
    "sag": FaultType("grid_anomaly", 0.3, (0, 1), _DEPTH, "abc"),
    "sag_trip": FaultType("grid_anomaly", 0.3, (0, 1), _DEPTH, "abc"),
    "frequency": FaultType("grid_anomaly", 1.0, (-5, 5), "the shift in Hz"),
    "sensor_gain": FaultType("sensor_fault", 0.2, (-1, 2), "the share added to the reading", "a"),
    "sensor_stuck": FaultType(
        "sensor_fault", -0.3, (-1, 1), "the stuck reading, as a share of i_max", "a"
    ),
    "sensor_offset": FaultType(
        "sensor_fault", 0.05, (-1, 1), "the offset, as a share of i_max", "a"
    ),
    "dc_sensor_gain": FaultType(
        "sensor_fault", 0.05, (-0.9, 2), "the share added to i_pv's reading"
    ),
    "bridged_modules": FaultType(
        "short_circuit", 0.15, (0.01, 0.9), "the share of one string bridged"
    ),
    "earthed_pole": FaultType(
        "ground_fault", 1.0, (-1, 1), "the shift, as a share of half the link"
    ),
    "series_resistance": FaultType(
        "unknown", 0.1, (0, 1), "the share of v_mp that it drops at i_mp", component="array"
    ),
    "capacitor_ageing": FaultType(
        "unknown", 0.5, (0, 0.9), "the share of the link's capacitance lost", component="inverter"
    ),
}
"""The first type of each kind is that kind's default."""


@dataclass(frozen=True)
class Fault:
    """One fault. Times are in seconds, and what is left as None takes its type's default."""

    type: str
    """A key of `FAULT_TYPES`."""
    onset: float
    end: float | None = None
    severity: float | None = None
    intermittence: tuple[float, float] | None = None
    """The time for which it acts, and the pause before it acts again."""
    phase: str | None = None
    """a, b or c. A sag may name several: `ab`."""
    switch: str | None = None
    """`upper` or `lower`."""
    extent: float | None = None
    """The share of each string in deep shadow (default: the severity), or the share of one string
    that a short bridges (default: all of it, and so the whole array)."""
    growth: float = 0.0
    """The time over which the severity grows from nothing."""

    def __post_init__(self) -> None:
        if self.type not in FAULT_TYPES:
            raise InputError(f"There is no fault {self.type!r}. Choose {', '.join(FAULT_TYPES)}.")
        usual = FAULT_TYPES[self.type]
        defaults = {
            "severity": usual.severity,
            "phase": usual.phase,
            "switch": "upper" if usual.kind == "inverter_switch" else None,
        }
        for name, default in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
            elif default is None:
                raise InputError(f"The fault {self.type} has no {name}. Leave it out.")
        self._check(usual)

    def _check(self, usual: FaultType) -> None:
        low, high = usual.bounds
        if not low <= self.size <= high:
            span = f"from {low:g} to {high:g}" if low < high else f"of {low:g}, or none"
            raise InputError(f"For {self.type}, give a severity {span}: it is {usual.meaning}.")
        if not 0 <= self.onset < math.inf:
            raise InputError(f"The onset is {self.onset} s. Give a time of 0 s or later.")
        if self.end is not None and not self.onset < self.end < math.inf:
            raise InputError(f"The fault ends at {self.end:g} s. Give an end after its onset.")
        if not 0 <= self.growth < math.inf or (self.growth and not low <= 0 <= high):
            raise InputError(f"The fault {self.type} cannot grow over {self.growth:g} s.")
        if self.intermittence and not all(1e-3 <= time < math.inf for time in self.intermittence):
            raise InputError("An intermittent fault must act and pause for at least 1 ms each.")
        phases = ["a", "b", "c"] + (["ab", "ac", "bc", "abc"] if usual.phase == "abc" else [])
        if self.phase is not None and self.phase not in phases:
            raise InputError(f"For {self.type}, give one of the phases {', '.join(phases)}.")
        if self.switch not in (None, "upper", "lower"):
            raise InputError(f"There is no switch {self.switch!r}. Give upper or lower.")
        if self.extent is not None and not usual.extent:
            raise InputError(f"The fault {self.type} has no extent. Leave it out.")
        if self.extent is not None and not 0 <= self.extent <= 1:
            raise InputError(f"The extent is {self.extent:g}. Give a share from 0 to 1.")

    @property
    def kind(self) -> Kind:
        return FAULT_TYPES[self.type].kind

    @property
    def component(self) -> Component:
        return FAULT_TYPES[self.type].component or COMPONENT_OF[self.kind]

    @property
    def changes_curve(self) -> bool:
        """The first fault to earth of an isolated system carries no current."""
        return self.component == "array" and self.type != "earthed_pole"

    @property
    def size(self) -> float:
        """The severity, typed as the number that it always is."""
        return FAULT_TYPES[self.type].severity if self.severity is None else self.severity

    @property
    def reach(self) -> float | None:
        """The extent or its default, which follows the severity through `dataclasses.replace`."""
        if self.extent is not None or not FAULT_TYPES[self.type].extent:
            return self.extent
        return self.size if self.type == "shading" else 1.0

    def state_at(self, step: int) -> tuple[bool, float]:
        """Whether the fault acts at `step`, and the step at which that next changes."""
        onset = round(self.onset * STEP_RATE)
        end = math.inf if self.end is None else round(self.end * STEP_RATE)
        if step < onset:
            return False, onset
        if step >= end:
            return False, math.inf
        if step - onset < self._growth_step * (_GROWTH_STEPS - 1):
            end = min(end, step + self._growth_step - (step - onset) % self._growth_step)
        if self.intermittence is None:
            return True, end
        acts, pauses = (round(time * STEP_RATE) for time in self.intermittence)
        into = (step - onset) % (acts + pauses)
        if into < acts:
            return True, min(step - into + acts, end)
        return False, step - into + acts + pauses

    def grown(self, step: int) -> "Fault":
        """The fault as it stands at `step`. It grows by steps too small to be seen as such."""
        if not self._growth_step:
            return self
        taken = min((step - round(self.onset * STEP_RATE)) // self._growth_step + 1, _GROWTH_STEPS)
        return replace(self, severity=self.size * taken / _GROWTH_STEPS, growth=0.0)

    @property
    def _growth_step(self) -> int:
        return round(self.growth * STEP_RATE / _GROWTH_STEPS)

    def spans(self, duration: float) -> list[tuple[float, float]]:
        """The times within `duration` from and until which the fault acts."""
        spans, step, last = [], 0, round(duration * STEP_RATE)
        while step < last:
            acts, change = replace(self, growth=0.0).state_at(step)
            until = int(min(change, last))
            if acts:
                spans.append((step / STEP_RATE, until / STEP_RATE))
            step = until
        return spans


def paper_fault(kind: str, onset: float) -> Fault:
    """The papers' fault of a kind of `schemas.kinds`."""
    for name, usual in FAULT_TYPES.items():
        if usual.kind == kind != "unknown":
            return Fault(name, onset, intermittence=(0.5, 0.5) if name == "sag" else None)
    kinds = dict.fromkeys(usual.kind for usual in FAULT_TYPES.values() if not usual.component)
    raise InputError(f"There is no kind of fault {kind!r}. Choose {', '.join(kinds)}.")
