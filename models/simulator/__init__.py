"""An averaged, closed-loop, seeded model of a grid-connected PV plant. See docs/simulator.md."""

from pvsentry.models.simulator.design import Module, Plant
from pvsentry.models.simulator.faults import FAULT_TYPES, Fault, paper_fault
from pvsentry.models.simulator.presets import PRESETS, random_plant
from pvsentry.models.simulator.routine import ordinary_plant, routine_control
from pvsentry.models.simulator.scenario import Profile, Scenario
from pvsentry.models.simulator.simulation import (
    EXTRAS,
    SimulatedSamples,
    Simulation,
    record,
    simulate,
)
from pvsentry.models.simulator.trouble import healthy_trouble

__all__ = [
    "EXTRAS",
    "FAULT_TYPES",
    "PRESETS",
    "Fault",
    "Module",
    "Plant",
    "Profile",
    "Scenario",
    "SimulatedSamples",
    "Simulation",
    "healthy_trouble",
    "ordinary_plant",
    "paper_fault",
    "random_plant",
    "record",
    "routine_control",
    "simulate",
]
