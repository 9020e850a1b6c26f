"""What the topics hold, besides frames, incidents and agents' events."""

import base64
import importlib.metadata
import json
import platform
import zlib
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from kafka.partitioner import murmur2

from pvsentry.schemas import incidents, wire
from pvsentry.schemas.commands import Command
from pvsentry.schemas.event import Event
from pvsentry.schemas.frames import Frame, Name
from pvsentry.schemas.model import Commission
from pvsentry.schemas.release import RELEASE

Headers = Sequence[tuple[str, bytes]]
QUOTED_BYTES = 4096
HELD_FOR = "held-for"
"""The header of a joined frame: the seconds for which the join may hold the stream's next."""


class KafkaRecord(NamedTuple):
    """A record as read. The clients' own records have these fields too."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    """Milliseconds since 1970: when it was published."""
    key: bytes | None
    value: bytes | None
    headers: Headers


class Outgoing(NamedTuple):
    topic: str
    """A key of `topics.Topics`, with no prefix."""
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Headers = ()


class Order(Event, wire="Order", version=2):
    """A command for a stream. It lies among the stream's frames, and takes effect at the next."""

    site: Name
    unit: Name
    command: Command


class Publication(Event):
    """The slow units of one site that one call has published, and the span of their rows."""

    units: tuple[str, ...]
    start: int
    end: int


class SiteFrame(Event, wire="SiteFrame"):
    """A slow frame from a file, which lies in the readings topic on its way to its site's join."""

    frame: Frame
    hold_from: int
    """No later frame of its publication has a unit's row before this time."""
    publication: Publication | None = None
    """With the first frame of each."""


class SiteOrder(Event, wire="SiteOrder"):
    """Tells a site's join of a command, in the readings topic."""

    order: Order
    relayed: bool
    """Whether it must go on to its stream from there, behind frames that were still waiting."""


class Enrolment(Event, wire="Enrolment", version=2):
    """How a stream starts. Of several for one record, the first in the topic counts."""

    site: str
    unit: str
    offset: int
    """Of the stream's first record in the frames topic."""
    commands: tuple[Command, ...]


class Amendment(Enrolment, wire="Amendment"):
    """Commands that workers give a running stream, before the record at `offset`.

    It lies among the enrolments, so that a worker that takes over, or a replay, does the same.
    """


class StreamChange(Event, wire="Change", version=2):
    """Commands that took effect at a frame, or a model that was issued there."""

    site: str
    unit: str
    frame: int
    at: int
    """The time of the frame's last sample."""
    commands: tuple[Command, ...] = ()
    commission: Commission | None = None


class DeadLetter(incidents.Record):
    version: Literal[1] = 1
    reason: str
    topic: str
    partition: int
    offset: int
    site: str | None = None
    unit: str | None = None
    agent: str | None = None
    """The agent that failed on it, if one did."""
    size: int | None = None
    value_base64: str | None = None
    """The start of a record that could not be used."""

    @classmethod
    def about(cls, record: KafkaRecord, reason: str, **known: str) -> "DeadLetter":
        value = record.value or b""
        return cls(
            reason=reason[:1000],
            topic=record.topic,
            partition=record.partition,
            offset=record.offset,
            size=len(value),
            value_base64=base64.b64encode(value[:QUOTED_BYTES]).decode(),
            **known,
        )

    def outgoing(self) -> Outgoing:
        """Repeats share a key."""
        key = f"{self.topic}/{self.partition}/{self.offset}".encode()
        return Outgoing("dead-letters", self.partition, key, self.model_dump_json().encode())


def read_entry(value: bytes | None) -> Frame | Order:
    """Decodes a record of the frames topic. Raises `wire.WireError`."""
    value = value or b""
    if wire.type_name(value) == Order.wire_name:
        return wire.decode(value, Order)
    return wire.decode(value, Frame)


def read_site_entry(value: bytes) -> SiteFrame | SiteOrder:
    """Decodes a record of the readings topic that is no JSON. Raises `wire.WireError`."""
    if wire.type_name(value) == SiteOrder.wire_name:
        return wire.decode(value, SiteOrder)
    return wire.decode(value, SiteFrame)


def read_enrolment(value: bytes | None) -> Enrolment | None:
    """Decodes a record of the enrolments topic, if it can be used."""
    try:
        amends = wire.type_name(value or b"") == Amendment.wire_name
        return wire.decode(value or b"", Amendment if amends else Enrolment)
    except wire.WireError:
        return None


@lru_cache(2**17)
def stream_key(site: str, unit: str) -> bytes:
    return json.dumps([site, unit], separators=(",", ":")).encode()


@lru_cache(2**17)
def partition_of(key: bytes, partitions: int) -> int:
    """As Kafka's own producers choose."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions


@cache
def provenance() -> dict[str, str]:
    """Floating-point results repeat to the bit only where both of these are the same."""
    root, code = Path(__file__).parents[3], 0
    for folder in ("agents", "models", "schemas"):
        for path in sorted((root / folder).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                code = zlib.crc32(path.read_bytes(), code)
    packages = ("numpy", "scipy", "numba")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    versions += f", python {platform.python_version()}"
    return {
        "build": f"pvsentry {RELEASE}, {versions}, code {code:08x}",
        "processor": f"{platform.machine()} {_processor()}".strip(),
    }


def _processor() -> str:
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if "model name" in line).partition(":")[2].strip()
    except (OSError, StopIteration):
        return platform.processor()
