"""The signals at rest."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import Agent, starts_afresh
from pvsentry.agents.learn.registry import DEFAULT_BASELINE
from pvsentry.models.detection.learning import SHORTEST_BASELINE
from pvsentry.models.detection.residuals import RestReference, is_producing
from pvsentry.models.signal.phasor import is_waveform
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.commands import UseModel
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.means import MEAN, Means, Residuals

POLLED_BASELINE, SHORTEST_POLLED_BASELINE, LONGEST_POLLED_BASELINE = 120.0, 10.0, 600.0
"""Seconds. A longer baseline is meant for the detectors that learn from days."""
KEPT = 150
"""Of a longer baseline only so many blocks are kept, so that memory is bounded."""


@dataclass
class ResidualsState(State, wire="ResidualsState"):
    baseline: Tail = field(default_factory=Tail)
    started: int | None = None
    step: float = 0.0
    fitted: bool = False
    """Whether the user gave a model, and so expects no wait for a baseline."""
    reference: RestReference | None = None


class ResidualMaker(Agent[ResidualsState, Residuals]):
    """Takes weather and control out of the signals, so that what is left moves only in a fault."""

    name = "residuals"
    inputs = ("means",)
    state = ResidualsState
    output = Residuals

    def applies(self, layout: Layout) -> bool:
        return has_residuals(layout)

    def step(self, state: ResidualsState, tick: Tick, means: Means | None) -> Residuals | None:
        if starts_afresh(tick) or (means and means.step != state.step):
            state.baseline, state.started, state.reference = Tail(), None, None
        if starts_afresh(tick):
            state.fitted = any(isinstance(command, UseModel) for command in tick.commands)
        if means is None:
            return None
        state.step, first, scatter = means.step, 0, None
        if state.reference is None:
            first, scatter = _learn(state, tick, means)
        if (reference := state.reference) is None:
            return None
        times, values = means.times[first:], means.values
        values = np.ascontiguousarray(values[:, first:]) if first else values
        return Residuals(
            times=times,
            known=means.known[first:],
            values=reference.take(times, values, means.step),
            step=means.step,
            since=reference.since.copy(),
            shares=reference.smoothed[1].copy(),
            power=float(values[MEAN["p_dc"], -1]),
            baseline=scatter,
        )


def has_residuals(layout: Layout) -> bool:
    if layout.fast:
        return layout.has_any("i_pv", "i_mag") or (
            is_waveform(layout.step) and layout.has_any("i_a")
        )
    return layout.polled and layout.has_any("i_pv", "p_dc", "p_ac")


def baseline_length(given: float | None, layout: Layout, fitted: bool) -> float:
    """In seconds."""
    if layout.fast:
        return SHORTEST_BASELINE if fitted else max(given or DEFAULT_BASELINE, SHORTEST_BASELINE)
    length = POLLED_BASELINE if fitted or not given or given > LONGEST_POLLED_BASELINE else given
    return max(length, SHORTEST_POLLED_BASELINE)


def _learn(state: ResidualsState, tick: Tick, means: Means) -> tuple[int, Floats | None]:
    """Adds to the baseline, and learns it once it is whole. Returns the first block after it."""
    layout = tick.layout
    assert layout
    length = baseline_length(tick.settings.baseline, layout, state.fitted)
    keep = min(count(length, means.step), KEPT)
    if state.started is None:
        state.started = int(means.times[0]) - round(means.step * NS)
    first = int(np.searchsorted(means.times, state.started + round(length * NS), "right"))
    state.baseline.extend(means.times[:first], means.values[:, :first], keep)
    for column in range(first, len(means.times)):
        values = np.ascontiguousarray(state.baseline.values[:, -keep:])
        if len(state.baseline) >= 0.9 * keep and is_producing(values):
            apparent = not is_waveform(layout.step) and "p_ac" not in layout.channels
            state.reference, scatter = RestReference.learn(values, means.step, apparent)
            state.reference.since[:], state.baseline = means.times[column], Tail()
            return column, scatter
        block = slice(column, column + 1)
        state.baseline.extend(means.times[block], means.values[:, block], keep)
    return len(means.times), None
