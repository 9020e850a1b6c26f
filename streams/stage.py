"""Runs some of the agents on one stream. Every runtime joins inputs here, and nowhere else."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pvsentry.agents.base import LAG, Agent
from pvsentry.schemas import wire
from pvsentry.schemas.event import Event
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.streams.topology import TICK, output_type


class Emission(NamedTuple):
    """An agent's answer for one frame. None is an answer too: "nothing", or "no change"."""

    agent: str
    tick: Tick
    event: Event | None


class Stage:
    """Takes events from outside in any order, and steps each agent as soon as it has its inputs.

    The agents are in the topology's order, and need not be neighbours in it.
    """

    def __init__(self, agents: Iterable[Agent[Any, Any]]) -> None:
        self.agents = tuple(agents)
        self.states = {agent.name: agent.state() for agent in self.agents}
        self.next_frame = {agent.name: 0 for agent in self.agents}
        wanted = {TICK}.union(*(agent.inputs + agent.feedback for agent in self.agents))
        self.needs = frozenset(wanted - self.states.keys())
        """The sources outside the stage. Each must be offered for every frame."""
        self._wanted = wanted
        self._fed_back = {source for agent in self.agents for source in agent.feedback}
        self._frames: dict[int, dict[str, Any]] = {}
        self._latest: dict[str, dict[str, Event | None]] = {
            agent.name: dict.fromkeys(agent.feedback) for agent in self.agents
        }
        self._layout: Layout | None = None
        self._applies: set[str] = set()

    def offer(self, source: str, number: int, event: Event | None) -> None:
        if source in self._wanted:
            self._frames.setdefault(number, {})[source] = event

    def advance(self) -> list[Emission]:
        """Steps every agent as far as its inputs allow."""
        emissions: list[Emission] = []
        first = number = min(self.next_frame.values(), default=0)
        # Inputs come from the same frame or an earlier one, so one pass in order is enough.
        while TICK in self._frames.get(number, ()):
            self._step_frame(number, emissions)
            if max(self.next_frame.values(), default=0) <= number:
                break
            number += 1
        for done in range(first, min(self.next_frame.values(), default=0)):
            events = self._frames[done]
            self._frames[done] = {name: events[name] for name in self._fed_back & events.keys()}
            self._frames.pop(done - LAG, None)
        return emissions

    def _step_frame(self, number: int, emissions: list[Emission]) -> None:
        events = self._frames[number]
        earlier = self._frames.get(number - LAG, {})
        tick: Tick = events[TICK]
        if tick.layout is not self._layout:
            layout = self._layout = tick.layout
            self._applies = {a.name for a in self.agents if layout and a.applies(layout)}
        for agent in self.agents:
            name = agent.name
            if self.next_frame[name] != number:
                continue
            latest = self._latest[name]
            try:
                inputs = [events[source] for source in agent.inputs]
                if number >= LAG:
                    for source in latest:
                        latest[source] = earlier[source] or latest[source]
            except KeyError:
                continue
            event = None
            if name in self._applies:
                event = agent.step(self.states[name], tick, *inputs, **latest)
            events[name] = event
            self.next_frame[name] = number + 1
            emissions.append(Emission(name, tick, event))

    def latest(self, agent: str, source: str) -> Event | None:
        """The feedback from `source` that is in effect for `agent`."""
        return self._latest[agent][source]

    def snapshot(self) -> dict[str, bytes]:
        """All that the stage holds, in named parts. An empty part stands for None."""
        return dict(self._parts())

    def _parts(self) -> Iterator[tuple[str, bytes]]:
        for name, state in self.states.items():
            yield f"state/{name}/{self.next_frame[name]}", wire.encode(state)
            for source, event in self._latest[name].items():
                yield f"latest/{source}/{name}", wire.encode(event) if event else b""
        for number, events in sorted(self._frames.items()):
            for source, event in sorted(events.items()):
                yield f"event/{source}/{number}", wire.encode(event) if event else b""

    def restore(self, parts: dict[str, bytes]) -> None:
        """Loads a snapshot into a new stage with the same agents."""
        for key, data in parts.items():
            kind, name, detail = key.split("/")
            if kind == "state":
                self.states[name] = wire.decode(data, type(self.states[name]))
                self.next_frame[name] = int(detail)
                continue
            event = wire.decode(data, output_type(name)) if data else None
            if kind == "latest":
                self._latest[detail][name] = event
            else:
                self._frames.setdefault(int(detail), {})[name] = event
