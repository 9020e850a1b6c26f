"""The KLD monitor."""

from dataclasses import dataclass, field

from pvsentry.agents.at_rest import RestAlarms, watches_rest
from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.agents.prepare.residuals import has_residuals
from pvsentry.models.detection.kld import SlidingKld
from pvsentry.models.detection.rest_kld import LIMIT, AdaptiveKld
from pvsentry.models.signal.windows import count
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding, Scores
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.means import Residuals
from pvsentry.schemas.model import Commission

FINE, COARSE = 0.01, 0.05
"""Seconds between divergences. An alarm that must be confirmed gains nothing from the fine ones."""
COMPONENTS = (("D1", 0), ("D7", -1))


@dataclass
class KldState(State, wire="KldState"):
    windows: list[SlidingKld] = field(default_factory=list)
    at_rest: AdaptiveKld | None = None
    rest: RestAlarms | None = None


class Kld(Detector[KldState]):
    """Finds small, sudden shifts of the signals at rest, by their densities' divergence."""

    name = "kld"
    decisive = False
    inputs = ("projector", "residuals")
    feedback = ("registry",)
    state = KldState

    def applies(self, layout: Layout) -> bool:
        return super().applies(layout) or has_residuals(layout)

    def step(
        self,
        state: KldState,
        tick: Tick,
        scores: Scores | None,
        residuals: Residuals | None,
        registry: Commission | None,
    ) -> Finding | None:
        if tick.commands and starts_afresh(tick):
            state.at_rest = state.rest = None
        if watches_rest(tick):
            return _watch_rest(state, tick, residuals)
        if scores is None or registry is None or registry.model is None:
            return None
        densities = registry.model.densities
        if scores.window is not None or not state.windows:
            width = count(tick.settings.kld.window, scores.step)
            state.windows = [SlidingKld.start(density, width) for density in densities]
        interval = COARSE if tick.settings.incidents.confirm else FINE
        every, series = count(interval, scores.step), []
        for (name, row), density, window in zip(COMPONENTS, densities, state.windows, strict=True):
            if scores.window is not None:
                window.update(density, scores.window[row])
            series.append((name, window.update(density, scores.scores[row], every), density.limit))
        statistics, alarms = judge(scores.times, *series)
        return Finding(statistics=statistics, alarms=alarms)


def _watch_rest(state: KldState, tick: Tick, residuals: Residuals | None) -> Finding | None:
    if residuals and residuals.baseline is not None:
        state.at_rest, state.windows = AdaptiveKld.start(residuals.baseline, residuals.step), []
        state.rest = RestAlarms.start(residuals.baseline)
    if state.at_rest is None or (rest := state.rest) is None:
        return None
    if residuals is None:
        return Finding(alarms=rest.alarms) if rest.held else None
    found = state.at_rest.update(residuals.values, residuals.step, tick.settings.adaptation.share)
    return Finding(statistics=rest.judge(tick, residuals, ("D", found, LIMIT)), alarms=rest.alarms)
