"""The runtime with no broker: the intake and all agents as one stage, for one stream."""

from collections.abc import Iterable
from typing import Any

from pvsentry.agents.base import Agent
from pvsentry.agents.catalog import AGENTS
from pvsentry.agents.prepare.intake import Intake
from pvsentry.schemas import wire
from pvsentry.schemas.commands import Command
from pvsentry.schemas.frames import Frame
from pvsentry.streams.runtime.stage import Emission, Stage
from pvsentry.streams.runtime.topology import INTAKE, TICK


class Pipeline:
    def __init__(self, agents: Iterable[Agent[Any, Any]] = AGENTS) -> None:
        self.intake = Intake()
        self.stage = Stage(agents)

    def command(self, command: Command) -> None:
        """It takes effect at the next frame."""
        self.intake.command(command)

    def feed(self, frame: Frame) -> list[Emission]:
        """Every agent's answer for the frame, the intake's first; none if it is late or repeats."""
        admitted = self.intake.admit(frame)
        if admitted is None:
            return []
        tick, samples = admitted
        self.stage.offer(TICK, tick.number, tick)
        self.stage.offer(INTAKE, tick.number, samples)
        return [Emission(INTAKE, tick, samples), *self.stage.advance()]

    def snapshot(self) -> dict[str, bytes]:
        return {INTAKE: wire.encode(self.intake), **self.stage.snapshot()}

    def restore(self, parts: dict[str, bytes]) -> None:
        self.intake = wire.decode(parts[INTAKE], Intake)
        self.stage.restore({key: data for key, data in parts.items() if key != INTAKE})
