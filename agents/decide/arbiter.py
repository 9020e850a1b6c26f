"""Decides which alarms are faults, and gathers those of one fault into one episode."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pvsentry.agents.base import Agent, starts_afresh
from pvsentry.agents.decide.naming import renamed
from pvsentry.agents.decide.routing import is_of_plant, subject_for
from pvsentry.agents.detector import Detector
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Episode, Evidence, Finding, PluginFindings, Verdict
from pvsentry.schemas.frames import LONG_AGO, Layout, Tick
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import Conditions

LONGEST_PAUSE = NS // 4
"""A statistical detector's alarms are one run while they are no further apart than this."""


@dataclass
class Open(State):
    episode: Episode
    holders: dict[str, int]
    """The detectors that keep it open, and when each last did. Others only add evidence."""
    model_fitted: bool
    """Whether the model fitted the conditions just before the fault."""


@dataclass
class AlarmRun(State):
    first: Evidence
    last_alarm: int


@dataclass
class ArbiterState(State, wire="ArbiterState"):
    open: dict[str, Open] = field(default_factory=dict)
    runs: dict[str, AlarmRun] = field(default_factory=dict)
    last_ended: int = LONG_AGO
    last_fitted: int = LONG_AGO


class Arbiter(Agent[ArbiterState, Verdict]):
    """Weighs the detectors' alarms against the weather, and makes one episode of one fault."""

    name = "arbiter"
    feedback = ("registry",)
    state = ArbiterState
    output = Verdict

    def __init__(self, detectors: Sequence[Detector[Any]]) -> None:
        self._detectors = tuple(detector.name for detector in detectors)
        self._statistical = frozenset(d.name for d in detectors if not d.decisive)
        self.inputs = ("weather", "plugins", *self._detectors)

    def applies(self, layout: Layout) -> bool:
        return True

    def step(
        self,
        state: ArbiterState,
        tick: Tick,
        conditions: Conditions | None,
        plugins: PluginFindings | None,
        *findings: Finding | None,
        registry: Commission | None,
    ) -> Verdict:
        settings, model = tick.settings.incidents, registry.model if registry else None
        version = registry.version if registry else None
        steady_since, fits = LONG_AGO, True
        if settings.excuse_weather:
            steady_since = max(
                conditions.steady_since if conditions else LONG_AGO, state.last_ended
            )
            fits = bool(
                model and model.learned_from is not None and model.learned_from >= steady_since
            )
        if fits:
            state.last_fitted = tick.start
        else:
            state.runs.clear()
        afresh = bool(state.open) and starts_afresh(tick)  # It ends what was open.
        seen, statistical = [], self._statistical
        ends: list[tuple[str, str, int]] = []
        named = list(zip(self._detectors, findings, strict=True))
        if plugins:
            named += plugins.findings.items()
            if tick.layout and tick.layout.fast:  # No other stream has a steady point to wait for.
                statistical = statistical.union(plugins.statistical)
        for detector, finding in named:
            if finding is None or afresh or not settings.hears(detector):
                continue
            seen += [Evidence(detector=detector, alarm=alarm) for alarm in finding.alarms]
            ends += [(detector, subject, at) for subject, at in finding.cleared.items()]
        in_order = sorted(seen, key=lambda evidence: evidence.alarm.at)
        for index, evidence in enumerate(in_order):
            if state.open and evidence.alarm.subject == PLANT:
                evidence = in_order[index] = _routed(state, evidence, statistical)
            if current := state.open.get(evidence.alarm.subject):
                _extend(current, evidence, tick, statistical)
            elif _is_decisive(evidence, statistical):
                _open(state, tick, evidence, evidence.alarm.at, version)
            elif fits and (first := _confirmed(state, evidence, tick)):
                _open(state, tick, first, evidence.alarm.at, version)
        if state.runs:
            limit = tick.end - LONGEST_PAUSE
            state.runs = {name: run for name, run in state.runs.items() if run.last_alarm >= limit}
        episodes, cleared = [], _clear(state, ends, in_order) if ends else ()
        for subject, current in list(state.open.items()):
            # What a sudden fault does to the signals at rest is evidence, and no better name.
            grew = current.episode.evidence[0].detector in statistical
            alarms = [
                e.alarm
                for e in in_order
                if e.alarm.subject == subject
                and (grew or e.detector not in statistical or e.alarm.component is None)
            ]
            current.episode = renamed(current.episode, alarms)
            episode, last_alarm = current.episode, max(current.holders.values())
            now = tick.end if subject in cleared else tick.start
            if afresh or now - last_alarm > settings.clear * NS:
                ended_at = tick.start if afresh else max(last_alarm, episode.detected_at)
                episode = episode.model_copy(update={"ended_at": ended_at})
                del state.open[subject]
                state.last_ended = tick.start
            episodes.append(episode)
        return Verdict(
            episodes=tuple(episodes),
            alarms=tuple(in_order),
            suspect=bool(state.runs),
            steady_since=steady_since,
        )


def _is_decisive(evidence: Evidence, statistical: frozenset[str]) -> bool:
    """A statistical alarm that can tell the component is on a signal that weather leaves alone."""
    return evidence.detector not in statistical or evidence.alarm.component is not None


def _routed(state: ArbiterState, evidence: Evidence, statistical: frozenset[str]) -> Evidence:
    subject = subject_for(evidence, (each.episode for each in state.open.values()), statistical)
    if subject == PLANT:
        return evidence
    alarm = evidence.alarm.model_copy(update={"subject": subject})
    return Evidence(detector=evidence.detector, alarm=alarm)


def _clear(state: ArbiterState, ends: list[tuple[str, str, int]], seen: list[Evidence]) -> set[str]:
    """A long frame may hold an alarm and its end. A later alarm on the subject keeps it open."""
    cleared = set()
    of_plant = [subject for subject in state.open if is_of_plant(subject)]
    for detector, subject, at in [
        (detector, subject, at)
        for detector, named, at in ends
        for subject in (of_plant if named == PLANT else [named])
    ]:
        again = any(
            (e.detector, e.alarm.subject) == (detector, subject) and e.alarm.since > at
            for e in seen
        )
        if not again and subject in state.open and detector in state.open[subject].holders:
            state.open[subject].holders[detector] = at
            cleared.add(subject)
    return cleared


def _confirmed(state: ArbiterState, evidence: Evidence, tick: Tick) -> Evidence | None:
    """The first evidence of a statistical detector's run, if that has now lasted long enough."""
    run = state.runs.setdefault(evidence.detector, AlarmRun(evidence, tick.end))
    run.last_alarm = tick.end
    lasted = evidence.alarm.at - run.first.alarm.at
    return run.first if lasted >= tick.settings.incidents.confirm * NS else None


def _open(
    state: ArbiterState, tick: Tick, evidence: Evidence, at: int, version: int | None
) -> None:
    alarm = evidence.alarm
    episode = Episode(
        frame=tick.number,
        subject=alarm.subject,
        started_at=alarm.since,
        detected_at=max(at, tick.start),
        kind=alarm.kind,
        evidence=(evidence,),
        model_version=version,
        component=alarm.component if alarm.confidence else None,
        confidence=alarm.confidence,
    )
    fitted = state.last_fitted > alarm.since - NS // 2
    state.open[alarm.subject] = Open(episode, {evidence.detector: tick.end}, fitted)
    state.runs.clear()


def _extend(current: Open, evidence: Evidence, tick: Tick, statistical: frozenset[str]) -> None:
    detector, signal = evidence.detector, evidence.alarm.signal
    if detector not in statistical:
        current.holders = {
            name: at for name, at in current.holders.items() if name not in statistical
        }
    if _is_decisive(evidence, statistical) or detector in current.holders:
        current.holders[detector] = tick.end
    # Later on, a frozen model disagrees with the weather too, and that is no evidence.
    elif not current.model_fitted or tick.start > current.episode.detected_at + 2 * NS:
        return
    known = current.episode.evidence
    if not any(e.detector == detector and e.alarm.signal == signal for e in known):
        current.episode = current.episode.model_copy(update={"evidence": (*known, evidence)})
