"""Takes JSON readings and published slow frames through their site's join, to the frames topic."""

import time
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from pvsentry.schemas import wire
from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.commands import NewBaseline
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LATEST_TIME, LONG_AGO, Frame, Name
from pvsentry.schemas.incidents import EPOCH
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.records import (
    HELD_FOR,
    DeadLetter,
    Headers,
    KafkaRecord,
    Order,
    Outgoing,
    SiteFrame,
    SiteOrder,
    partition_of,
    read_site_entry,
    stream_key,
)
from pvsentry.streams.kafka.worker.partition import Assignment
from pvsentry.streams.kafka.worker.site_joins import JoinFailed, SiteJoins
from pvsentry.streams.kafka.worker.task import Batch, Cursor, Inbox, Task

STORE = "checkpoints.readings"
LARGEST_READING = 2**16
FUTURE = 86400 * NS
"""How far a reading may be ahead of its arrival. A clock in the wrong zone stays within it."""
STAMPED_BY_BROKER = 1
LEAP = 10
"""A reading this many steps after the last is held until the next one bears it out."""
FIRST_LEAP = 3600 * NS
SETTLING = 0.5
"""Seconds for which a reading waits for earlier ones in the topic's other partitions."""


class Reading(BaseModel):
    model_config = ConfigDict(strict=True, extra="ignore")

    version: Literal[1] = 1
    site: Name
    unit: Name
    time: str | Annotated[float, Field(allow_inf_nan=False)]
    values: dict[str, float | bool | None]
    role: Literal["array", "meter", "battery"] = "array"
    """Only an array's readings are judged. The others stay in the topic."""

    @field_validator("values")
    @classmethod
    def _known(cls, values: dict[str, float | None]) -> dict[str, float | None]:
        if unknown := [name[:40] for name in values if name not in UNITS]:
            raise ValueError(f"{unknown[0]!r} is no channel; use {', '.join(UNITS)}")
        if not values:
            raise ValueError("give at least one channel")
        return values

    def nanoseconds(self) -> int:
        if isinstance(self.time, float):
            if abs(self.time) * NS >= LATEST_TIME:
                raise ValueError("time: a number must count seconds since 1970, not milliseconds")
            return round(self.time * 1e6) * 1000
        try:
            moment = datetime.fromisoformat(self.time.upper())
        except ValueError:
            raise ValueError("time: write it as in 2024-06-01T12:00:00Z") from None
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=EPOCH.tzinfo)
        return (moment - EPOCH) // timedelta(microseconds=1) * 1000


def read_reading(value: bytes) -> Frame | None:
    """None if it is not to be judged. Raises `ValueError`, which says what is wrong."""
    if len(value) > LARGEST_READING:
        raise ValueError(f"a reading may have at most {LARGEST_READING} bytes")
    try:
        reading = Reading.model_validate_json(value.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise ValueError(wire.describe(error)) from None
    if abs(at := reading.nanoseconds()) >= LATEST_TIME:
        raise ValueError("time: it must lie between the years 1824 and 2116")
    if reading.role != "array":
        return None
    channels = tuple(name for name in UNITS if name in reading.values)
    with np.errstate(over="ignore"):
        values = np.array([[reading.values[name]] for name in channels], float).astype(np.float32)
    times = np.array([at], np.int64)
    return Frame(
        site=reading.site, unit=reading.unit, channels=channels, times=times, values=values
    )


@dataclass
class GatewayClock(State):
    latest: int
    step: int = 0
    held: Frame | None = None
    held_from: tuple[int, int] = (0, 0)
    """The partition and the offset of the held reading."""


@dataclass
class Clocks(State, wire="Clocks"):
    streams: dict[str, GatewayClock] = field(default_factory=dict)


class Relay(Task):
    """One worker reads all partitions, in the order of publishing, as gateways choose any."""

    def __init__(self, assignment: Assignment, width: int) -> None:
        places = [(topics.READINGS, partition) for partition in range(width)]
        super().__init__(topics.READINGS, places, (STORE, 0))
        self._assignment, self._clocks = assignment, Clocks()
        self._topic = f"{assignment.prefix}.{topics.READINGS}"
        self._joins = SiteJoins(assignment.config)
        self._heads: dict[int, Frame | SiteFrame | SiteOrder] = {}
        """What each partition's first record holds."""

    def run(self) -> None:
        while inbox := self._earliest():
            record = inbox.records.popleft()
            entry = self._heads.pop(record.partition)
            if isinstance(entry, Frame):
                self._pass_on(record, entry)
            elif isinstance(entry, SiteFrame):
                self._join(record, entry)
            else:
                self._joins.obey(entry.order)
                if entry.relayed:
                    self._send(entry.order)

    def note_loss(self, batch: Batch) -> None:
        self.report_loss(batch, self._topic)

    def blobs(self, everything: bool) -> dict[str, bytes]:
        return {"clocks": wire.encode(self._clocks), **self._joins.blobs(everything)}

    def load(self, cursor: Cursor, blobs: dict[str, bytes]) -> None:
        super().load(cursor, blobs)
        self._clocks = wire.decode(blobs["clocks"], Clocks)
        self._joins.load(blobs)

    def _earliest(self) -> Inbox | None:
        inboxes = self.inboxes.values()
        ready = [inbox for inbox in inboxes if self._read_head(inbox)]
        if not ready or any(
            not box.records and (box.highwater is None or box.lag) for box in inboxes
        ):
            return None
        first = min(inbox.records[0].timestamp for inbox in ready)
        if len(ready) < len(inboxes) and abs(time.time() - first / 1000) < SETTLING:
            return None
        tied = [inbox for inbox in ready if inbox.records[0].timestamp == first]
        return min(tied, key=lambda inbox: _time_of(self._heads[inbox.records[0].partition]))

    def _read_head(self, inbox: Inbox) -> bool:
        """Rejects bad records at once: their timestamps must not hold up those behind them."""
        while inbox.records and inbox.records[0].partition not in self._heads:
            value = inbox.records[0].value or b""
            try:
                frame = (read_site_entry if value.startswith(wire.MAGIC) else read_reading)(value)
            except ValueError as error:
                reason = f"it is no valid reading: {error}"
                self.reject(DeadLetter.about(inbox.records.popleft(), reason))
                continue
            if frame is None:
                inbox.records.popleft()
            elif isinstance(frame, Frame) and _is_future(int(frame.times[0]), inbox.records[0]):
                reason = "its time is more than a day in the future; set the gateway's clock"
                record = inbox.records.popleft()
                self.reject(DeadLetter.about(record, reason, site=frame.site, unit=frame.unit))
            else:
                self._heads[inbox.records[0].partition] = frame
        return bool(inbox.records)

    def _pass_on(self, record: KafkaRecord, frame: Frame) -> None:
        """One wild time would make all later readings late, so a leap needs a second reading."""
        at = int(frame.times[0])
        name = stream_key(frame.site, frame.unit).decode()
        clock = self._clocks.streams.get(name)
        if clock and _is_future(clock.latest, record):  # Release 0.1 let such times in.
            command, clock = NewBaseline(wrong_time=clock.latest), None
            self._send(Order(site=frame.site, unit=frame.unit, command=command))
        if clock is None:
            self._clocks.streams[name] = GatewayClock(at)
            self._join(record, frame)
            return
        if held := clock.held:
            held_at = int(held.times[0])
            if at == held_at:
                return
            if at > held_at:
                clock.held = None
                self._advance(record, clock, held)
            elif at > clock.latest:
                self._reject_held(clock, held)
        if at - clock.latest > (LEAP * clock.step or FIRST_LEAP):
            clock.held, clock.held_from = frame, (record.partition, record.offset)
        else:
            self._advance(record, clock, frame)

    def _advance(self, record: KafkaRecord, clock: GatewayClock, frame: Frame) -> None:
        if (step := int(frame.times[0]) - clock.latest) > 0:
            # A night moves the usual step a little, and a new rate moves it all the way in time.
            clock.step = min(step, 2 * clock.step or step)
            clock.latest += step
        self._join(record, frame)

    def _reject_held(self, clock: GatewayClock, held: Frame) -> None:
        clock.held = None
        letter = DeadLetter(
            reason="its time leaps ahead of the readings both before and after it",
            topic=self._topic,
            partition=clock.held_from[0],
            offset=clock.held_from[1],
            site=held.site,
            unit=held.unit,
        )
        self.reject(letter)

    def _join(self, record: KafkaRecord, entry: Frame | SiteFrame) -> None:
        self.counts["readings"] += isinstance(entry, Frame)
        try:
            ready = self._joins.take(entry)
        except JoinFailed as failure:
            ready = failure.held
            reason = f"the site's join failed on it, and learns the site afresh: {failure}"
            self.reject(DeadLetter.about(record, reason, site=ready[-1].site, unit=ready[-1].unit))
        for frame in ready:
            self._send(frame, [(HELD_FOR, b"%d" % self._joins.longest_hold(frame))])

    def _send(self, entry: Frame | Order, headers: Headers = ()) -> None:
        key = stream_key(entry.site, entry.unit)
        partition = partition_of(key, self._assignment.partitions)
        self.out.append(Outgoing(topics.FRAMES, partition, key, wire.encode(entry), headers))


def _time_of(entry: Frame | SiteFrame | SiteOrder) -> int:
    return int(entry.times[0]) if isinstance(entry, Frame) else LONG_AGO


def _is_future(at: int, record: KafkaRecord) -> bool:
    """The broker's stamp gives the same answer whenever it is read. A gateway's proves nothing."""
    trusted = getattr(record, "timestamp_type", None) == STAMPED_BY_BROKER
    return at > (record.timestamp * 10**6 if trusted else time.time_ns()) + FUTURE
