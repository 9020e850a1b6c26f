"""Which agents there are, in an order in which each follows its inputs."""

from collections.abc import Iterable
from typing import Any

from pvsentry.agents.advisor import Advisor
from pvsentry.agents.arbiter import Arbiter
from pvsentry.agents.base import Agent
from pvsentry.agents.classifier import Classifier
from pvsentry.agents.envelope import Envelope
from pvsentry.agents.filter import Filter
from pvsentry.agents.gllr import Gllr
from pvsentry.agents.grid import Grid
from pvsentry.agents.hunting import Hunting
from pvsentry.agents.incidents import Incidents
from pvsentry.agents.kica import Kica
from pvsentry.agents.kld import Kld
from pvsentry.agents.operation import Operating
from pvsentry.agents.pmu import Pmu
from pvsentry.agents.production import Production
from pvsentry.agents.projector import Projector
from pvsentry.agents.quality import Quality
from pvsentry.agents.registry import Registry
from pvsentry.agents.regression import Regression
from pvsentry.agents.steps import Steps
from pvsentry.agents.symmetry import Symmetry
from pvsentry.agents.trigger import Trigger
from pvsentry.agents.weather import Weather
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
    Weather(),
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
    Classifier(),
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
