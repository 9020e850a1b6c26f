"""The model registry."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvsentry.agents.base import Agent, starts_afresh
from pvsentry.agents.prepare.quality import has_array_model
from pvsentry.models.detection import learning
from pvsentry.models.detection.modes import infer_mode
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.commands import NewBaseline, UseModel
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Adaptation, Verdict
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.model import Commission, Mode, Model, NumberedArray
from pvsentry.schemas.settings import Settings
from pvsentry.schemas.signals import ROW, Conditions, Signals
from pvsentry.schemas.telemetry import Operation

DEFAULT_BASELINE = 5.0
RELEARN_FROM = 5.0
UNJUDGED = 0.7
"""The latest seconds may hold a small step that no detector has seen yet, so they give no noise."""
RETRY_AFTER = NS


@dataclass
class RegistryState(State, wire="RegistryState"):
    tail: Tail = field(default_factory=Tail)
    step: float = 0.0
    baseline_from: int | None = None
    retry_at: int | None = None
    version: int = 0
    mode: Mode | None = None
    """None while the baseline is being learned."""
    models: dict[Mode, Model] = field(default_factory=dict)
    settled: Floats | None = None
    """The levels at which the mode was last decided."""
    note: str = ""
    array_on_record: bool = False


class Registry(Agent[RegistryState, Commission]):
    """Numbers and records a stream's models, and keeps those for MPPT and IPPT up to date."""

    name = "registry"
    inputs = ("filter", "weather", "arbiter", "trigger", "operation")
    state = RegistryState
    output = Commission

    def applies(self, layout: Layout) -> bool:
        return super().applies(layout) or has_array_model(layout)

    def step(
        self,
        state: RegistryState,
        tick: Tick,
        signals: Signals | None,
        conditions: Conditions | None,
        verdict: Verdict,
        request: Adaptation | None,
        operation: Operation | None,
    ) -> Commission | None:
        assert tick.layout
        if not tick.layout.fast:
            return _record_array(state, tick, operation) if operation else None
        answer = None
        for command in tick.commands:
            if isinstance(command, NewBaseline):
                _forget(state)
                answer = Commission(model=None)
            elif isinstance(command, UseModel) and command.model.modes:
                answer = _adopt(state, tick, command.model.modes)
        if state.mode is None and state.baseline_from is None:
            state.baseline_from, state.retry_at = tick.start, None
        if signals is None:
            return answer
        state.step = signals.step
        if state.mode is None:
            return _commission(state, tick, signals, verdict) or answer
        span = max(RELEARN_FROM + UNJUDGED, tick.settings.kld.reference + tick.settings.kld.window)
        variables, keep = signals.values[: len(VARIABLES)], count(span, signals.step)
        state.tail.extend_evenly(signals.times, variables, signals.step, keep)
        if answer or conditions is None or request is None or request.condition == "fault":
            return answer
        if request.model_version != state.models[state.mode].version:
            return None  # It was asked before the last answer took effect.
        steady = len(state.tail) >= keep and state.tail.times[0] >= verdict.steady_since
        try:
            return _update(state, tick, conditions, verdict, request, steady)
        except learning.Unfit:
            state.retry_at = tick.end + RETRY_AFTER
            return None


def learn_baseline(state: RegistryState, settings: Settings) -> Model:
    """The model of the baseline so far. Raises `learning.Unfit` if it gives none."""
    if not len(state.tail):
        raise learning.Unfit("it held no usable samples")
    values = learning.without_placeholders(state.tail)
    point = learning.operating_point(values, settings.plant.mode or "mppt")
    if (limited := point.centre[ROW["limited"]]) == limited:
        point = point.model_copy(update={"mode": "ippt" if limited > 0.5 else "mppt"})
    learning.check_production(values)
    return learning.learn(state.tail.times, values, state.step, settings, (point,))


def _record_array(state: RegistryState, tick: Tick, operation: Operation) -> Commission | None:
    """A slow frame spans hours, so `operation` uses a model at once and hands it on to here."""
    # A stream that turns fast again goes on with its fast model, unless it has started afresh.
    if starts_afresh(tick):
        _forget(state)
    fast = state.models[state.mode] if state.mode else None
    if operation.model is None:
        if not (state.array_on_record or operation.note != state.note):
            return None
        state.array_on_record, state.note = False, operation.note
        return Commission(model=fast, note=operation.note)
    if state.array_on_record and not operation.renewed:
        return None
    reason: Any = "carried_over"
    if operation.renewed:
        fitted = any(isinstance(command, UseModel) for command in tick.commands)
        reason = "fitted" if fitted and operation.learned_until == tick.start else "baseline"
    state.version, state.array_on_record, state.note = state.version + 1, True, ""
    array = NumberedArray(
        version=state.version,
        reason=reason,
        learned_until=operation.learned_until or tick.start,
        model=operation.model,
    )
    return Commission(model=fast, array=array)


def _forget(state: RegistryState) -> None:
    state.mode, state.models, state.baseline_from, state.tail = None, {}, None, Tail()


def _commission(
    state: RegistryState, tick: Tick, signals: Signals, verdict: Verdict
) -> Commission | None:
    assert state.baseline_from is not None
    if any(episode.ended_at is None for episode in verdict.episodes):
        state.baseline_from, state.tail = None, Tail()
        return _postpone(state, "an incident was open")
    baseline = max(tick.settings.baseline or DEFAULT_BASELINE, learning.SHORTEST_BASELINE)
    keep = count(min(baseline, learning.LONGEST_BASELINE), signals.step)
    state.tail.extend_evenly(signals.times, signals.values, signals.step, keep)
    due = state.retry_at or state.baseline_from + round((baseline - 1.5 * signals.step) * NS)
    if tick.end < due:
        return None
    try:
        model = learn_baseline(state, tick.settings)
    except learning.Unfit as reason:
        state.retry_at = tick.end + RETRY_AFTER
        return _postpone(state, str(reason))
    state.settled, state.retry_at, state.note = model.commissioned[0].centre, None, ""
    state.tail.values = np.ascontiguousarray(state.tail.values[: len(VARIABLES)])
    return _issue(state, model)


def _postpone(state: RegistryState, reason: str) -> Commission | None:
    if reason == state.note:
        return None
    state.note = reason
    return Commission(model=None, note=reason)


def _adopt(state: RegistryState, tick: Tick, fitted: tuple[Model, ...]) -> Commission:
    foreign = {"learned_from": None, "learned_until": tick.start, "reason": "fitted"}
    state.models = {model.mode: model.model_copy(update=foreign) for model in fitted}
    state.settled, state.retry_at = None, None
    return _issue(
        state, state.models.get(tick.settings.plant.mode or "mppt") or state.models[fitted[0].mode]
    )


def _update(
    state: RegistryState,
    tick: Tick,
    conditions: Conditions,
    verdict: Verdict,
    request: Adaptation,
    steady: bool,
) -> Commission | None:
    assert state.mode
    model, tail, settings = state.models[state.mode], state.tail, tick.settings
    stale = model.learned_from is None or model.learned_from < verdict.steady_since
    relearn = (
        steady and (stale or request.condition == "update") and settings.adaptation.rule == "full"
    )
    told = conditions.limited is not None and conditions.limited != (state.mode == "ippt")
    if not (relearn or told or request.condition == "update") or conditions.producing_since is None:
        return None
    if state.retry_at and tick.end < state.retry_at:
        return None
    mode, reason = _mode(state, conditions, relearn), "adapted"
    if mode != state.mode:
        model, reason = state.models.get(mode, model), "mode"
    elif relearn and _was_limited(state, conditions):
        state.models["ippt"] = model.model_copy(update={"mode": "ippt"})
    if relearn:
        judged = len(tail) - count(UNJUDGED, state.step)
        times, values = tail.times[:judged], np.ascontiguousarray(tail.values[:, :judged])
        model = learning.learn(times, values, state.step, settings, model.commissioned, model)
        state.settled, reason = conditions.level, "relearned" if stale else reason
    model = learning.adapt(model, tail.values, state.step, settings)
    return _issue(state, model, mode=mode, reason=reason, learned_until=tick.end)


def _mode(state: RegistryState, conditions: Conditions, steady: bool) -> Mode:
    assert state.mode
    if conditions.limited is not None:
        return "ippt" if conditions.limited else "mppt"
    if state.settled is None:
        voltage = ROW["v_pv"]
        points = state.models[state.mode].commissioned
        return min(points, key=lambda p: abs(p.centre[voltage] - conditions.level[voltage])).mode
    return infer_mode(state.mode, state.settled, conditions.level) if steady else state.mode


def _was_limited(state: RegistryState, conditions: Conditions) -> bool:
    """Whether a move to more current at less voltage shows that what passed for MPPT was not."""
    if conditions.limited is not None or "ippt" in state.models or state.settled is None:
        return False
    return infer_mode("mppt", conditions.level, state.settled) == "ippt"


def _issue(state: RegistryState, model: Model, **changes: Any) -> Commission:
    state.version += 1
    model = model.model_copy(update={"version": state.version, **changes})
    state.mode, state.models[model.mode] = model.mode, model
    return Commission(model=model)
