"""How the agents are split into stages. The first worker to claim an agent puts that on record."""

import time
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Literal

from pydantic import ValidationError

from pvsentry.agents.catalog import AGENTS
from pvsentry.schemas import incidents
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.records import Outgoing
from pvsentry.streams.runtime.topology import INTAKE, TICK

EVERY_AGENT = (INTAKE, *(agent.name for agent in AGENTS))
PLACEABLE = (
    *("intake", "pmu", "filter", "weather", "projector", "kld", "gllr", "kica", "steps"),
    *("symmetry", "hunting", "envelope", "grid", "quality", "operation", "regression"),
    *("production", "arbiter", "trigger", "registry", "classifier", "advisor", "incidents"),
)
"""The agents of the first release. A split is made of these, and every later agent runs with the
first of them that it feeds. So no list of --agents has to change with a release."""
WIRING = f"{zlib.crc32(repr([(a.name, a.inputs, a.feedback) for a in AGENTS]).encode()):08x}"
"""Stages can exchange events only if they agree on this."""
SEED = "seed"
"""The stage under whose name `pvsentry rebuild` leaves the state for a new epoch."""


class Claim(incidents.Record):
    version: Literal[1] = 1
    epoch: int
    """Each `pvsentry rebuild` begins a new one, with a claim of no agents."""
    agents: tuple[str, ...]
    wiring: str = ""


@dataclass(frozen=True)
class Role:
    """One stage's part in the split."""

    claimed: tuple[str, ...] = PLACEABLE
    epoch: int = 0
    wiring: str = WIRING
    """That of the release that made the claim."""

    @property
    def agents(self) -> tuple[str, ...]:
        return tuple(name for name in EVERY_AGENT if companion(name) in self.claimed)

    @property
    def outdated(self) -> bool:
        """Whether its events' topics were laid out for other agents. A lone stage has none."""
        return self.wiring != WIRING and not set(self.claimed) >= set(PLACEABLE)

    @property
    def name(self) -> str:
        """Stages do not overlap, so the first agent names one."""
        return self.claimed[0]

    @property
    def heads(self) -> bool:
        return INTAKE in self.claimed

    @property
    def group(self) -> str:
        return f"workers.{self.epoch}.{self.name}"

    @property
    def needs(self) -> list[str]:
        """The sources that it reads from topics."""
        return sorted(_sources(self.agents) - self._own)

    @property
    def gives(self) -> list[str]:
        """Its own sources that other stages read."""
        return sorted(_sources(set(EVERY_AGENT) - set(self.agents)) & self._own)

    @property
    def clock(self) -> str:
        """The topic that gives it its frames."""
        return topics.FRAMES if self.heads else self.events(TICK)

    @property
    def checkpoints(self) -> str:
        return topics.checkpoints(self.epoch, self.name)

    def events(self, source: str) -> str:
        return topics.events(self.epoch, source)

    @property
    def _own(self) -> set[str]:
        return {*self.agents, TICK} if self.heads else set(self.agents)


@dataclass(frozen=True)
class Split:
    epoch: int
    roles: tuple[Role, ...]

    @property
    def head(self) -> Role:
        """The stage with the intake, or one that stands for it until a worker claims that."""
        return next((role for role in self.roles if role.heads), Role(epoch=self.epoch))

    @property
    def unclaimed(self) -> list[str]:
        return [name for name in PLACEABLE if all(name not in r.claimed for r in self.roles)]

    @property
    def outdated(self) -> bool:
        return any(role.outdated for role in self.roles)


@cache
def companion(name: str) -> str:
    """The agent with which this one runs: itself, if it can be placed."""
    if name in PLACEABLE:
        return name
    return companion(next((agent.name for agent in AGENTS if name in agent.inputs), "arbiter"))


def parse_agents(text: str | None) -> tuple[str, ...]:
    """The agents of `--agents`, in the topology's order."""
    if text is None:
        return EVERY_AGENT
    names = [name.strip() for name in text.split(",") if name.strip()] or [""]
    for name in names:
        if name not in EVERY_AGENT + PLACEABLE:
            raise InputError(f"{name!r} is no agent. Choose from {', '.join(EVERY_AGENT)}.")
    return tuple(name for name in dict.fromkeys(EVERY_AGENT + PLACEABLE) if name in names)


def read_split(cluster: Cluster) -> Split:
    epoch, roles = 0, list[Role]()
    for record in log.read(cluster, topics.STAGES, 0):
        try:
            claim = Claim.model_validate_json(record.value or b"")
        except ValidationError:
            continue
        if claim.epoch > epoch:
            epoch, roles = claim.epoch, []
        taken = {name for role in roles for name in role.claimed}
        if claim.epoch == epoch and claim.agents and taken.isdisjoint(claim.agents):
            roles.append(Role(claim.agents, epoch, claim.wiring))
    return Split(epoch, tuple(roles))


def record_claim(cluster: Cluster, epoch: int, agents: tuple[str, ...]) -> None:
    value = Claim(epoch=epoch, agents=agents, wiring=WIRING).model_dump_json().encode()
    log.write(cluster, [Outgoing(topics.STAGES, 0, None, value)])


def claim(cluster: Cluster, agents: tuple[str, ...]) -> Role:
    """The role of a worker with these agents. Refuses a set that cuts across a recorded one."""
    if not (placed := tuple(name for name in PLACEABLE if name in agents)):
        return _beside(cluster, companion(agents[0]))
    while True:
        split = read_split(cluster)
        for role in split.roles:
            if set(role.claimed) == set(placed):
                return role
            if not set(role.claimed).isdisjoint(placed):
                raise InputError(
                    f"These topics have another split, in which {','.join(role.claimed)} "
                    "run together. Give that as --agents. Or, to change the split, stop all "
                    "workers and run `pvsentry rebuild`, which keeps every stream's state."
                )
        record_claim(cluster, split.epoch, placed)


def _beside(cluster: Cluster, name: str) -> Role:
    """A worker with no agent that can be placed shares the work of the stage that runs them."""
    while True:
        for role in read_split(cluster).roles:
            if name in role.claimed:
                return role
        time.sleep(1)


def _sources(names: Iterable[str]) -> set[str]:
    agents = [agent for agent in AGENTS if agent.name in names]
    return {source for agent in agents for source in (TICK, *agent.inputs, *agent.feedback)}
