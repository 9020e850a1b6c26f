"""What state the plant is in. Whether it is faulty is another agent's question."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import Agent
from pvsentry.models.signal.windows import Tail, count, frozen_rows, recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO, Tick
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import ROW, Conditions, Signals, rows

OUTSIDE = {"i_pv": 0.02, "v_pv": 0.007, "i_mag": 0.02, "v_mag": 0.007, "v_freq": 0.0008}
"""The variables that the sky and the grid move, and the share by which each counts as moved."""
IDLE_BELOW = 0.1
FROZEN_AFTER = 0.5
LONGEST_SWING = 2.2
_CURRENTS = rows("i_pv", "i_mag")
_MOVES = [(ROW[name], share) for name, share in OUTSIDE.items()]
_KEPT = np.array(rows(*VARIABLES))


@dataclass
class OperatingPointState(State, wire="WeatherState"):
    tail: Tail = field(default_factory=Tail)
    scale: list[float] = field(default_factory=list)
    """Empty until there is a model."""
    anchor: list[float] = field(default_factory=list)
    """The levels when the operating point last moved."""
    frozen: int = 0
    step: float = 0.0
    limited: bool | None = None
    producing_since: int | None = None
    steady_since: int = LONG_AGO
    mode_changed_at: int | None = None


class OperatingPoint(Agent[OperatingPointState, Conditions]):
    """Says whether the unit is producing, and since when its operating point has been steady."""

    name = "weather"
    inputs = ("filter",)
    feedback = ("registry",)
    state = OperatingPointState
    output = Conditions

    def step(
        self,
        state: OperatingPointState,
        tick: Tick,
        signals: Signals | None,
        registry: Commission | None,
    ) -> Conditions | None:
        if signals is None:
            return None
        limited = signals.values[ROW["limited"], -1]
        if limited == limited:
            if state.limited is not None and state.limited != (limited > 0.5):
                state.mode_changed_at = state.steady_since = tick.start
            state.limited = bool(limited > 0.5)
        conditions = None
        if registry is None or registry.model is None:
            state.scale = []
        elif len(state.tail):
            # Before this frame is taken in, so that no decision rests on a later sample.
            conditions = _assess(state, tick, registry.model, signals.step)
        variables = signals.values[: len(VARIABLES)]
        keep = count(LONGEST_SWING, signals.step)
        state.tail.extend_evenly(signals.times, variables, signals.step, keep)
        return conditions


def _assess(state: OperatingPointState, tick: Tick, model: Model, step: float) -> Conditions:
    means: Floats = recent_means(state.tail.values, count(model.step_noise.period, step))
    level = means.tolist()
    frozen = frozen_rows(state.tail.values, len(VARIABLES), count(FROZEN_AFTER, step))
    if not state.scale:
        centres = np.abs([point.centre[_KEPT] for point in model.commissioned])
        state.scale = np.nan_to_num(np.fmax.reduce(centres)).tolist()
        state.anchor, state.frozen, state.producing_since = level, frozen, LONG_AGO
        state.step = step
    scale = state.scale = [
        abs(now) if abs(now) > most else most for now, most in zip(level, state.scale, strict=True)
    ]
    moved = frozen != state.frozen or step != state.step
    for row, share in _MOVES:
        moved |= abs(level[row] - state.anchor[row]) > share * max(abs(level[row]), scale[row] / 2)
    moved |= any((now != now) != (was != was) for now, was in zip(level, state.anchor, strict=True))
    if moved:
        state.anchor, state.frozen, state.step, state.steady_since = level, frozen, step, tick.start
    known = [abs(level[r]) / scale[r] for r in _CURRENTS if scale[r] > 0 and level[r] == level[r]]
    output = max(known, default=1.0)
    if output < IDLE_BELOW:
        state.producing_since, state.steady_since = None, tick.start
    elif known and state.producing_since is None:
        state.producing_since = tick.start
    return Conditions(
        level=means,
        scale=np.array(scale),
        output=output,
        frozen=tuple(name for row, name in enumerate(VARIABLES) if frozen >> row & 1),
        producing_since=state.producing_since,
        steady_since=state.steady_since,
        limited=state.limited,
        mode_changed_at=state.mode_changed_at,
    )
