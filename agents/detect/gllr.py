"""The GLLR detector."""

from dataclasses import dataclass

from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.models.detection.gllr import GllrTest
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import Signals


@dataclass
class GllrState(State, wire="GllrState"):
    test: GllrTest | None = None
    version: int | None = None


class Gllr(Detector[GllrState]):
    """Finds a change in the mean, the variance or the dynamics of the DC side's noise."""

    name = "gllr"
    decisive = False
    inputs = ("filter",)
    feedback = ("registry",)
    state = GllrState

    def step(
        self, state: GllrState, tick: Tick, signals: Signals | None, registry: Commission | None
    ) -> Finding | None:
        model = registry.model if registry else None
        if signals is None or model is None or (whitening := model.whitening) is None:
            return None
        if state.test is None or model.version != state.version:
            order, channels, _ = whitening.coefficients.shape
            state.test, state.version = GllrTest.start(channels, order), model.version
        statistic = state.test.update(whitening, signals.values, signals.step, tick.settings.gllr.b)
        statistics, alarms = judge(signals.times, ("S", statistic, whitening.threshold))
        return Finding(statistics=statistics, alarms=alarms)
