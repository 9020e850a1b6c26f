"""What a stream puts on record for good: its incidents, its models and its commands."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pvsentry.schemas import wire
from pvsentry.schemas.incidents import Revisions
from pvsentry.schemas.model import Commission
from pvsentry.streams.kafka.transport.records import (
    KafkaRecord,
    Outgoing,
    StreamChange,
    provenance,
    stream_key,
)
from pvsentry.streams.kafka.transport.topics import HISTORY, INCIDENTS
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.topology import INTAKE

LEDGER_SIZE = 2**62


@dataclass(frozen=True)
class Decision:
    topic: str
    name: str
    """Says which decision it is. A repeat has the same name and the same content."""
    frame: int | None
    """None for a record that does not say."""
    value: bytes
    content: dict[str, Any]
    """An incident whole. Of a model or a command, what no rounding can change."""
    made_with: dict[str, str] = field(default_factory=provenance)

    @property
    def fingerprint(self) -> int:
        text = json.dumps([self.name, self.content], sort_keys=True)
        return int.from_bytes(hashlib.sha256(text.encode()).digest()) % LEDGER_SIZE

    @property
    def agent(self) -> str:
        if self.topic == INCIDENTS:
            return "incidents"
        return "registry" if "note" in self.content else INTAKE

    def outgoing(self, key: bytes, partition: int) -> Outgoing:
        headers = {"frame": str(self.frame), **self.made_with}
        encoded = [(name, text.encode()) for name, text in headers.items()]
        return Outgoing(self.topic, partition, key, self.value, encoded)


def decisions_in(emissions: Iterable[Emission]) -> Iterator[tuple[str, Decision]]:
    """Each with the agent that made it."""
    for agent, tick, event in emissions:
        if type(event) is Revisions:
            for incident in event.incidents:
                value = incident.model_dump_json().encode()
                yield agent, read_decision(INCIDENTS, value, tick.number, provenance())
        elif type(event) is Commission or (agent == INTAKE and tick.commands):
            change = StreamChange(
                site=tick.site,
                unit=tick.unit,
                frame=tick.number,
                at=tick.end,
                commands=tick.commands if agent == INTAKE else (),
                commission=event if type(event) is Commission else None,
            )
            yield agent, _of_change(change, wire.encode(change), provenance())


def read_decision(
    topic: str, value: bytes, frame: int | None, made_with: dict[str, str]
) -> Decision:
    """Whatever the value holds, so that a damaged record can be named too."""
    try:
        if topic == HISTORY:
            return _of_change(wire.decode(value, StreamChange), value, made_with)
        content = json.loads(value)
        name = f"incident {content['id']} revision {content.get('revision')}"
        return Decision(topic, name, frame, value, content, made_with)
    except (ValueError, TypeError, KeyError, RecursionError):
        return Decision(topic, f"an unreadable record, {value[:60]!r}", frame, value, {}, made_with)


def recorded_decisions(
    topic: str, records: Iterable[KafkaRecord], site: str, unit: str, ids: Iterable[str] = ()
) -> Iterator[Decision]:
    """The records that bear a stream's key, its names, or one of these incidents' ids."""
    key, ids = stream_key(site, unit), list(ids)
    for record in records:
        headers = {name: (text or b"").decode(errors="replace") for name, text in record.headers}
        frame = headers.get("frame", "")
        made_with = {name: headers.get(name, "") for name in provenance()}
        number = int(frame) if frame.isdecimal() and len(frame) < 19 else None
        decision = read_decision(topic, record.value or b"", number, made_with)
        content = decision.content
        named = (content.get("site"), content.get("unit")) == (site, unit)
        if record.key == key or named or content.get("id") in ids:
            yield decision


def _of_change(change: StreamChange, value: bytes, made_with: dict[str, str]) -> Decision:
    content: dict[str, Any] = {"site": change.site, "unit": change.unit, "at": change.at}
    name = f"the commands at frame {change.frame}"
    content["commands"] = [command.action for command in change.commands]
    if change.commission:
        name, content["note"] = f"the model at frame {change.frame}", change.commission.note
        if array := change.commission.array:
            content |= {"version": array.version, "reason": array.reason}
        elif model := change.commission.model:
            content |= {"version": model.version, "mode": model.mode, "reason": model.reason}
    return Decision(HISTORY, name, change.frame, value, content, made_with)
