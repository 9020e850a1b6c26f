"""One stream in one stage. Workers and replays both run it, so they treat bad luck alike."""

import json
from collections.abc import Iterable
from typing import Self

from pvsentry.agents.catalog import AGENTS
from pvsentry.agents.prepare.intake import Intake
from pvsentry.schemas import wire
from pvsentry.schemas.commands import Command
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.release import FIRST_RELEASE
from pvsentry.streams.kafka.admin.split import EVERY_AGENT, PLACEABLE
from pvsentry.streams.kafka.status.status_builder import StatusBuilder, Tally
from pvsentry.streams.kafka.transport.records import Amendment, Enrolment, Order, stream_key
from pvsentry.streams.kafka.worker.decisions import LEDGER_SIZE, Decision, decisions_in
from pvsentry.streams.runtime.stage import Emission, Stage
from pvsentry.streams.runtime.topology import INTAKE, TICK

Parts = dict[str, bytes]
"""A snapshot. The union of all stages' parts, after the same frame, is the whole stream's."""

_BLANK = Tally()


class UnusableRecord(InputError):
    """A record of the frames topic that belongs among the dead letters."""


class Stream:
    def __init__(self, site: str, unit: str, agents: Iterable[str] = EVERY_AGENT) -> None:
        agents = tuple(agents)
        self.site, self.unit, self.key = site, unit, stream_key(site, unit)
        self.intake = Intake() if INTAKE in agents else None
        self.stage = Stage((agent for agent in AGENTS if agent.name in agents), isolate=True)
        self.gauge = StatusBuilder(agents)

    def command(self, command: Command) -> None:
        assert self.intake
        self.intake.command(command)

    def obey(self, proposal: Enrolment) -> None:
        for command in proposal.commands:
            self.command(command)
        self.gauge.tallies[INTAKE].amended |= type(proposal) is Amendment

    @property
    def release(self) -> str:
        """That which judges the stream, by the record."""
        assert self.intake
        return self.intake.deployed.release if self.intake.deployed else FIRST_RELEASE

    def admit(self, frame: Frame, seen_at: int = 0) -> Emission | None:
        """The intake's answer, or None if the frame is late or a repeat."""
        assert self.intake
        stands_in = frame.context is not None and frame.times[-1] == self.intake.latest + 1
        try:
            admitted = self.intake.admit(frame)
        except (MemoryError, OSError, ImportError):
            raise
        except Exception as error:
            raise UnusableRecord(
                f"the intake failed on it: {type(error).__name__}: {error}"
            ) from error
        if admitted is None:
            self.gauge.skip({"late": len(frame.times)})
            return None
        tick, samples = admitted
        tally = self.gauge.tallies[INTAKE]
        tally.stand_ins = tally.stand_ins + 1 if stands_in else 0
        self.gauge.begin(tick, seen_at)
        if self.stage.agents:
            self.stage.offer(TICK, tick.number, tick)
            self.stage.offer(INTAKE, tick.number, samples)
        return Emission(INTAKE, tick, samples)

    def take(self, entry: Frame | Order) -> list[Decision]:
        """Deals with a record of the frames topic in full, which needs all agents."""
        if isinstance(entry, Order):
            self.command(entry.command)
            return []
        try:
            emission = self.admit(entry)
        except UnusableRecord:
            return []
        decisions = self.account([emission, *self.stage.advance()]) if emission else []
        self.gauge.forget_findings()
        return decisions

    def account(self, emissions: list[Emission]) -> list[Decision]:
        """Every answer must pass here once."""
        self.gauge.take(emissions)
        decisions = []
        for agent, decision in decisions_in(emissions):
            tally = self.gauge.tallies[agent]
            tally.ledger = (tally.ledger + decision.fingerprint) % LEDGER_SIZE
            decisions.append(decision)
        return decisions

    @property
    def next_frame(self) -> int:
        """The first that not all agents have answered."""
        return min(self.stage.next_frame.values(), default=self.intake.frames if self.intake else 0)

    @property
    def ledger(self) -> int:
        return sum(tally.ledger for tally in self.gauge.tallies.values()) % LEDGER_SIZE

    def snapshot(self) -> Parts:
        parts = {"stream": self.key, "agents": json.dumps(EVERY_AGENT).encode()}
        parts |= {f"tally/{name}": b"" for name in self.gauge.agents}
        tallies = self.gauge.tallies.items()
        parts |= {f"tally/{name}": wire.encode(t) for name, t in tallies if t != _BLANK}
        if self.intake:
            parts[INTAKE] = wire.encode(self.intake)
        return parts | self.stage.snapshot()

    @classmethod
    def restore(cls, parts: Parts, agents: Iterable[str] = EVERY_AGENT) -> Self:
        """An agent that the parts' release did not have starts empty.

        Raises `wire.WireError` if they lack any other, or are of a later release.
        """
        site, unit = json.loads(parts["stream"])
        stream = cls(site, unit, agents)
        known = json.loads(parts["agents"]) if "agents" in parts else PLACEABLE
        for name in stream.gauge.agents:
            if tally := parts.get(f"tally/{name}"):
                stream.gauge.tallies[name] = wire.decode(tally, Tally)
            elif tally is None and name in known:
                raise wire.WireError(f"it holds no state of the agent {name}")
        if stream.intake:
            stream.intake = wire.decode(parts[INTAKE], Intake)
        if stream.stage.agents:
            own = {key: data for key, data in parts.items() if key.count("/") == 2}
            stream.stage.restore(own, stream.intake.frames if stream.intake else 0)
        return stream


def pack(parts: Parts) -> bytes:
    """A line of JSON, and then the parts. It gives each part's size, or an equal part's name."""
    sizes: dict[str, int | str] = {}
    first: dict[bytes, str] = {}
    for name, data in parts.items():
        sizes[name] = len(data) if not data or first.setdefault(data, name) == name else first[data]
    return b"".join((json.dumps(sizes).encode(), b"\n", *first))


def unpack(packed: bytes) -> Parts:
    line, _, data = packed.partition(b"\n")
    parts: Parts = {}
    start = 0
    for name, size in json.loads(line).items():
        if isinstance(size, str):
            parts[name] = parts[size]
        else:
            parts[name], start = data[start : start + size], start + size
    return parts
