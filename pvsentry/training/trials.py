"""Monitors plants and severities outside the training set, to test a classifier."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvsentry.models.diagnosis.window import AGES, Window, cut
from pvsentry.models.simulator import Scenario, record
from pvsentry.schemas.durations import NS
from pvsentry.schemas.incidents import Incident, Revisions
from pvsentry.schemas.signals import Signals
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.framing import Framer
from pvsentry.streams.runtime.stage import Emission
from pvsentry.training.scenarios import draw
from pvsentry.training.simulated import as_frame, signals_of, with_recorded_pmu

FIRST_SEED = 1_000_000
"""No training recording has a seed this high."""
ONSET, DURATION = 6.5, 9.6


class ClassifierTrial(NamedTuple):
    scenario: Scenario
    earlier: Window
    """A window that ends before the fault."""
    incident: Incident | None
    """None if the detectors missed the fault."""
    window: Window | None
    """From the onset that the detectors gave."""


def trial(number: int, wide: bool) -> ClassifierTrial | None:
    """Waveforms for an even number, and 100 Hz for an odd one. None if no fault was drawn."""
    scenario = draw(FIRST_SEED + number, ONSET, DURATION, wide=wide, held_out=True)
    if not scenario.faults:
        return None
    pieces: list[Signals] = []
    incidents: dict[str, Incident] = {}
    for agent, _, event in monitor(scenario, slow=bool(number % 2)):
        if agent == "filter" and isinstance(event, Signals):
            pieces.append(event)
        elif isinstance(event, Revisions):
            incidents |= {incident.id: incident for incident in event.incidents}
    found = next((i for i in incidents.values() if i.detected_at.timestamp() > ONSET), None)
    window = _cut(pieces, found.started_at.timestamp()) if found else None
    return ClassifierTrial(scenario, _cut(pieces, ONSET - AGES[-1] - 0.2), found, window)


def monitor(scenario: Scenario, slow: bool) -> list[Emission]:
    samples = record(scenario)
    if slow:
        samples = with_recorded_pmu(samples, signals_of(as_frame(samples)), scenario.seed % 100)
    pipeline, framer = Pipeline(), Framer("simulated", "unit")
    frames = framer.push(Block(None, samples.times, samples.channels, samples.values, True))
    return [emission for frame in frames for emission in pipeline.feed(frame)]


def _cut(pieces: Sequence[Signals], onset: float) -> Window:
    times = np.concatenate([piece.times for piece in pieces])
    values = np.hstack([piece.values for piece in pieces])
    window = cut(times, values, pieces[0].step, round(onset * NS), AGES[-1])
    assert window
    return window
