"""Compares the decisions on record with those that a replay makes."""

import contextlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidationError

from pvsentry.agents.detect.plugins import LOADED
from pvsentry.schemas import wire
from pvsentry.schemas.commands import PluginId
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.release import RELEASE
from pvsentry.streams.kafka.transport.records import Order, StreamChange, provenance
from pvsentry.streams.kafka.transport.topics import HISTORY
from pvsentry.streams.kafka.worker.decisions import LEDGER_SIZE, Decision
from pvsentry.streams.kafka.worker.stream import Stream

ROUNDING = 2e-4
"""Two units in the fifth digit, which is the last that an incident gives."""


class AgentLedger(NamedTuple):
    """The sum of the fingerprints of one agent's decisions before a frame."""

    frame: int
    total: int


@dataclass(frozen=True)
class Discrepancy:
    kind: Literal["altered", "added", "missing", "decided otherwise"]
    name: str
    frame: int | None
    detail: str

    def __str__(self) -> str:
        place = "" if self.frame is None or " frame " in self.name else f", at frame {self.frame}"
        return f"{self.kind}: {self.name}{place}: {self.detail}"


@dataclass
class Verification:
    """Let it `take` each entry of the log in turn, and then `finish`.

    The replay starts at the frame `first`. A `ledger` is that of the state it starts from, and
    vouches for the records of earlier frames.

    Where another release judged the stream, a difference proves nothing. It stands as `otherwise`
    unless the `checkpointed` ledgers show that the record is not what that release wrote.
    """

    recorded: Iterable[Decision]
    first: int = 0
    ledger: int | None = None
    checkpointed: dict[str, AgentLedger] | None = None
    """By agent. None where there are no workers to ask, as for a bundle."""
    discrepancies: list[Discrepancy] = field(default_factory=list)
    otherwise: list[Discrepancy] = field(default_factory=list)
    releases: dict[int, str] = field(default_factory=dict)
    """The frames that another release judged, and which one."""
    confirmed: int = 0
    rounded: int = 0
    """Of those confirmed, the ones that another build or processor rounded differently."""
    vouched: int = 0
    """Records from before the replay that match the ledger."""
    pending: int = 0
    """Decisions that the workers have yet to make."""
    elsewhere: list[dict[str, str]] = field(default_factory=list)
    """The other builds and processors that made any of the decisions."""

    def __post_init__(self) -> None:
        self.recorded, self._release = list(self.recorded), ""
        self._unmatched: dict[str, list[Decision]] = {}
        for decision in self.recorded:
            self._unmatched.setdefault(decision.name, []).append(decision)

    def take(self, stream: Stream, entry: Frame | Order, due: bool = True) -> list[Decision]:
        """Gives the stream an entry, and expects what it decides."""
        require_plugins(stream, entry)
        frame, self._release = stream.next_frame, self._release or stream.release
        decisions = stream.take(entry)
        if stream.next_frame > frame:
            # The first frame after an upgrade still rests on the other release's state.
            if others := {self._release if frame else RELEASE, stream.release} - {RELEASE}:
                self.releases[frame] = min(others)
            self._release = stream.release
        for decision in decisions:
            self.expect(decision, due)
        return decisions

    def expect(self, made: Decision, due: bool = True) -> None:
        """`due` says that the workers have passed its frame."""
        records = self._unmatched.pop(made.name, [])
        if not records:
            if due:
                self._note("missing", made, "the replay makes it, and it is not on record")
            self.pending += not due
            return
        rounded = False
        for record in records:
            foreign = all(record.made_with.values()) and record.made_with != provenance()
            if foreign and record.made_with not in self.elsewhere:
                self.elsewhere.append(record.made_with)
            if record.value == made.value:
                continue
            theirs, ours = _in_full(record, made.frame in self.releases), _in_full(made)
            if detail := next(_differences(theirs, ours, ROUNDING if foreign else 0), None):
                return self._note("altered", made, detail)
            rounded |= any(_differences(theirs, ours, 0))
        self.confirmed += 1
        self.rounded += rounded

    def finish(self) -> None:
        """Leaves the discrepancies in the order of their frames."""
        earlier: dict[int, Decision] = {}
        for records in self._unmatched.values():
            frames = [record.frame for record in records if record.frame is not None]
            if self.ledger is not None and frames and min(frames) < self.first:
                earlier |= {record.fingerprint: record for record in reversed(records)}
            else:
                self._note("added", records[0], "it is on record, and the replay does not make it")
        if self.ledger is not None:
            self._check_ledger(earlier, (sum(earlier) - self.ledger) % LEDGER_SIZE)
        if self.releases and not self.discrepancies:
            self._check_other_releases()
        for found in (self.discrepancies, self.otherwise):
            found.sort(key=lambda one: (one.frame is None, one.frame))

    def _check_other_releases(self) -> None:
        first: dict[str, Decision] = {}
        for record in self.recorded:
            if record.frame in self.releases and (flaw := _flaw(record, first)):
                self.discrepancies.append(Discrepancy("altered", record.name, record.frame, flaw))
                return
        for agent, (frame, total) in (self.checkpointed or {}).items():
            made = (d for d in self.recorded if d.agent == agent and (d.frame or 0) < frame)
            records = {decision.fingerprint: decision for decision in made}
            if excess := (sum(records) - total) % LEDGER_SIZE:
                detail = "the ledger in the workers' checkpoint does not vouch for"
                if extra := records.get(excess):
                    found = Discrepancy("added", extra.name, extra.frame, f"{detail} it")
                else:
                    name = f"a record of the agent {agent}"
                    found = Discrepancy("altered", name, None, f"{detail} those on record")
                self.discrepancies.append(found)

    def _check_ledger(self, earlier: dict[int, Decision], excess: int) -> None:
        detail = "the snapshot from which the replay starts does not vouch for"
        if not excess:
            self.vouched = len(earlier)
        elif extra := earlier.get(excess):
            twin = sum(record.name == extra.name for record in earlier.values()) > 1
            self._note("altered" if twin else "added", extra, f"{detail} it")
        else:
            name = f"a decision before frame {self.first}"
            detail = f"{detail} those on record, and the frames that would tell which are gone"
            self.discrepancies.append(Discrepancy("altered", name, 0, detail))

    def _note(
        self, kind: Literal["altered", "added", "missing"], decision: Decision, detail: str
    ) -> None:
        if self._is_beyond_replay(kind, decision):
            found = Discrepancy("decided otherwise", decision.name, decision.frame, detail)
            self.otherwise.append(found)
        else:
            self.discrepancies.append(Discrepancy(kind, decision.name, decision.frame, detail))

    def _is_beyond_replay(self, kind: str, decision: Decision) -> bool:
        """Whether another release judged its frame, and any ledgers reach as far as the record."""
        if decision.frame is None or decision.frame not in self.releases:
            return False
        if self.checkpointed is None or kind == "missing":
            return True
        return decision.frame < self.checkpointed.get(decision.agent, AgentLedger(0, 0)).frame


def missing_plugins(stream: Stream, entry: Frame | Order) -> list[PluginId]:
    """Those that judged this entry by the record, and whose very code this process lacks."""
    deployed = stream.intake.deployed if stream.intake and isinstance(entry, Frame) else None
    return [plugin for plugin in deployed.plugins if plugin not in LOADED] if deployed else []


def require_plugins(stream: Stream, entry: Frame | Order) -> None:
    for plugin in missing_plugins(stream, entry):
        raise InputError(
            f"The plug-in {plugin.name} judged frame {stream.next_frame} of {stream.site}/"
            f"{stream.unit}. Give --plugin with its file, whose SHA-256 is {plugin.sha256}."
        )


def _flaw(record: Decision, first: dict[str, Decision]) -> str | None:
    """What no release would have written. `first` gathers the first record of each name."""
    if first.setdefault(record.name, record).content != record.content:
        return "it is on record twice, with different content"
    if record.topic == HISTORY:
        return None
    try:
        incident = Incident.model_validate(record.content)
    except ValidationError:
        return "it is no incident"
    earlier = first.setdefault(incident.id, record).content
    for name in ("site", "unit", "frame", "detected_at"):
        if earlier[name] != record.content[name]:
            return f"its {name} differs from that of another revision"
    return None


def _in_full(decision: Decision, other_release: bool = False) -> Any:
    if decision.topic == HISTORY:
        return wire.decode(decision.value, StreamChange).model_dump()
    if other_release:  # Fields that came later have their defaults.
        with contextlib.suppress(ValidationError):
            return Incident.model_validate(decision.content).model_dump(mode="json")
    return decision.content


def _differences(theirs: Any, ours: Any, tolerance: float, path: str = "") -> Iterator[str]:
    if isinstance(theirs, dict) and isinstance(ours, dict):
        for key in {**ours, **theirs}:
            inner = f"{path}.{key}" if path else str(key)
            yield from _differences(theirs.get(key), ours.get(key), tolerance, inner)
    elif isinstance(ours, list | tuple) and type(theirs) is type(ours) and len(theirs) == len(ours):
        for index, pair in enumerate(zip(theirs, ours, strict=True)):
            yield from _differences(pair[0], pair[1], tolerance, f"{path}[{index}]")
    elif isinstance(theirs, np.ndarray) or isinstance(ours, np.ndarray):
        if not _close(theirs, ours, tolerance):
            yield f"the array {path} differs"
    elif theirs != ours and not (
        type(theirs) is type(ours) is float and _close(theirs, ours, tolerance)
    ):
        yield f"{path} is {_shown(theirs)} on record, and {_shown(ours)} in the replay"


def _close(theirs: Any, ours: Any, tolerance: float) -> bool:
    if theirs is None or ours is None or np.shape(theirs) != np.shape(ours):
        return False
    largest = np.abs(ours, dtype=float).max(initial=0, where=np.isfinite(ours))
    return np.allclose(theirs, ours, 0, tolerance * largest, equal_nan=True)


def _shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:77]}..."
