"""Writes episodes up as incidents."""

from dataclasses import dataclass, field

from pvsentry.agents.base import Agent, event_id
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Episode, Verdict
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.incidents import Incident, Observation, Revisions, moment
from pvsentry.schemas.kinds import COMPONENT_OF


@dataclass
class Written(State):
    episode: Episode
    revision: int


@dataclass
class IncidentsState(State):
    open: dict[str, Written] = field(default_factory=dict)


class Incidents(Agent[IncidentsState, Revisions]):
    """Issues an incident for each fault, and a revision whenever more is known of it."""

    name = "incidents"
    inputs = ("arbiter",)
    state = IncidentsState
    output = Revisions

    def applies(self, layout: Layout) -> bool:
        return True

    def step(self, state: IncidentsState, tick: Tick, verdict: Verdict) -> Revisions | None:
        incidents = []
        for episode in verdict.episodes:
            written = state.open.get(episode.subject)
            if written and (written.episode is episode or written.episode == episode):
                continue
            revision = written.revision + 1 if written else 1
            incidents.append(_write(tick, episode, revision))
            state.open[episode.subject] = Written(episode, revision)
            if episode.ended_at is not None:
                del state.open[episode.subject]
        return Revisions(incidents=tuple(incidents)) if incidents else None


def _write(tick: Tick, episode: Episode, revision: int) -> Incident:
    return Incident(
        id=event_id(f"{Incidents.name}/{episode.subject}", tick.site, tick.unit, episode.frame),
        revision=revision,
        site=tick.site,
        unit=tick.unit,
        kind=episode.kind,
        component=COMPONENT_OF.get(episode.kind),
        detectors=tuple(dict.fromkeys(evidence.detector for evidence in episode.evidence)),
        started_at=moment(episode.started_at),
        detected_at=moment(episode.detected_at),
        ended_at=None if episode.ended_at is None else moment(episode.ended_at),
        evidence=tuple(
            Observation(
                detector=evidence.detector,
                signal=evidence.alarm.signal,
                at=moment(evidence.alarm.at),
                value=_rounded(evidence.alarm.value),
                limit=_rounded(evidence.alarm.limit),
                unit=evidence.alarm.unit,
            )
            for evidence in episode.evidence
        ),
        frame=episode.frame,
        model_version=episode.model_version,
        counts_seconds=tick.counts_seconds,
    )


def _rounded(value: float) -> float:
    """Five digits are all that a reading means, and they hide a processor's rounding."""
    return float(f"{value:.5g}")
