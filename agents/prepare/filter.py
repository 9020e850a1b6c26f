"""The exponential window, then thinning (Bakdi et al., eq. 5)."""

import math
from dataclasses import dataclass, field

from pvsentry.agents.base import Agent
from pvsentry.models.signal.windows import Tail, count, exponential_weights, smooth, thin
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.signals import ROW, Signals


@dataclass
class FilterState(State, wire="FilterState"):
    tail: Tail = field(default_factory=Tail)
    wait: int = 0


class Filter(Agent[FilterState, Signals]):
    """Smooths the signals with an exponential window, and thins them."""

    name = "filter"
    inputs = ("pmu",)
    state = FilterState
    output = Signals

    def step(self, state: FilterState, tick: Tick, signals: Signals | None) -> Signals | None:
        if signals is None:
            return None
        settings, tail = tick.settings.filter, state.tail
        ratio = math.exp(min(signals.step / settings.time_constant, 100))
        weights = exponential_weights(ratio, count(settings.window, signals.step))
        every = count(1 / settings.rate, signals.step)
        first = tail.extend(signals.times, signals.values, len(weights))
        ends, state.wait = thin(first, len(tail), state.wait, every)
        if not len(ends):
            return None
        return Signals(
            times=tail.times[ends],
            values=smooth(tail.values, ends, weights, ROW["i_angle"]),
            step=every * signals.step,
            nominal_frequency=signals.nominal_frequency,
        )
