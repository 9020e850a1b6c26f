"""Notices when streams stop being judged, and when they are judged again."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from pvsentry.agents.base import event_id
from pvsentry.alarms.board import Board
from pvsentry.alarms.records import Lapse, LapseKind, Place, published_at
from pvsentry.schemas.frames import LONGEST_FAST_STEP
from pvsentry.streams.kafka.status.feed import Fleet, Pulse
from pvsentry.streams.kafka.transport.records import KafkaRecord
from pvsentry.text.zones import local_time, zone_named

MISSED_STEPS = 3
NIGHT = timedelta(hours=20)
"""Many loggers sleep with their inverter. One that stopped while idle has this long to wake."""


class GapWatch:
    def __init__(self, silent_after: float) -> None:
        self.pulses: dict[Place, Pulse] = {}
        self.heard: dict[Place, datetime] = {}
        """When a worker last judged a new frame. A backlog or a wrong clock is thus no silence."""
        self.trouble = ""
        """Why no stream can be judged now, if none can."""
        self._patience = timedelta(seconds=silent_after)
        self._fleet = Fleet()
        self._troubled: tuple[datetime, datetime] | None = None

    def take(self, record: KafkaRecord, at: datetime | None = None) -> Pulse | None:
        """`at` is when a live record came. An old one is dated by its timestamp."""
        if pulse := self._fleet.take(record.value):
            place = pulse.site, pulse.unit
            known = self.pulses.get(place)
            if known is None or (known.time != pulse.time and not pulse.stand_ins):
                self.heard[place] = at or published_at(record.timestamp)
            self.pulses[place] = pulse
        return pulse

    def is_silent(self, place: Place, now: datetime) -> bool:
        pulse = self.pulses[place]
        steps = timedelta(seconds=min(MISSED_STEPS * (pulse.step or 0), 1e9))
        held = timedelta(seconds=min(pulse.held_for or 0, 1e9))
        return now - self.heard[place] > max(self._patience, steps) + held

    def look(self, board: Board, now: datetime) -> list[Lapse]:
        """The lapses that have begun or ended, and that the board does not yet have."""
        current = {lapse.id: lapse for lapse in self._current(board, now)}
        ended = [
            lapse.model_copy(update={"ended_at": now})
            for case in board.open.values()
            if isinstance(lapse := case.subject, Lapse) and self._is_over(lapse)
        ]
        return ended + [lapse for name, lapse in current.items() if name not in board.cases]

    def _current(self, board: Board, now: datetime) -> Iterator[Lapse]:
        if self.trouble:
            lasting = self._troubled and now - self._troubled[1] <= self._patience
            since = self._troubled[0] if self._troubled and lasting else now
            self._troubled = since, now
            raised = any(case.subject.kind == "unmonitored" for case in board.open.values())
            if self.pulses and not raised and now - since > self._patience:
                name = event_id("unmonitored", "", "", int(since.timestamp() * 1000))
                yield _lapse(name, "unmonitored", ("", ""), since, now, self.trouble)
        # Trouble silences every stream. It is one alarm, and streams get time to resume after it.
        excused = self._troubled and now - self._troubled[1] <= self._patience
        for place, pulse in self.pulses.items():
            heard = self.heard[place]
            if pulse.failure:
                yield _lapse(_name("failed", pulse), "failed", place, heard, now, pulse.failure)
            overdue = not _resting(pulse) or now - heard > NIGHT
            if not excused and overdue and self.is_silent(place, now):
                name = _name("silent", pulse)
                if name not in board.open and name not in board.cases:
                    last = local_time(heard.replace(microsecond=0), zone_named(pulse.timezone))
                    detail = f"The last data came at {last}."
                    yield _lapse(name, "silent", place, heard, now, detail)

    def _is_over(self, lapse: Lapse) -> bool:
        if lapse.kind == "unmonitored":
            return not self.trouble
        pulse = self.pulses.get((lapse.site, lapse.unit))
        return pulse is not None and _name(lapse.kind, pulse) != lapse.id


def _name(kind: LapseKind, pulse: Pulse) -> str:
    """The same after a restart, so that a lapse keeps its acknowledgement."""
    if kind == "failed":
        return event_id(f"failed/{pulse.failure}", pulse.site, pulse.unit, 0)
    return event_id(kind, pulse.site, pulse.unit, pulse.frame - (pulse.stand_ins or 0))


def _resting(pulse: Pulse) -> bool:
    if pulse.producing is not None:
        return not pulse.producing
    return (pulse.step or 0) > LONGEST_FAST_STEP and not pulse.statistics


def _lapse(
    name: str, kind: LapseKind, place: Place, since: datetime, now: datetime, detail: str
) -> Lapse:
    site, unit = place
    return Lapse(
        id=name, kind=kind, site=site, unit=unit, started_at=since, raised_at=now, detail=detail
    )
