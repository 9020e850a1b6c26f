"""The KLD monitor."""

from dataclasses import dataclass, field

from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.models.detection.kld import SlidingKld
from pvsentry.models.signal.windows import count
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding, Scores
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.model import Commission

FINE, COARSE = 0.01, 0.05
"""Seconds between divergences. An alarm that must be confirmed gains nothing from the fine ones."""
COMPONENTS = (("D1", 0), ("D7", -1))


@dataclass
class KldState(State, wire="KldState"):
    windows: list[SlidingKld] = field(default_factory=list)


class Kld(Detector[KldState]):
    """Compares the first and the last component's densities with their references: D1 and D7."""

    name = "kld"
    decisive = False
    inputs = ("projector",)
    feedback = ("registry",)
    state = KldState

    def step(
        self, state: KldState, tick: Tick, scores: Scores | None, registry: Commission | None
    ) -> Finding | None:
        if scores is None or registry is None or registry.model is None:
            return None
        densities = registry.model.densities
        if scores.window is not None:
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
