"""Closes the loop from the chain's advice to a simulated inverter, and scores the outcome."""

import math
from typing import NamedTuple

import numpy as np

from pvsentry.agents.decide.advisor import Advisor, shipped_unit
from pvsentry.models.advice.follower import PERIOD, Follower
from pvsentry.models.simulator import Scenario, SimulatedSamples, Simulation
from pvsentry.schemas.advice import Advice, Advisories
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.commands import Configure
from pvsentry.schemas.settings import PlantSettings, Settings
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.training.advice import frame_of

FRAME = 0.1
TRUE_CURRENTS = ("true_i_a", "true_i_b", "true_i_c")
BAND = 0.05
"""The power has settled once it stays this share of the rated power from a healthy twin's."""


class Response(NamedTuple):
    peak: float
    """The greatest current in any phase from the onset on, as a share of the limit."""
    peak_on_clearing: float
    link: float
    """The DC link's greatest voltage from the onset on, as a share of the healthy twin's."""
    settling: float
    """Seconds from the clearing."""
    energy: float
    """Delivered from the onset on, as a share of the healthy twin's."""


def follow_advice(
    scenario: Scenario, held: bool = False, voltage_support: float | None = None
) -> tuple[SimulatedSamples, float | None]:
    """The run, and when set-points were first followed.

    The inverter evaluates the last frame's law, or if `held` keeps to that frame's set-points. The
    advisor is told the plant's current limit and, unless another is given, its voltage support.
    """
    plant, simulation, pipeline = scenario.plant, Simulation(scenario, TRUE_CURRENTS), Pipeline()
    slope = plant.voltage_support if voltage_support is None else voltage_support
    rating = PlantSettings(rated_current=plant.i_max / math.sqrt(2), voltage_support=slope)
    pipeline.command(Configure(settings=Settings(plant=rating)))
    follower = Follower(shipped_unit(), plant.frequency, scenario.rate)
    frames: list[SimulatedSamples] = []
    advice: Advice | None = None
    first, readings = None, np.empty((3 + 2 * plant.phases, 0))
    for _ in range(round(scenario.duration / FRAME)):
        steps = round(FRAME / PERIOD) if advice and not held else 1
        pieces = []
        for _ in range(steps):
            orders: tuple[float, ...] = ()
            if points := advice.set_points if advice and held else follower.step(advice, readings):
                orders = points.active_current, points.reactive_current
                first = first or simulation.time
            pieces.append(simulation.advance(FRAME / steps, *orders))
            newest = pieces[-1].values[: len(readings)]
            readings = np.hstack((readings[:, -round(FRAME * scenario.rate) :], newest))
        frames.append(_joined(pieces))
        events = {agent: event for agent, _, event in pipeline.feed(frame_of(frames[-1]))}
        said = events[Advisor.name]
        given = said.by_subject.values() if isinstance(said, Advisories) else ()
        advice = next((one for one in given if one.set_points or one.law), None)
    return _joined(frames), first


def _joined(pieces: list[SimulatedSamples]) -> SimulatedSamples:
    times = np.concatenate([piece.times for piece in pieces])
    return SimulatedSamples(
        times, pieces[0].channels, np.hstack([piece.values for piece in pieces])
    )


def score(scenario: Scenario, run: SimulatedSamples, healthy: SimulatedSamples) -> Response:
    """Of a scenario with one fault that ends. The runs need the channels TRUE_CURRENTS."""
    plant, (fault,) = scenario.plant, scenario.faults
    assert fault.end is not None
    onset, end = (round(time * scenario.rate) for time in (fault.onset, fault.end))
    current = np.abs([run[name] for name in TRUE_CURRENTS[: plant.phases]]).max(axis=0)
    power, due = delivered(run), delivered(healthy)
    cycle = round(scenario.rate / plant.frequency)
    total = np.cumsum(power - due)
    away = np.abs(total[end:] - total[end - cycle : -cycle]) / cycle > BAND * plant.p_rated
    return Response(
        peak=current[onset:].max() / plant.i_max,
        peak_on_clearing=current[end:].max() / plant.i_max,
        link=run["v_dc"][onset:].max() / healthy["v_dc"][onset:].max(),
        settling=np.flatnonzero(away).max(initial=0) / scenario.rate,
        energy=power[onset:].sum() / due[onset:].sum(),
    )


def delivered(run: SimulatedSamples) -> Floats:
    """The power into the grid at each sample."""
    phases = [phase for phase in "abc" if f"v_{phase}" in run.channels]
    return np.sum([run[f"true_i_{phase}"] * run[f"v_{phase}"] for phase in phases], axis=0)
