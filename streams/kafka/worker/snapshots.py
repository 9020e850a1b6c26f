"""A stream's state after chosen frames, where a replay can start once older ones are gone."""

from collections.abc import Iterable, Iterator
from typing import Literal

from pydantic import ValidationError

from pvsentry.schemas import incidents, wire
from pvsentry.streams.kafka.transport.records import KafkaRecord, Outgoing
from pvsentry.streams.kafka.transport.topics import SNAPSHOTS
from pvsentry.streams.kafka.worker.stream import Parts, Stream, pack, unpack

PIECE = 900_000
"""Bytes. Even a broker that keeps Kafka's limit of 1 MB takes this."""


class SnapshotHeader(incidents.Record):
    """The header of each piece of one stage's snapshot."""

    version: Literal[1] = 1
    stage: str
    frame: int
    offset: int
    """Of the last record of the frames topic that the state has taken in."""
    piece: int = 0
    pieces: int = 1


def cut(data: bytes) -> list[bytes]:
    return [data[start : start + PIECE] for start in range(0, len(data), PIECE)]


def records(label: SnapshotHeader, stream: Stream, partition: int) -> Iterator[Outgoing]:
    pieces = cut(pack(stream.snapshot()))
    for number, piece in enumerate(pieces):
        header = label.model_copy(update={"piece": number, "pieces": len(pieces)})
        headers = [("snapshot", header.model_dump_json().encode())]
        yield Outgoing(SNAPSHOTS, partition, stream.key, piece, headers)


def whole_snapshots(
    log: Iterable[KafkaRecord], key: bytes, since: int
) -> Iterator[tuple[int, Stream]]:
    """Each state of a stream that all stages have left, with the offset at which to go on.

    Those that go on before the offset `since` are passed over.
    """
    pieces: dict[tuple[int, str], dict[int, bytes]] = {}
    gathered: dict[int, Parts] = {}
    for record in log:
        if record.key != key or not (label := _label(record)) or label.offset + 1 < since:
            continue
        mine = pieces.setdefault((label.offset, label.stage), {})
        mine[label.piece] = record.value or b""
        if set(mine) != set(range(label.pieces)):
            continue
        del pieces[label.offset, label.stage]
        try:
            parts = gathered.setdefault(label.offset, {})
            parts |= unpack(b"".join(mine[number] for number in range(label.pieces)))
            stream = Stream.restore(parts)
        except (wire.WireError, ValueError, KeyError):
            continue
        del gathered[label.offset]
        yield label.offset + 1, stream


def _label(record: KafkaRecord) -> SnapshotHeader | None:
    try:
        return SnapshotHeader.model_validate_json(dict(record.headers).get("snapshot") or b"")
    except ValidationError:
        return None
