"""Runs the detectors on plants and severities outside the training set, to test a classifier."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvsentry.models.diagnosis.features import Measures, measure
from pvsentry.models.diagnosis.window import AGES, cut
from pvsentry.models.plant import record
from pvsentry.schemas.durations import NS
from pvsentry.schemas.findings import Episode, Verdict
from pvsentry.schemas.kinds import Kind
from pvsentry.schemas.signals import Signals
from pvsentry.streams.blocks import Block
from pvsentry.streams.embedded import Pipeline
from pvsentry.streams.framing import Framer
from pvsentry.training.scenarios import draw
from pvsentry.training.simulated import as_frame, signals_of, with_recorded_pmu

FIRST_SEED = 1_000_000
"""No training recording has a seed this high."""
ONSET, DURATION = 6.5, 9.6


class Trial(NamedTuple):
    kind: Kind
    mode: str
    earlier: Measures
    """A window that ends before the fault."""
    measures: Measures | None
    """From the onset that the detectors gave; None if they missed the fault."""
    named: Kind
    """What the detectors called it."""


def trial(number: int, wide: bool) -> Trial | None:
    """Waveforms for an even number, and 100 Hz for an odd one. None if no fault was drawn."""
    scenario = draw(FIRST_SEED + number, ONSET, DURATION, wide=wide, held_out=True)
    if not scenario.faults:
        return None
    samples = record(scenario)
    if number % 2:
        samples = with_recorded_pmu(samples, signals_of(as_frame(samples)), number % 100)
    pipeline, framer, pieces = Pipeline(), Framer("simulated", "unit"), []
    episode: Episode | None = None
    for frame in framer.push(Block(None, samples.times, samples.channels, samples.values, True)):
        for agent, _, event in pipeline.feed(frame):
            if agent == "filter" and isinstance(event, Signals):
                pieces.append(event)
            elif isinstance(event, Verdict):
                episode = next((e for e in event.episodes if e.detected_at > ONSET * NS), episode)
    earlier = _measured(pieces, round((ONSET - AGES[-1] - 0.2) * NS))
    return Trial(
        scenario.faults[0].kind,
        scenario.mode,
        earlier,
        _measured(pieces, episode.started_at) if episode else None,
        episode.kind if episode else "unknown",
    )


def _measured(pieces: Sequence[Signals], onset: int) -> Measures:
    times = np.concatenate([piece.times for piece in pieces])
    values = np.hstack([piece.values for piece in pieces])
    window = cut(times, values, pieces[0].step, onset, AGES[-1])
    assert window
    return measure(window)
