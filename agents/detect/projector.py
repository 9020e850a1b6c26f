"""The PCA projector."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.at_rest import RestAlarms, watches_rest
from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.agents.prepare.residuals import has_residuals
from pvsentry.models.detection.pca import fit_projection, project
from pvsentry.models.detection.residuals import LEVELS
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Scores
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.means import Residuals
from pvsentry.schemas.model import Commission, Projection
from pvsentry.schemas.signals import Signals

SIGMAS = 4.0
"""The limits at rest, in normal deviates: about five resolutions for one signal alone."""
_NO_TIMES, _NO_SCORES = np.empty(0, np.int64), np.empty((0, 0))


@dataclass
class ProjectorState(State, wire="ProjectorState"):
    tail: Tail = field(default_factory=Tail)
    version: int | None = None
    at_rest: Projection | None = None
    rest: RestAlarms | None = None


class Projector(Detector[ProjectorState]):
    """Finds faults that grow, by PCA of the signals at rest as commissioned: T² and SPE."""

    name = "projector"
    decisive = False
    inputs = ("filter", "residuals")
    feedback = ("registry",)
    state = ProjectorState
    output = Scores

    def applies(self, layout: Layout) -> bool:
        return super().applies(layout) or has_residuals(layout)

    def step(
        self,
        state: ProjectorState,
        tick: Tick,
        signals: Signals | None,
        residuals: Residuals | None,
        registry: Commission | None,
    ) -> Scores | None:
        if tick.commands and starts_afresh(tick):
            state.at_rest = state.rest = None
        if watches_rest(tick):
            return _watch_rest(state, tick, residuals)
        if signals is None:
            return None
        keep = count(tick.settings.kld.window, signals.step)
        first = state.tail.extend(signals.times, signals.values[: len(VARIABLES)], keep)
        if registry is None or (model := registry.model) is None:
            return None
        projection, window = model.projection, None
        if model.version != state.version:
            state.version = model.version
            window = project(projection, state.tail.values)[0][:, :first]
        scores, (t2, spe) = project(projection, signals.values)
        statistics, alarms = judge(
            signals.times, ("T²", t2, projection.t2_limit), ("SPE", spe, projection.spe_limit)
        )
        return Scores(
            statistics=statistics,
            alarms=alarms,
            times=signals.times,
            step=signals.step,
            scores=scores,
            window=window,
        )


def _watch_rest(state: ProjectorState, tick: Tick, residuals: Residuals | None) -> Scores | None:
    if residuals and residuals.baseline is not None:
        healthy, state.rest = residuals.baseline[:LEVELS], RestAlarms.start(residuals.baseline)
        fitted = fit_projection(np.arange(LEVELS), healthy, np.ones(LEVELS), SIGMAS)
        state.at_rest, state.tail = fitted.model_copy(update={"mean": np.zeros(LEVELS)}), Tail()
    if (projection := state.at_rest) is None or (rest := state.rest) is None:
        return None
    if residuals is None:
        held = rest.alarms
        return Scores(alarms=held, times=_NO_TIMES, step=0, scores=_NO_SCORES) if held else None
    scores, (t2, spe) = project(projection, residuals.values)
    series = ("T²", t2, projection.t2_limit), ("SPE", spe, projection.spe_limit)
    return Scores(
        statistics=rest.judge(tick, residuals, *series),
        alarms=rest.alarms,
        times=residuals.times,
        step=residuals.step,
        scores=scores,
    )
