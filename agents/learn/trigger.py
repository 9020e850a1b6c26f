"""The adaptation trigger (Bakdi et al., eqs. 31 and 32)."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pvsentry.agents.at_rest import watches_rest
from pvsentry.agents.base import Agent
from pvsentry.models.detection.learning import resolution
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Adaptation, Finding, Scores, Verdict
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import Conditions

INDICES = ("D1", "D7", "T²", "SPE")
"""The paper watches D1 alone, which misses a drift at right angles to the first component."""
MOVED = 3.0
"""The resolutions by which a variable's level must have left the model, if AD is not used."""


@dataclass
class TriggerState(State, wire="TriggerState"):
    version: int | None = None
    durations: list[float] = field(default_factory=list)
    shares: list[list[float]] = field(default_factory=list)
    """For each frame of the window, each index's mean as a share of its limit."""
    index: float = 0.0


class Trigger(Agent[TriggerState, Adaptation]):
    """Asks for a new model when the operating point has moved, with no fault."""

    name = "trigger"
    inputs = ("projector", "kld", "arbiter", "weather")
    feedback = ("registry",)
    state = TriggerState
    output = Adaptation

    def step(
        self,
        state: TriggerState,
        tick: Tick,
        scores: Scores | None,
        divergences: Finding | None,
        verdict: Verdict,
        conditions: Conditions | None,
        registry: Commission | None,
    ) -> Adaptation | None:
        if scores is None or divergences is None or registry is None or registry.model is None:
            return None
        model, settings = registry.model, tick.settings.adaptation
        if watches_rest(tick):
            return _by_levels(tick, model, verdict, conditions) if conditions else None
        if model.version != state.version:  # AD starts afresh, or it would fire for ever.
            state.version, state.durations, state.shares, state.index = model.version, [], [], 0.0
        limit = model.densities[0].limit
        condition: Literal["fault", "normal", "update"] = "normal"
        if verdict.episodes or verdict.suspect:
            condition = "fault"
        elif "D1" in divergences.statistics:
            found = divergences.statistics | scores.statistics
            state.shares.append([found[n][1] / found[n][2] if n in found else 0.0 for n in INDICES])
            state.durations.append(len(scores.times) * scores.step)
            while sum(state.durations[1:]) >= settings.window:
                del state.durations[0], state.shares[0]
            means = [sum(index) / len(index) for index in zip(*state.shares, strict=True)]
            state.index = means[0] * limit
            drift = means[0] if settings.rule == "paper" else max(means)
            if drift > settings.share and sum(state.durations) >= settings.window:
                condition = "update"
        return Adaptation(
            condition=condition,
            index=state.index,
            limit=limit * settings.share,
            model_version=model.version,
        )


def _by_levels(tick: Tick, model: Model, verdict: Verdict, conditions: Conditions) -> Adaptation:
    """The divergences are of signals at rest then, which do not show the operating point."""
    projection = model.projection
    least = resolution(projection.mean[:, None], projection.rows, calibrated=True)
    away = np.abs(conditions.level[projection.rows] - projection.mean) / least
    index = float(np.fmax.reduce(away, initial=0.0))
    condition: Literal["fault", "normal", "update"] = "normal"
    if verdict.episodes or verdict.suspect:
        condition = "fault"
    elif index > MOVED and tick.end - model.learned_until > tick.settings.adaptation.window * NS:
        condition = "update"
    return Adaptation(condition=condition, index=index, limit=MOVED, model_version=model.version)
