"""An averaged, closed-loop, seeded model of a grid-connected PV plant. See docs/simulator.md."""

from pvsentry.models.plant.design import Module, Plant
from pvsentry.models.plant.faults import FAULT_TYPES, Fault, paper_fault
from pvsentry.models.plant.presets import PRESETS, random_plant
from pvsentry.models.plant.scenario import Profile, Scenario
from pvsentry.models.plant.simulation import EXTRAS, Samples, Simulation, record, simulate
from pvsentry.models.plant.trouble import healthy_trouble

__all__ = [
    "EXTRAS",
    "FAULT_TYPES",
    "PRESETS",
    "Fault",
    "Module",
    "Plant",
    "Profile",
    "Samples",
    "Scenario",
    "Simulation",
    "healthy_trouble",
    "paper_fault",
    "random_plant",
    "record",
    "simulate",
]
