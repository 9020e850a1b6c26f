"""The detector of a control loop that oscillates about an unchanged level."""

from dataclasses import dataclass, field

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.models.signal.zigzag import MOVES, Zigzag
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm, Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import ROW, Conditions, Signals

WITHIN = int(1.5 * NS)
LEAST_SHARE = 0.04
DEVIATIONS = 8
"""About three times the swing of a tracker that hunted in the baseline too."""
LEAST_OUTPUT = 0.3
"""In poorer light an inverter may start and stop."""
_VOLTAGE = ROW["v_pv"]


@dataclass
class HuntingState(State, wire="HuntingState"):
    zigzag: Zigzag = field(default_factory=Zigzag)
    version: int | None = None
    size: float = 0.0
    """The volts that count as a move, by that version of the model."""


class Hunting(Detector[HuntingState]):
    """Finds an array voltage that swings back and forth faster than any cloud can make it."""

    name = "hunting"
    inputs = ("filter", "weather")
    feedback = ("registry",)
    state = HuntingState

    def applies(self, layout: Layout) -> bool:
        return layout.fast and layout.has_any("v_pv")

    def step(
        self,
        state: HuntingState,
        tick: Tick,
        signals: Signals | None,
        conditions: Conditions | None,
        registry: Commission | None,
    ) -> Finding | None:
        model = registry.model if registry else None
        if model is None or starts_afresh(tick):
            state.zigzag, state.version = Zigzag(), None
            return None
        if signals is None or conditions is None or conditions.output < LEAST_OUTPUT:
            return None
        if model.version != state.version:
            sizes = (
                max(LEAST_SHARE * abs(point.centre[_VOLTAGE]), DEVIATIONS * point.spread[_VOLTAGE])
                for point in model.commissioned
            )
            state.version, state.size = model.version, float(max(sizes))
        state.zigzag.update(signals.times, signals.values[_VOLTAGE], state.size)
        moves = [at for at in state.zigzag.moves.tolist() if at > tick.end - WITHIN]
        count, alarms = float(len(moves)), []
        if count == MOVES:
            at, signal = max(moves[-1], tick.start), "v_pv swings in 1.5 s"
            alarms.append(
                Alarm(
                    since=moves[0],
                    at=at,
                    signal=signal,
                    value=count,
                    limit=MOVES - 1,
                    component="controller",
                )
            )
        return Finding(statistics={"swings": (count, count, MOVES - 1.0)}, alarms=tuple(alarms))
