"""Runs some of the agents on one stream. Every runtime joins inputs here, and nowhere else."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from pvsentry.agents.base import LAG, Agent, feedback_lag, starts_afresh
from pvsentry.schemas import wire
from pvsentry.schemas.event import Event, State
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


class Wiring:
    """What follows from a stage's agents alone. All streams share it."""

    def __init__(self, agents: tuple[Agent[Any, Any], ...]) -> None:
        self.nothing: dict[str, Any] = dict.fromkeys(agent.name for agent in agents)
        self.wanted = {TICK}.union(*(agent.inputs + agent.feedback for agent in agents))
        self.needs = frozenset(self.wanted - self.nothing.keys())
        self.fed_back = {source for agent in agents for source in agent.feedback}
        self.forward = self.needs & {TICK}.union(*(agent.inputs for agent in agents))
        self.inputs: dict[str, Callable[[dict[str, Any]], tuple[Any, ...]]] = {
            agent.name: itemgetter(TICK, *agent.inputs) for agent in agents
        }


_wiring = lru_cache(64)(Wiring)
_NO_FEEDBACK: dict[str, Any] = {}


class Stage:
    """Takes events from outside in any order, and steps each agent as soon as it has its inputs.

    The agents are in the topology's order, and need not be neighbours in it. With `isolate`, an
    agent's exception becomes a `Failure`, which stands until the stream starts afresh.
    """

    def __init__(self, agents: Iterable[Agent[Any, Any]], isolate: bool = False) -> None:
        self.agents = tuple(agents)
        self.states: dict[str, State] = {}
        """Of the agents that have stepped. The others cost nothing, here or in a snapshot."""
        self.next_frame = {agent.name: 0 for agent in self.agents}
        wiring = self._wiring = _wiring(self.agents)
        self.needs = wiring.needs
        """The sources outside the stage. Each must be offered for every frame."""
        self._wanted, self._fed_back = wiring.wanted, wiring.fed_back
        self._frames: dict[int, dict[str, Any]] = {}
        self._latest: dict[str, dict[str, Any]] = {
            agent.name: dict.fromkeys(agent.feedback) for agent in self.agents if agent.feedback
        }
        self._layout: Layout | None = None
        self._applies: dict[str, Agent[Any, Any]] = {}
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
        positions = self.next_frame.values()
        first = number = min(positions, default=0)
        together = first == max(positions, default=-1)
        # Inputs come from the same frame or an earlier one, so one pass in order is enough.
        while TICK in (events := self._frames.get(number, {})):
            tick: Tick = events[TICK]
            if tick.layout is not self._layout:
                layout = self._layout = tick.layout
                self._applies = {a.name: a for a in self.agents if layout and a.applies(layout)}
            together = together and self._step_together(number, events, emissions)
            if not together:
                self._step_each(number, events, emissions)
                if max(positions, default=0) <= number:
                    break
            number += 1
        for done in range(first, number if together else min(positions, default=0)):
            events = self._frames[done]
            self._frames[done] = {name: events[name] for name in self._fed_back & events.keys()}
            self._frames.pop(done - LAG, None)
        return emissions

    def _step_together(
        self, number: int, events: dict[str, Any], emissions: list[Emission]
    ) -> bool:
        """The usual case of `_step_each`, in which agents that do not apply cost nothing.

        Says whether all have answered. If not, `_step_each` takes over from there.
        """
        wiring, tick = self._wiring, events[TICK]
        if self._any_failure or not wiring.forward <= events.keys():
            return False
        fed_back = self._earlier(number, tick)
        if not all(self._fed_back <= earlier.keys() for earlier in fed_back):
            return False
        if any(earlier[source] for earlier in fed_back for source in self._fed_back):
            for latest in self._latest.values():
                _take_feedback(latest, fed_back)
        events.update(done := wiring.nothing)
        for name, agent in self._applies.items():
            events[name] = self._step(agent, number, wiring.inputs[name](events))
            if self._any_failure:
                names = list(done)
                done = dict.fromkeys(names[: names.index(name) + 1])
                for later in names[len(done) :]:
                    del events[later]
                break
        self.next_frame.update(dict.fromkeys(done, number + 1))
        emissions += [_new(Emission, (name, tick, events[name])) for name in done]
        return not self._any_failure

    def _step_each(self, number: int, events: dict[str, Any], emissions: list[Emission]) -> None:
        tick: Tick = events[TICK]
        fed_back = self._earlier(number, tick)
        for agent in self.agents:
            name = agent.name
            if self.next_frame[name] != number:
                continue
            try:
                inputs = self._wiring.inputs[name](events)
                _take_feedback(self._latest.get(name, _NO_FEEDBACK), fed_back)
            except KeyError:
                continue
            event: Event | None = None
            if self._any_failure:
                earlier = self._frames.get(number - LAG, {})
                event = self._standing_failure(agent, tick, inputs, earlier)
            if event is None and name in self._applies:
                event = self._step(agent, number, inputs)
            events[name] = event
            self.next_frame[name] = number + 1
            emissions.append(_new(Emission, (name, tick, event)))

    def _earlier(self, number: int, tick: Tick) -> list[dict[str, Any]]:
        """The frames whose feedback is in effect by now and may not have been before."""
        numbers = range(max(number - LAG, 0), number - feedback_lag(tick) + 1)
        return [self._frames.get(earlier, {}) for earlier in numbers]

    def _step(self, agent: Agent[Any, Any], number: int, inputs: tuple[Any, ...]) -> Event | None:
        name = agent.name
        if (state := self.states.get(name)) is None:
            state = self.states[name] = agent.state()
        try:
            return agent.step(state, *inputs, **self._latest.get(name, _NO_FEEDBACK))
        except Exception as error:
            # The machine's own trouble would not happen again in a replay.
            if not self._isolate or isinstance(error, MemoryError | OSError | ImportError):
                raise
            return self._halt(agent, number, error)

    def _halt(self, agent: Agent[Any, Any], number: int, error: Exception) -> Failure:
        reason = f"{type(error).__name__}: {error}"[:500]
        del self.states[agent.name]  # The step may have left it half changed.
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
        """All that the stage holds, in named parts. An empty part is None, or a new state."""
        return dict(self._parts())

    def _parts(self) -> Iterator[tuple[str, bytes]]:
        encoded = {id(None): b""}  # Many agents hold the same feedback.
        for name, number in self.next_frame.items():
            state = self.states.get(name)
            yield f"state/{name}/{number}", b"" if state is None else wire.encode(state)
            for source, event in self._latest.get(name, _NO_FEEDBACK).items():
                if id(event) not in encoded:
                    encoded[id(event)] = wire.encode(event)
                yield f"latest/{source}/{name}", encoded[id(event)]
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
        own = {agent.name: agent for agent in self.agents}
        decoded = lru_cache(decode_answer)
        for key, data in parts.items():
            kind, name, detail = key.split("/")
            if kind == "state":
                positions[name] = int(detail)
                if data and name in own:
                    self.states[name] = wire.decode(data, own[name].state)
            elif kind == "latest":
                in_effect.setdefault(name, {})[detail] = data
            elif kind == "halted" and detail in own:
                self._halted[detail], self._any_failure = wire.decode(data, Failure), True
            elif kind == "event" and (name in self._wanted or name in own):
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
                self._latest[agent.name][source] = decoded(source, held.get(reader))


def _take_feedback(latest: dict[str, Any], frames: list[dict[str, Any]]) -> None:
    """Raises `KeyError`, with no change, if an answer has yet to come."""
    answers = [(source, earlier[source]) for earlier in frames for source in latest]
    for source, answer in answers:
        if answer and type(answer) is not Failure:
            latest[source] = answer
