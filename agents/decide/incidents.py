"""Writes episodes up as incidents."""

from dataclasses import dataclass, field
from typing import Any

from pvsentry.agents.base import Agent, incident_id
from pvsentry.schemas.advice import Advice, Advisories
from pvsentry.schemas.diagnosis import Diagnoses, Diagnosis
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Episode, Verdict
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.incidents import Incident, Revisions, moment
from pvsentry.schemas.kinds import COMPONENT_OF

REMEMBERED = 64
"""The ended incidents of a stream that an operator can still label."""
REFRESH_SHARE, SHORTEST_REFRESH, LONGEST_REFRESH = 0.05, NS // 2, 86400 * NS
"""Losses and set-points change all the time. They are refreshed at this share of the age."""


@dataclass
class Written(State):
    incident: Incident
    at: int
    episode: Episode
    diagnosis: Diagnosis | None


@dataclass
class IncidentsState(State, wire="IncidentsState", version=2):
    open: dict[str, Written] = field(default_factory=dict)
    ended: list[Incident] = field(default_factory=list)


class Incidents(Agent[IncidentsState, Revisions]):
    """Issues an incident for each fault, and a revision whenever more is known of it."""

    name = "incidents"
    inputs = ("arbiter", "advisor", "classifier")
    state = IncidentsState
    output = Revisions

    def applies(self, layout: Layout) -> bool:
        return True

    def step(
        self,
        state: IncidentsState,
        tick: Tick,
        verdict: Verdict,
        advisories: Advisories | None,
        diagnoses: Diagnoses | None,
    ) -> Revisions | None:
        revised = []
        for labelled, said in diagnoses.labelled.items() if diagnoses else ():
            revised += _revise(state, labelled, said)
        for episode in verdict.episodes:
            subject, written = episode.subject, state.open.get(episode.subject)
            diagnosis = diagnoses.by_subject.get(subject) if diagnoses else None
            advice = advisories.by_subject.get(subject) if advisories else None
            if written and not diagnosis and not _is_due(written, tick, episode, advice):
                continue
            diagnosis = diagnosis or (written.diagnosis if written else None)
            old = written.incident if written else None
            incident = _write(tick, episode, diagnosis, advice, old)
            if incident != old:
                incident = incident.model_copy(update={"revision": incident.revision + 1})
                revised.append(incident)
            state.open[subject] = Written(incident, tick.end, episode, diagnosis)
            if episode.ended_at is not None:
                del state.open[subject]
                state.ended = [*state.ended, incident][-REMEMBERED:]
        return Revisions(incidents=tuple(revised)) if revised else None


def _is_due(written: Written, tick: Tick, episode: Episode, advice: Advice | None) -> bool:
    if written.episode is not episode and written.episode != episode:
        return True
    if advice is None:
        return False
    if (advice.severity, advice.check_first) != (
        written.incident.severity,
        written.incident.advice,
    ):
        return True
    interval = REFRESH_SHARE * (tick.end - episode.started_at)
    return tick.end - written.at >= min(max(interval, SHORTEST_REFRESH), LONGEST_REFRESH)


def _revise(state: IncidentsState, incident_id: str, said: Diagnosis) -> list[Incident]:
    """Writes a labelled diagnosis into its incident, which may have ended."""
    for written in state.open.values():
        if written.incident.id == incident_id:
            written.incident, written.diagnosis = _with(written.incident, said)
            return [written.incident]
    for index, incident in enumerate(state.ended):
        if incident.id == incident_id:
            state.ended[index], _ = _with(incident, said)
            return [state.ended[index]]
    return []


def _with(incident: Incident, said: Diagnosis) -> tuple[Incident, Diagnosis]:
    """What the diagnosis leaves unsaid stays as it was."""
    fields = said.model_dump()
    fields["changes"] = [change.model_dump() for change in incident.changes]
    if said.classifier_version is None:
        fields["classifier_version"] = incident.classifier_version
        fields["detail"] = incident.detail if said.kind == incident.kind else ""
    revised = incident.model_dump() | fields | {"revision": incident.revision + 1}
    return Incident.model_validate(revised), Diagnosis.model_validate(fields)


def _write(
    tick: Tick,
    episode: Episode,
    diagnosis: Diagnosis | None,
    advice: Advice | None,
    old: Incident | None,
) -> Incident:
    """The incident as it now stands, still under its old revision."""
    fields: dict[str, Any] = {
        "id": incident_id(tick, episode),
        "revision": old.revision if old else 0,
        "site": tick.site,
        "unit": tick.unit,
        "kind": episode.kind,
        "component": episode.component or COMPONENT_OF.get(episode.kind),
        "confidence": episode.confidence,
        "cause": episode.cause,
        "detail": episode.detail,
        "detectors": tuple(dict.fromkeys(evidence.detector for evidence in episode.evidence)),
        "started_at": moment(episode.started_at),
        "detected_at": moment(episode.detected_at),
        "ended_at": None if episode.ended_at is None else moment(episode.ended_at),
        "evidence": [
            e.alarm.model_dump() | {"detector": e.detector, "at": moment(e.alarm.at)}
            for e in episode.evidence
        ],
        "frame": episode.frame,
        "model_version": episode.model_version,
        "counts_seconds": tick.counts_seconds,
    }
    if diagnosis:
        fields |= diagnosis.model_dump()
        if diagnosis.kind != episode.kind or episode.component not in (None, diagnosis.component):
            fields["cause"] = None
    if advice:
        fields |= advice.model_dump() | {"advice": advice.check_first}
    return Incident.model_validate(fields)
