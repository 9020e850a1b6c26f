"""The advisor."""

import math
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from pvsentry.agents.base import Agent, incident_id
from pvsentry.models.advice import control
from pvsentry.models.advice.causes import check_first_for, severity_for
from pvsentry.models.advice.distress import GONE, Distress, distress
from pvsentry.models.advice.guidance import check_first, severity
from pvsentry.models.advice.levels import Level
from pvsentry.models.advice.losses import Losses, Meter
from pvsentry.models.advice.ratings import HealthyLevels, current_limit
from pvsentry.schemas import wire
from pvsentry.schemas.advice import Advice, Advisories, ControlLaw, SetPoints
from pvsentry.schemas.diagnosis import Diagnoses
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Episode, Verdict
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.kinds import COMPONENT_OF, Component, Kind
from pvsentry.schemas.model import Commission
from pvsentry.schemas.settings import PlantSettings
from pvsentry.schemas.signals import Signals
from pvsentry.schemas.telemetry import Operation

SHIPPED = "advisor.pvs"
SUDDEN = 2 * NS
"""Distress comes within this time. Dusk, too, takes the power and the link, but slowly."""


@dataclass
class OpenAdvice(State):
    frame: int
    before: Level
    losses: Losses
    reported: Meter = field(default_factory=lambda: Meter(energy=math.nan))
    """What the detectors say was lost. They know what was due, so it comes first."""
    diagnosed: tuple[Kind, Component | None] | None = None
    confidence: float = 1.0
    seen: Distress | None = None
    """The gravest so far."""
    stopped: bool = False
    """Whether the AC current has stopped at any time."""
    share_lost: float | None = None
    """Of the rated power, from a detector that names a cause."""
    steering: bool = False
    """Whether the last frame had set-points."""
    law: ControlLaw | None = None
    """The last one given. It seldom changes."""


@dataclass
class AdvisorState(State, wire="AdvisorState", version=2):
    memory: HealthyLevels = field(default_factory=HealthyLevels)
    cases: dict[str, OpenAdvice] = field(default_factory=dict)


class Advisor(Agent[AdvisorState, Advisories]):
    """Gives each fault a severity, its cost, what to check first, and current set-points."""

    name = "advisor"
    inputs = ("operation", "filter", "arbiter", "classifier")
    feedback = ("registry",)
    state = AdvisorState
    output = Advisories

    def applies(self, layout: Layout) -> bool:
        return True

    def step(
        self,
        state: AdvisorState,
        tick: Tick,
        operation: Operation | None,
        signals: Signals | None,
        verdict: Verdict,
        diagnoses: Diagnoses | None,
        *,
        registry: Commission | None,
    ) -> Advisories | None:
        if signals is not None:
            state.memory.add_signals(tick.end, signals.values, healthy=not verdict.episodes)
        if operation and operation.model and not operation.model.fast:
            state.memory.power = operation.model.rated_power or 0.0
        if not verdict.episodes:
            return None
        cases, by_subject = {}, {}
        for episode in verdict.episodes:
            subject, case = episode.subject, state.cases.get(episode.subject)
            if case is None or case.frame != episode.frame:
                model = registry.model if registry else None
                before = state.memory.before(episode.started_at, model)
                case = OpenAdvice(
                    episode.frame, before, Losses(episode.started_at, episode.started_at)
                )
            if diagnoses and (
                diagnosis := diagnoses.labelled.get(incident_id(tick, episode))
                or diagnoses.by_subject.get(subject)
            ):
                case.diagnosed = diagnosis.kind, diagnosis.component
                case.confidence = diagnosis.confidence
            if signals is not None:
                for end, level in state.memory.history.since(case.losses.until):
                    case.losses.add(end, case.before, level)
                    _look_for_distress(case, state.memory, end, level)
            _take_reports(case, subject, verdict)
            by_subject[subject] = _advise(state.memory, tick, episode, case, signals)
            if episode.ended_at is None:
                cases[subject] = case
        state.cases = cases
        return Advisories(by_subject=by_subject)


@cache
def shipped_unit() -> control.ControlUnit:
    """It is part of the release, like the code, so reading it keeps the step a pure function."""
    return wire.decode(
        files("pvsentry.agents.decide").joinpath(SHIPPED).read_bytes(), control.ControlUnit
    )


def _look_for_distress(case: OpenAdvice, memory: HealthyLevels, end: int, now: Level) -> None:
    case.stopped |= now.current < GONE * case.before.current
    if case.seen == "overcurrent" or distress(case.before, now) in (None, case.seen):
        return
    late = end - SUDDEN > case.losses.started_at
    seen = distress(memory.history.before(end - SUDDEN) if late else case.before, now)
    if seen and (case.seen is None or seen != "power_gone"):
        case.seen = seen


def _take_reports(case: OpenAdvice, subject: str, verdict: Verdict) -> None:
    """Detectors that see one fault report the same loss, so the greatest counts, not the sum."""
    meter, power = case.reported, -math.inf
    for evidence in verdict.alarms:
        alarm = evidence.alarm
        if alarm.share_lost is not None and alarm.subject == subject:
            case.share_lost = max(alarm.share_lost, case.share_lost or 0.0)
        if alarm.power_lost is not None and alarm.subject == subject:
            meter.power = power = max(power, alarm.power_lost)
            meter.worst = max(power, meter.worst)  # In this order, NaN loses.
        if alarm.energy_lost is not None and alarm.subject == subject:
            meter.energy = max(alarm.energy_lost, meter.energy)


def _advise(
    memory: HealthyLevels, tick: Tick, episode: Episode, case: OpenAdvice, signals: Signals | None
) -> Advice:
    kind, component = case.diagnosed or (episode.kind, episode.component)
    confidence = case.confidence if case.diagnosed else episode.confidence or 1.0
    component = component or COMPONENT_OF.get(kind)
    meter, known = case.reported, True
    if math.isnan(meter.power) and math.isnan(meter.energy):
        meter, known = case.losses.meter(component, case.stopped) or meter, not case.losses.stale
    plant = tick.settings.plant
    rated = plant.rated_power or memory.power
    share = meter.worst / rated if rated > 0 else case.share_lost or math.nan
    ended = episode.ended_at is not None
    set_points, case.law = (
        (None, None)
        if ended or signals is None
        else _steer(memory, plant, case, signals, kind, component)
    )
    urgency = first = None
    if episode.cause and kind == episode.kind:
        urgency = severity_for(episode.cause, case.share_lost)
        first = check_first_for(episode.cause, kind)
    return Advice(
        severity=urgency or severity(kind, _loss(share), confidence, case.seen),
        power_lost=_loss(meter.worst if ended else meter.power) if known else None,
        energy_lost=_loss(meter.energy) if known else None,
        check_first=first or check_first(kind, component, confidence, case.seen),
        set_points=set_points,
        law=case.law,
    )


def _steer(
    memory: HealthyLevels,
    plant: PlantSettings,
    case: OpenAdvice,
    signals: Signals,
    kind: Kind,
    component: Component | None,
) -> tuple[SetPoints | None, ControlLaw | None]:
    if kind == "ground_fault":  # Whatever power is there, the inverter must stop.
        return SetPoints(active_current=0.0, reactive_current=0.0), None
    before, (earlier, now) = case.before, control.latest_levels(signals)
    limit, slope = current_limit(plant, before, memory.current), plant.voltage_support
    law = case.law
    if not law or (law.limit, law.voltage_support, law.component) != (limit, slope, component):
        law = control.law_of(before, limit, component, slope)
    case.steering = control.must_steer(before, now, component, case.steering)
    if not case.steering:
        return None, law
    return control.set_points(shipped_unit(), before, earlier, now, limit, component, slope), law


def _loss(value: float) -> float | None:
    return None if not math.isfinite(value) else 0.0 if value < 0 else value
