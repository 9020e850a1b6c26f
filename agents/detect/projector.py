"""The PCA projector."""

from dataclasses import dataclass, field

from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.models.detection.pca import project
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Scores
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import Signals


@dataclass
class ProjectorState(State, wire="ProjectorState"):
    tail: Tail = field(default_factory=Tail)
    version: int | None = None


class Projector(Detector[ProjectorState]):
    """Scales the seven variables and projects them: scores, T² and SPE."""

    name = "projector"
    decisive = False
    inputs = ("filter",)
    feedback = ("registry",)
    state = ProjectorState
    output = Scores

    def step(
        self,
        state: ProjectorState,
        tick: Tick,
        signals: Signals | None,
        registry: Commission | None,
    ) -> Scores | None:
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
