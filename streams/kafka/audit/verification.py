"""Compares the decisions on record with those that a replay makes."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pvsentry.schemas import wire
from pvsentry.streams.kafka.transport.records import StreamChange, provenance
from pvsentry.streams.kafka.transport.topics import HISTORY
from pvsentry.streams.kafka.worker.decisions import LEDGER_SIZE, Decision

ROUNDING = 2e-4
"""Two units in the fifth digit, which is the last that an incident gives."""


@dataclass(frozen=True)
class Discrepancy:
    kind: Literal["altered", "added", "missing"]
    name: str
    frame: int | None
    detail: str

    def __str__(self) -> str:
        place = "" if self.frame is None or " frame " in self.name else f", at frame {self.frame}"
        return f"{self.kind}: {self.name}{place}: {self.detail}"


@dataclass
class Verification:
    """`expect` each recomputed decision in turn, and then `finish`.

    The replay starts at the frame `first`. A `ledger` is that of the state it starts from, and
    vouches for the records of earlier frames.
    """

    recorded: Iterable[Decision]
    first: int = 0
    ledger: int | None = None
    discrepancies: list[Discrepancy] = field(default_factory=list)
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
        self._unmatched: dict[str, list[Decision]] = {}
        for decision in self.recorded:
            self._unmatched.setdefault(decision.name, []).append(decision)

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
            theirs, ours = _in_full(record), _in_full(made)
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
        self.discrepancies.sort(key=lambda found: (found.frame is None, found.frame))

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
        self.discrepancies.append(Discrepancy(kind, decision.name, decision.frame, detail))


def _in_full(decision: Decision) -> Any:
    if decision.topic == HISTORY:
        return wire.decode(decision.value, StreamChange).model_dump()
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
