"""Which agents there are, in an order in which each follows its inputs."""

from collections.abc import Iterable
from typing import Any

from pvsentry.agents.base import Agent
from pvsentry.agents.decide.advisor import Advisor
from pvsentry.agents.decide.arbiter import Arbiter
from pvsentry.agents.decide.classifier import FaultNamer
from pvsentry.agents.decide.incidents import Incidents
from pvsentry.agents.detect.envelope import Envelope
from pvsentry.agents.detect.gllr import Gllr
from pvsentry.agents.detect.grid import Grid
from pvsentry.agents.detect.hunting import Hunting
from pvsentry.agents.detect.kica import Kica
from pvsentry.agents.detect.kld import Kld
from pvsentry.agents.detect.production import Production
from pvsentry.agents.detect.projector import Projector
from pvsentry.agents.detect.regression import Regression
from pvsentry.agents.detect.steps import Steps
from pvsentry.agents.detect.symmetry import Symmetry
from pvsentry.agents.learn.registry import Registry
from pvsentry.agents.learn.trigger import Trigger
from pvsentry.agents.prepare.filter import Filter
from pvsentry.agents.prepare.operating_point import OperatingPoint
from pvsentry.agents.prepare.operation import Operating
from pvsentry.agents.prepare.pmu import Pmu
from pvsentry.agents.prepare.quality import Quality
from pvsentry.schemas.durations import format_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.event import Event
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.settings import DECISIVE, STATISTICAL

INTAKE = "intake"
"""The head of the chain. It makes the ticks, so it stands outside the agents' contract."""
TICK = "tick"
"""The intake's other output, which every agent takes."""

AGENTS: tuple[Agent[Any, Any], ...] = (
    Pmu(),
    Filter(),
    OperatingPoint(),
    Projector(),
    Kld(),
    Gllr(),
    Kica(),
    Steps(),
    Symmetry(),
    Hunting(),
    Envelope(),
    Grid(),
    Quality(),
    Operating(),
    Regression(),
    Production(),
    Arbiter(),
    Trigger(),
    Registry(),
    FaultNamer(),
    Advisor(),
    Incidents(),
)

_OUTPUTS: dict[str, type[Event]] = {agent.name: agent.output for agent in AGENTS}
_OUTPUTS.update({TICK: Tick, INTAKE: Samples})


def output_type(source: str) -> type[Event]:
    return _OUTPUTS[source]


def applicable(channels: Iterable[str], step_seconds: float) -> list[str]:
    """The detectors that can judge a stream with these channels at this rate."""
    layout = Layout(channels=tuple(channels), step=step_seconds)
    return [a.name for a in AGENTS if a.name in DECISIVE + STATISTICAL and a.applies(layout)]


def require_monitorable(channels: Iterable[str], step_seconds: float, source: object) -> None:
    channels = tuple(channels)
    if not applicable(channels, step_seconds):
        raise InputError(
            f"{source} has nothing to monitor: it holds {', '.join(channels) or 'no known channel'}"
            f" every {format_duration(step_seconds)}. Detection needs i_pv and v_pv; or irradiance "
            "with i_pv, p_dc or p_ac; or, at 20 samples a second or more, a PMU's i_mag and v_mag "
            "or the waveforms v_a, v_b and v_c."
        )
