"""An alarm is what an operator is asked to look at: one case, or a site's group of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

from pvsentry.alarms.cases import SEVERITIES, Case
from pvsentry.alarms.records import Action, Lapse, LapseKind
from pvsentry.models.advice.guidance import check_first
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.incidents import Incident, Reading, Record, Time
from pvsentry.schemas.kinds import Cause, Kind
from pvsentry.text.incident_text import finding
from pvsentry.text.terms import fault_title

_LAPSES: dict[LapseKind, tuple[str, Severity, str]] = {
    "silent": (
        "Stream fell silent",
        "major",
        "Check the gateway's power and its link to Kafka. Until data comes, no fault can be found.",
    ),
    "failed": (
        "Monitoring failed",
        "major",
        "An agent failed on this stream's data. Read its dead letter, then start a new baseline.",
    ),
    "unmonitored": (
        "No unit is being monitored",
        "critical",
        "Check that Kafka and the workers are running. `pvsentry status` says what is missing.",
    ),
}


class OperatorAlarm(Record):
    version: Literal[1] = 1
    id: str
    """That of its first member."""
    kind: Kind | LapseKind
    title: str
    summary: str
    advice: str
    severity: Severity
    site: str
    units: tuple[str, ...]
    members: tuple[str, ...]
    """For each unit, the id of its incident or lapse."""
    power_lost: Reading | None
    started_at: Time
    ended_at: Time | None
    counts_seconds: bool
    raised_at: Time
    closed_at: Time | None
    """These two are by the wall clock."""
    acknowledged: Action | None
    shelved: Action | None
    cause: Cause | None = None

    @property
    def is_fault(self) -> bool:
        return self.kind not in _LAPSES

    @cached_property
    def needs_attention(self) -> bool:
        """A short fault stays until someone has seen it. A lapse that is over does not."""
        if self.acknowledged or self.shelved:
            return False
        return self.is_fault or self.closed_at is None

    @property
    def where(self) -> str:
        if len(self.units) > 1:
            return f"{self.site}, {len(self.units)} units"
        return f"{self.site} / {self.units[0]}" if self.site else "All sites"

    @cached_property
    def rank(self) -> tuple[bool, bool, int, bool, float]:
        """Sorts the most pressing first."""
        level, age = SEVERITIES.index(self.severity), -self.raised_at.timestamp()
        return not self.needs_attention, bool(self.closed_at), level, not self.is_fault, age


def alarm_of(cases: Sequence[Case], shelved: Action | None) -> OperatorAlarm:
    subjects = [case.shown for case in cases]
    lead, incidents = subjects[0], [s for s in subjects if isinstance(s, Incident)]
    still_open = [s for s in subjects if s.ended_at is None]
    if isinstance(lead, Lapse):
        (title, severity, advice), summary = _LAPSES[lead.kind], lead.detail
    else:
        title, summary = fault_title(lead.kind, lead.cause), finding(lead)
        severity = min((i.severity or "major" for i in incidents), key=SEVERITIES.index)
        advice = lead.advice or check_first(lead.kind, lead.component)
        if len(cases) > 1 and lead.kind != "grid_anomaly":  # Its figures are one unit's.
            summary = f"{lead.unit}: {summary}"
    if 0 < len(still_open) < len(cases):
        summary += f" Still open on {len(still_open)} of {len(cases)} units."
    losses = [i.power_lost for i in incidents if i.ended_at is None and i.power_lost is not None]
    return OperatorAlarm(
        id=lead.id,
        kind=lead.kind,
        title=title,
        summary=summary,
        advice=advice,
        severity=severity,
        site=lead.site,
        units=tuple(subject.unit for subject in subjects),
        members=tuple(subject.id for subject in subjects),
        power_lost=sum(losses) if losses else None,
        started_at=min(subject.started_at for subject in subjects),
        ended_at=None if still_open else max(s.ended_at for s in subjects if s.ended_at),
        counts_seconds=isinstance(lead, Incident) and lead.counts_seconds,
        raised_at=cases[0].raised_at,
        closed_at=None if still_open else max(c.closed_at for c in cases if c.closed_at),
        acknowledged=_acknowledgement(cases, severity),
        shelved=shelved,
        cause=lead.cause if isinstance(lead, Incident) else None,
    )


def _acknowledgement(cases: Sequence[Case], severity: Severity) -> Action | None:
    """An alarm that turns critical must be seen again, unless an operator has named its fault."""
    given = filter(None, (case.latest("acknowledge") for case in cases))
    latest = max(given, key=lambda action: action.at, default=None)
    worsened = latest and severity == "critical" and latest.severity not in (None, "critical")
    return None if worsened and not any(case.latest("label") for case in cases) else latest
