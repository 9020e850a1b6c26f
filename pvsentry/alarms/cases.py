"""An incident or a lapse together with what operators have done to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, get_args

from pvsentry.alarms.records import Action, Lapse, Place
from pvsentry.models.advice.guidance import FIRE_RISKS, check_first, severity
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.kinds import COMPONENT_OF

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""The worst first."""


@dataclass
class Case:
    subject: Incident | Lapse
    raised_at: datetime
    closed_at: datetime | None = None
    """These two are by the wall clock, as an incident's own times are the samples'."""
    actions: list[Action] = field(default_factory=list)

    @property
    def id(self) -> str:
        return self.subject.id

    @property
    def place(self) -> Place:
        return self.subject.site, self.subject.unit

    def latest(self, verb: str) -> Action | None:
        return next((action for action in reversed(self.actions) if action.action == verb), None)

    @property
    def label_pending(self) -> bool:
        """Whether the stream has yet to take the latest label, as it does at its next frame."""
        label, subject = self.latest("label"), self.subject
        if label is None or not isinstance(subject, Incident):
            return False
        return subject.labelled_at is None or subject.labelled_at < label.at

    @property
    def shown(self) -> Incident | Lapse:
        """An operator's label counts at once, even on a stream that sends no more."""
        subject, label = self.subject, self.latest("label")
        if not isinstance(subject, Incident) or label is None or label.kind is None:
            return subject
        kind = label.kind if self.label_pending else subject.kind
        levels = [severity(kind, None)]
        if subject.severity and (subject.kind == kind or subject.kind not in FIRE_RISKS):
            levels.append(subject.severity)
        changes: dict[str, Any] = {"severity": min(levels, key=SEVERITIES.index)}
        if not (subject.cause and subject.advice and kind == subject.kind):
            changes |= {"advice": check_first(kind, COMPONENT_OF.get(kind)), "cause": None}
        if self.label_pending:
            changes |= {"kind": kind, "component": COMPONENT_OF.get(kind), "confidence": 1.0}
            changes |= {"labelled_by": label.by, "labelled_at": label.at}
            changes["detail"] = subject.detail if kind == subject.kind else ""
        return subject.model_copy(update=changes)

    def shelf(self, of_unit: Sequence[Action], now: datetime) -> Action | None:
        """A case that has closed stays as it was then."""
        now = self.closed_at or now
        return shelf(self.actions, now, bool(self.closed_at)) or shelf(
            of_unit, now, bool(self.closed_at)
        )


def shelf(actions: Sequence[Action], time: datetime, past: bool = False) -> Action | None:
    """The shelving in force at a time. Only of the `past` can an action be too late to count."""
    for action in reversed(actions):
        if action.action in ("shelve", "unshelve") and not (past and action.at > time):
            return action if action.until and action.until > time else None
    return None
