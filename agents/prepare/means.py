"""Means over fifths of a second, which fast streams and those polled over Modbus have in common."""

from dataclasses import dataclass, field

from pvsentry.agents.base import Agent
from pvsentry.models.detection.tracking import Tracking
from pvsentry.models.signal.means import BlockMeans, block_length
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.means import Means


@dataclass
class AveragerState(State, wire="AveragerState"):
    layout: Layout | None = None
    blocks: BlockMeans | None = None
    tracking: Tracking = field(default_factory=Tracking)


class Averager(Agent[AveragerState, Means]):
    """Averages over whole cycles, and measures the slope of the I-V curve from the tracker."""

    name = "means"
    inputs = ("intake",)
    state = AveragerState
    output = Means

    def applies(self, layout: Layout) -> bool:
        return layout.fast or layout.polled

    def step(self, state: AveragerState, tick: Tick, samples: Samples) -> Means | None:
        layout = tick.layout
        assert layout
        if state.blocks is None or (layout is not state.layout and layout != state.layout):
            state.layout, state.blocks = layout, BlockMeans.start(layout.channels, layout.step)
        times, known, values = state.blocks.take(samples.times, samples.values)
        if not len(times):
            return None
        step = block_length(layout.step)
        state.tracking.fill(values, step)
        return Means(times=times, known=known, values=values, step=step)
