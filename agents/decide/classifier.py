"""The classifier."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import Agent, incident_id
from pvsentry.agents.decide.shipped_classifier import VERSION, shipped_classifier
from pvsentry.models.diagnosis.features import has_passed, profile
from pvsentry.models.diagnosis.judging import Judgement, is_usable, judge, judge_standing
from pvsentry.models.diagnosis.network import MOST_CONFIDENCE
from pvsentry.models.diagnosis.normal import MOST_CHANGES, root_cause
from pvsentry.models.diagnosis.online import MOST_LESSONS, Lesson
from pvsentry.models.diagnosis.sags import Sags
from pvsentry.models.diagnosis.window import AGES, ROWS, Window, cut
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas import classifier
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.commands import Label, UseClassifier
from pvsentry.schemas.diagnosis import Diagnoses, Diagnosis
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Episode, Verdict
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.kinds import COMPONENT_OF
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import Signals

HISTORY = 4.6
"""Seconds that hold a baseline and the last look at a fault."""
SETTLED_AGE = AGES[-2]
"""The look whose levels and confidence are told even if it changes nothing else."""
_SUDDEN = ("curve", "earth")
"""Other detectors that name a fault have seen it grow, which leaves no onset to look at."""
REMEMBERED = 64
"""The latest incidents, from which a label can still teach."""


@dataclass
class OpenDiagnosis(State):
    incident_id: str
    onset: int
    evidence: int
    """How many of the episode's alarms have been considered."""
    sags: Sags | None
    age: float = 0.0
    """That of the last look."""
    second_look: bool = False
    firm: bool = False
    labelled: bool = False
    found: Diagnosis | None = None
    told: Diagnosis | None = None
    named: tuple[str, float | None, str] = ("unknown", None, "")
    """The detectors' kind, confidence and detail, as last considered."""


@dataclass
class PastDiagnosis(State):
    profile: Floats
    found: Diagnosis


@dataclass
class ClassifierState(State, wire="ClassifierState"):
    tail: Tail = field(default_factory=Tail)
    step: float = 0.0
    cases: dict[str, OpenDiagnosis] = field(default_factory=dict)
    memories: dict[str, PastDiagnosis] = field(default_factory=dict)
    lessons: list[Lesson] = field(default_factory=list)
    model: classifier.Classifier | None = None
    """None for the shipped one."""
    version: int = 0
    """0 until a command has changed the classifier."""


class FaultNamer(Agent[ClassifierState, Diagnoses]):
    """Names each fault and the signals that it moved, and applies operators' labels."""

    name = "classifier"
    inputs = ("filter", "arbiter")
    feedback = ("registry",)
    state = ClassifierState
    output = Diagnoses

    def applies(self, layout: Layout) -> bool:
        return True

    def step(
        self,
        state: ClassifierState,
        tick: Tick,
        signals: Signals | None,
        verdict: Verdict,
        registry: Commission | None,
    ) -> Diagnoses | None:
        labelled = _obey(state, tick) if tick.commands else {}
        assert tick.layout
        if not tick.layout.fast:
            return Diagnoses(by_subject={}, labelled=labelled) if labelled else None
        first = len(state.tail)
        if signals is not None:
            if signals.step != state.step:
                state.tail, state.step = Tail(), signals.step
            keep = count(HISTORY, signals.step)
            first = state.tail.extend_evenly(signals.times, signals.values[:ROWS], state.step, keep)
        changed, model = {}, registry.model if registry else None
        for episode in verdict.episodes:
            if diagnosis := _follow(state, tick, episode, first, model):
                changed[episode.subject] = diagnosis
        return Diagnoses(by_subject=changed, labelled=labelled) if changed or labelled else None


def _follow(
    state: ClassifierState, tick: Tick, episode: Episode, first: int, model: Model | None
) -> Diagnosis | None:
    """The episode's diagnosis, if it is other than was told."""
    tail, case = state.tail, state.cases.get(episode.subject)
    if case is None:
        case = state.cases[episode.subject] = _open(state, tick, episode)
        first = int(np.searchsorted(tail.times, episode.started_at - NS // 10))
    ended = episode.ended_at is not None
    if ended:
        del state.cases[episode.subject]
    if case.labelled or not len(tail) or _is_settled(case, episode):
        return None
    if case.sags:
        case.sags.follow(tail.times[first:], tail.values[:, first:], ended)
    case.named = episode.kind, episode.confidence, episode.detail
    _reconsider(case, episode)
    for age in AGES:  # Every look is taken, so that the length of the frames changes no name.
        if age > case.age and case.onset + age * NS <= tail.times[-1]:
            _look(state, case, episode, age, model)
    diagnosis = _with_detectors(state, case, episode)
    if diagnosis == case.told:
        return None
    case.told = diagnosis
    if diagnosis and case.incident_id in state.memories:
        state.memories[case.incident_id].found = diagnosis
    return diagnosis


def _is_settled(case: OpenDiagnosis, episode: Episode) -> bool:
    """Whether the looks are over, nothing new has come, and there is no sag to follow."""
    named = episode.kind, episode.confidence, episode.detail
    quiet = named == case.named and len(episode.evidence) == case.evidence
    sagging = episode.kind == "grid_anomaly" or (case.found and case.found.component == "grid")
    return quiet and case.age == AGES[-1] and not sagging


def _open(state: ClassifierState, tick: Tick, episode: Episode) -> OpenDiagnosis:
    tail, onset, sags = state.tail, episode.started_at, None
    if episode.evidence[0].alarm.confidence and episode.evidence[0].detector not in _SUDDEN:
        return OpenDiagnosis(incident_id(tick, episode), onset, 0, None, AGES[-1])
    if len(tail) and (window := cut(tail.times, tail.values, state.step, onset, AGES[-1])):
        sags = Sags.start(window.before)
    return OpenDiagnosis(incident_id(tick, episode), onset, len(episode.evidence), sags)


def _reconsider(case: OpenDiagnosis, episode: Episode) -> None:
    """An incident is looked at again if it began faintly, or a graver fault comes."""
    if case.age < AGES[-1]:
        return
    known = case.found.component if case.found else None
    for evidence in episode.evidence[case.evidence :]:
        graver = evidence.alarm.component == "inverter" and known == "array"
        news = evidence.alarm.confidence is None and (graver or known in (None, "controller"))
        if news and evidence.alarm.since > case.onset + SETTLED_AGE * NS:
            case.onset, case.age, case.second_look = evidence.alarm.since, 0.0, True
            break
    case.evidence = len(episode.evidence)


def _look(
    state: ClassifierState, case: OpenDiagnosis, episode: Episode, age: float, model: Model | None
) -> None:
    settling, case.age, found = case.age < SETTLED_AGE <= age, age, case.found
    window = cut(state.tail.times, state.tail.values, state.step, case.onset, age)
    if window is None:
        return
    (kind, component, confidence), detail, window, features, firm = _judge(
        state, case, episode, window, model
    )
    faded = component is None and (case.second_look or has_passed(features))
    if found and (faded or (case.firm and not firm)):
        return
    case.firm = firm
    if episode.kind not in ("unknown", kind) and episode.confidence is None:
        kind, component, detail = episode.kind, COMPONENT_OF[episode.kind], ""
    said = (found.kind, found.component, found.detail) if found else None
    if not found or settling or said != (kind, component, detail):
        found = case.found = Diagnosis(
            kind=kind,
            component=component,
            confidence=confidence,
            detail=detail,
            changes=root_cause(window),
            classifier_version=state.version or VERSION,
        )
    state.memories[case.incident_id] = PastDiagnosis(profile(features), case.told or found)
    if len(state.memories) > REMEMBERED:
        del state.memories[next(iter(state.memories))]


def _judge(
    state: ClassifierState,
    case: OpenDiagnosis,
    episode: Episode,
    window: Window,
    model: Model | None,
) -> Judgement:
    """By the seconds before the onset; or, if the fault was there already, as commissioned."""
    judgement = judge(state.model or shipped_classifier(), window, state.lessons)
    crept_in = episode.evidence[0].detector == "envelope" and not case.second_look
    if model is None or judgement.firm or (judgement.answer.component and not crept_in):
        return judgement
    point = next((p for p in model.commissioned if p.mode == model.mode), model.commissioned[0])
    signals = {e.alarm.signal for e in episode.evidence if e.detector in ("envelope", "symmetry")}
    standing = judge_standing(window, point.centre, signals, state.lessons)
    return standing if crept_in or standing.answer.component else judgement


def _with_detectors(
    state: ClassifierState, case: OpenDiagnosis, episode: Episode
) -> Diagnosis | None:
    """The detectors' name where it is the better one, and a grid fault's sag in figures."""
    found, sag = case.found, case.sags.text if case.sags else ""
    if (found or sag) and _detectors_know_better(episode, found):
        same = found and found.kind == episode.kind and not episode.detail
        found = Diagnosis(
            kind=episode.kind,
            component=episode.component or COMPONENT_OF[episode.kind],
            confidence=episode.confidence or MOST_CONFIDENCE,
            detail=found.detail if found and same else episode.detail,
            changes=found.changes if found else (),
            classifier_version=(case.told.classifier_version if case.told else state.version)
            or VERSION,
        )
    if found and case.sags and sag and found.kind == "grid_anomaly":
        sagged = {change.signal for change in case.sags.changes}
        others = (change for change in found.changes if change.signal not in sagged)
        changes = (*case.sags.changes, *others)[:MOST_CHANGES]
        return found.model_copy(update={"detail": sag, "changes": changes})
    return found


def _detectors_know_better(episode: Episode, found: Diagnosis | None) -> bool:
    if episode.confidence is None:
        return episode.kind != "unknown"
    if found is None or found.component is None or episode.kind == "ground_fault":
        return True
    if episode.kind == "unknown":
        return False
    return found.kind == "unknown" or episode.confidence >= found.confidence


def _obey(state: ClassifierState, tick: Tick) -> dict[str, Diagnosis]:
    labelled = {}
    for command in tick.commands:
        if isinstance(command, UseClassifier) and is_usable(command.classifier):
            state.model = command.classifier
            state.version = max(state.version + 1, command.classifier.version)
        elif isinstance(command, Label):
            labelled[command.incident_id] = _apply(state, command)
    return labelled


def _apply(state: ClassifierState, label: Label) -> Diagnosis:
    """The operator's word stands. If the fault is remembered, it also teaches the classifier."""
    for case in state.cases.values():
        case.labelled |= case.incident_id == label.incident_id
    said = Diagnosis(
        kind=label.kind,
        component=COMPONENT_OF.get(label.kind),
        confidence=1.0,
        classifier_version=None,
        labelled_by=label.by,
        labelled_at=label.at,
    )
    if (memory := state.memories.get(label.incident_id)) is None:
        return said
    others = [lesson for lesson in state.lessons if lesson.incident_id != label.incident_id]
    state.lessons = [*others, Lesson(label.incident_id, label.kind, memory.profile)][-MOST_LESSONS:]
    state.version = (state.version or VERSION) + 1
    detail = memory.found.detail if memory.found.kind == label.kind else ""
    return said.model_copy(update={"detail": detail, "classifier_version": state.version})
