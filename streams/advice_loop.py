"""Closes the loop from the chain's advice to a simulated inverter, and scores the outcome."""

import math
from typing import NamedTuple

import numpy as np

from pvsentry.agents.advisor import Advisor
from pvsentry.models.plant import Samples, Scenario, Simulation
from pvsentry.schemas.advice import Advisories
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.commands import Configure
from pvsentry.schemas.settings import Plant, Settings
from pvsentry.streams.advice_training import frame_of
from pvsentry.streams.embedded import Pipeline

TRUE_CURRENTS = ("true_i_a", "true_i_b", "true_i_c")
BAND = 0.05
"""The power has settled once it stays this share of the rated power from a healthy twin's."""


class Outcome(NamedTuple):
    peak: float
    """The greatest current in any phase from the onset on, as a share of the limit."""
    peak_on_clearing: float
    link: float
    """The DC link's greatest voltage from the onset on, as a share of the healthy twin's."""
    settling: float
    """Seconds from the clearing."""
    energy: float
    """Delivered from the onset on, as a share of the healthy twin's."""


def follow_advice(scenario: Scenario, frame: float = 0.1) -> tuple[Samples, float | None]:
    """The run, and when advice first came. A frame's set-points hold through the next frame."""
    simulation, pipeline = Simulation(scenario, TRUE_CURRENTS), Pipeline()
    rating = Plant(rated_current=scenario.plant.i_max / math.sqrt(2))
    pipeline.command(Configure(settings=Settings(plant=rating)))
    pieces, first = [], None
    orders: tuple[float, ...] = ()
    for _ in range(round(scenario.duration / frame)):
        pieces.append(simulation.advance(frame, *orders))
        events = {agent: event for agent, _, event in pipeline.feed(frame_of(pieces[-1]))}
        orders = ()
        if isinstance(advisories := events[Advisor.name], Advisories):
            for advice in advisories.by_subject.values():
                if points := advice.set_points:
                    orders = points.active_current, points.reactive_current
                    first = first or simulation.time
    times = np.concatenate([piece.times for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces], axis=1)
    return Samples(times, simulation.channels, values), first


def score(scenario: Scenario, run: Samples, healthy: Samples) -> Outcome:
    """Of a scenario with one fault that ends. The runs need the channels TRUE_CURRENTS."""
    plant, (fault,) = scenario.plant, scenario.faults
    assert fault.end is not None
    onset, end = (round(time * scenario.rate) for time in (fault.onset, fault.end))
    current = np.abs([run[name] for name in TRUE_CURRENTS[: plant.phases]]).max(axis=0)
    power, due = delivered(run), delivered(healthy)
    cycle = round(scenario.rate / plant.frequency)
    total = np.cumsum(power - due)
    away = np.abs(total[end:] - total[end - cycle : -cycle]) / cycle > BAND * plant.p_rated
    return Outcome(
        peak=current[onset:].max() / plant.i_max,
        peak_on_clearing=current[end:].max() / plant.i_max,
        link=run["v_dc"][onset:].max() / healthy["v_dc"][onset:].max(),
        settling=np.flatnonzero(away).max(initial=0) / scenario.rate,
        energy=power[onset:].sum() / due[onset:].sum(),
    )


def delivered(run: Samples) -> Floats:
    """The power into the grid at each sample."""
    phases = [phase for phase in "abc" if f"v_{phase}" in run.channels]
    return np.sum([run[f"true_i_{phase}"] * run[f"v_{phase}"] for phase in phases], axis=0)
