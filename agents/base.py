"""The contract between an agent and the runtimes."""

import hashlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from pvsentry.models.signal.phasor import is_waveform
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.commands import NewBaseline, UseModel
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import Event, State
from pvsentry.schemas.findings import Episode
from pvsentry.schemas.frames import Layout, Tick

LAG = 5
"""The most frames after which what is fed back takes effect, however the agents are spread."""
LAG_SECONDS = 0.5

REFRESH = NS // 2
"""What follows slow levels, such as a band's width, is worked out this often."""

S = TypeVar("S", bound=State)
E = TypeVar("E", bound=Event)


class Agent(ABC, Generic[S, E]):
    """A step from a stream's state and one frame's inputs to at most one event.

    A step may change its state and nothing else. It reads no clock, file or unseeded random
    number, and never writes to its inputs. The agent itself holds nothing, so one serves all
    streams. The first line of its docstring is shown by `pvsentry agents`.
    """

    name: ClassVar[str]
    inputs: tuple[str, ...]
    """The agents whose events of the same frame `step` takes, each None if there was none."""
    feedback: tuple[str, ...] = ()
    """The agents whose latest event, of `feedback_lag` or more frames ago, `step` takes by name."""
    state: type[S]
    """Called with no arguments, it gives a new stream's state."""
    output: type[E]

    def applies(self, layout: Layout) -> bool:
        """Whether the agent steps on such a stream."""
        if layout.fast and layout.has_any(*VARIABLES):
            return True
        return is_waveform(layout.step) and layout.has_any("i_a", "v_a")

    @abstractmethod
    def step(self, state: S, tick: Tick, *inputs: Any, **feedback: Any) -> E | None: ...


def event_id(agent: str, site: str, unit: str, frame: int) -> str:
    return hashlib.sha256(f"{agent}\n{site}\n{unit}\n{frame}".encode()).hexdigest()[:16]


def incident_id(tick: Tick, episode: Episode) -> str:
    """Labels name an incident by it, so every agent must arrive at the same one."""
    return event_id(f"incidents/{episode.subject}", tick.site, tick.unit, episode.frame)


def feedback_lag(tick: Tick) -> int:
    """What is fed back at frame n takes effect so many frames later: about half a second."""
    seconds = tick.settings.frame
    if not (seconds and tick.layout and tick.layout.fast):
        return LAG
    return min(max(round(LAG_SECONDS / seconds), 1), LAG)


def refreshes(tick: Tick) -> bool:
    """Whether a multiple of `REFRESH` falls in this frame, or in the step before it."""
    assert tick.layout
    return tick.end // REFRESH != (tick.start - round(tick.layout.step * NS)) // REFRESH


def starts_afresh(tick: Tick) -> bool:
    """Whether the user has replaced, at this frame, all that was learned."""
    commands = tick.commands
    return bool(commands) and any(isinstance(c, NewBaseline | UseModel) for c in commands)
