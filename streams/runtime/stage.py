"""Runs some of the agents on one stream. Every runtime joins inputs here, and nowhere else."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from pvsentry.agents.base import LAG, Agent, starts_afresh
from pvsentry.schemas import wire
from pvsentry.schemas.event import Event
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.streams.runtime.topology import TICK, output_type


class Emission(NamedTuple):
    """An agent's answer for one frame. None is an answer too: "nothing", or "no change"."""

    agent: str
    tick: Tick
    event: Event | None


_new = tuple.__new__
"""Makes an `Emission` in half the time of its own constructor."""


class Failure(Event, wire="Failure"):
    """The answer of an agent that raised an exception, and of all that depend on it."""

    agent: str
    frame: int
    reason: str


def decode_answer(source: str, data: bytes | None) -> Event | None:
    if not data:
        return None
    failed = wire.type_name(data) == Failure.wire_name
    return wire.decode(data, Failure if failed else output_type(source))


class Stage:
    """Takes events from outside in any order, and steps each agent as soon as it has its inputs.

    The agents are in the topology's order, and need not be neighbours in it. With `isolate`, an
    agent's exception becomes a `Failure`, which stands until the stream starts afresh.
    """

    def __init__(self, agents: Iterable[Agent[Any, Any]], isolate: bool = False) -> None:
        self.agents = tuple(agents)
        self.states = {agent.name: agent.state() for agent in self.agents}
        self.next_frame = {agent.name: 0 for agent in self.agents}
        wanted = {TICK}.union(*(agent.inputs + agent.feedback for agent in self.agents))
        self.needs = frozenset(wanted - self.states.keys())
        """The sources outside the stage. Each must be offered for every frame."""
        self._wanted = wanted
        self._inputs = {agent.name: itemgetter(TICK, *agent.inputs) for agent in self.agents}
        self._fed_back = {source for agent in self.agents for source in agent.feedback}
        self._frames: dict[int, dict[str, Any]] = {}
        self._latest: dict[str, dict[str, Any]] = {
            agent.name: dict.fromkeys(agent.feedback) for agent in self.agents
        }
        self._layout: Layout | None = None
        self._applies: set[str] = set()
        self._isolate = isolate
        self._halted: dict[str, Failure] = {}
        self._any_failure = False

    def offer(self, source: str, number: int, event: Event | None) -> None:
        if source in self._wanted:
            self._frames.setdefault(number, {})[source] = event
            self._any_failure |= type(event) is Failure

    def offer_nothing(self, source: str, numbers: Iterable[int]) -> None:
        """Stands in for the answers to these frames, where the stage does not hold them."""
        if source in self._wanted:
            for number in numbers:
                self._frames.setdefault(number, {}).setdefault(source, None)

    def holds_feedback(self) -> bool:
        """Whether it has all the answers that have yet to take effect."""
        first = min(self.next_frame.values())
        earlier = range(max(0, first - LAG), first)
        return all(self._fed_back <= self._frames.get(number, {}).keys() for number in earlier)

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
        next_frame, applies = self.next_frame, self._applies
        for agent in self.agents:
            name = agent.name
            if next_frame[name] != number:
                continue
            latest = self._latest[name]
            try:
                inputs = self._inputs[name](events)
                if latest and number >= LAG:
                    for source in latest:
                        if (answer := earlier[source]) and type(answer) is not Failure:
                            latest[source] = answer
            except KeyError:
                continue
            event: Event | None = None
            if self._any_failure:
                event = self._standing_failure(agent, tick, inputs, earlier)
            if event is None and name in applies:
                try:
                    event = agent.step(self.states[name], *inputs, **latest)
                except Exception as error:
                    # The machine's own trouble would not happen again in a replay.
                    if not self._isolate or isinstance(error, MemoryError | OSError | ImportError):
                        raise
                    event = self._halt(agent, number, error)
            events[name] = event
            next_frame[name] = number + 1
            emissions.append(_new(Emission, (name, tick, event)))

    def _halt(self, agent: Agent[Any, Any], number: int, error: Exception) -> Failure:
        reason = f"{type(error).__name__}: {error}"[:500]
        self.states[agent.name] = agent.state()  # The step may have left it half changed.
        self._halted[agent.name] = Failure(agent=agent.name, frame=number, reason=reason)
        self._any_failure = True
        return self._halted[agent.name]

    def _standing_failure(
        self, agent: Agent[Any, Any], tick: Tick, inputs: Iterable[Any], earlier: dict[str, Any]
    ) -> Failure | None:
        for source in agent.feedback:
            # Only a new failure crosses the loop, or it would circle past a fresh start.
            answer = earlier.get(source)
            if type(answer) is Failure and answer.frame == tick.number - LAG:
                self._halted.setdefault(agent.name, answer)
        if starts_afresh(tick):
            self._halted.pop(agent.name, None)
        failed = (event for event in inputs if type(event) is Failure)
        return self._halted.get(agent.name) or next(failed, None)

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
        for name, failure in sorted(self._halted.items()):
            yield f"halted/{failure.agent}/{name}", wire.encode(failure)
        for number, events in sorted(self._frames.items()):
            for source, event in sorted(events.items()):
                yield f"event/{source}/{number}", wire.encode(event) if event else b""

    def restore(self, parts: dict[str, bytes], first_frame: int = 0) -> None:
        """Loads a snapshot into a new stage. Parts that only other agents need are left out.

        An agent that the snapshot lacks starts empty, with the furthest of the others; or, if
        there are none, at `first_frame`.
        """
        positions: dict[str, int] = {}
        in_effect: dict[str, dict[str, bytes]] = {}
        for key, data in parts.items():
            kind, name, detail = key.split("/")
            if kind == "state":
                positions[name] = int(detail)
                if name in self.states:
                    self.states[name] = wire.decode(data, type(self.states[name]))
            elif kind == "latest":
                in_effect.setdefault(name, {})[detail] = data
            elif kind == "halted" and detail in self.states:
                self._halted[detail], self._any_failure = wire.decode(data, Failure), True
            elif kind == "event" and (name in self._wanted or name in self.states):
                event = decode_answer(name, data)
                self._frames.setdefault(int(detail), {})[name] = event
                self._any_failure |= type(event) is Failure
        furthest = max(positions.values(), default=first_frame)
        for agent in self.agents:
            number = self.next_frame[agent.name] = positions.get(agent.name, furthest)
            for source in agent.feedback:
                held = in_effect.get(source, {})
                if not held:  # It was not fed back, so its answers were not kept.
                    self.offer_nothing(source, range(max(0, number - LAG), number))
                # Feedback that is new to an agent is what the furthest of its other readers has.
                reader = (
                    agent.name
                    if agent.name in held
                    else max(held, key=positions.__getitem__, default="")
                )
                self._latest[agent.name][source] = decode_answer(source, held.get(reader))
