"""The step detector."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.decide.routing import AFTERMATH
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.models.detection import steps
from pvsentry.models.detection.displacement import Displacement
from pvsentry.models.detection.limits import worst_ratios
from pvsentry.models.detection.link import LinkTest
from pvsentry.models.detection.moves import MoveJudge, Reason
from pvsentry.models.detection.steps import WATCHED, StepTest
from pvsentry.models.signal.phasor import active_part, is_waveform
from pvsentry.models.signal.windows import Tail, count, recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Alarm, Finding
from pvsentry.schemas.frames import LONG_AGO, Tick
from pvsentry.schemas.kinds import Component
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import ROW, SIGNAL_UNITS, Conditions, Signals, rows

HISTORY = 2.0 + steps.SPAN + 0.6
"""Seconds: the longest swing, a shift, and the time that a model takes to arrive."""
GRACE = 4 * NS
"""After a start-up or an order to limit the power, steps are the controller's own."""
DUSK = 0.3
"""Below this share of its output an inverter may stop for want of light. That raises the array's
voltage, so only a fall of it counts, as from a short or an open circuit."""
ECHO = 1.4
"""A step shows in the shift test again one swing later, for this many seconds."""
_ROWS = np.array(rows(*WATCHED))
_KEPT = np.array(rows(*WATCHED, "v_mag"))
_P_AC, _Q_AC = rows("p_ac", "q_ac")
HANDOVER = 4 * NS
"""By then the `curve` detector holds a fault of the array, and can tell better when it ends."""
_COMPONENTS: dict[Reason, Component] = {
    "curve": "array",
    "stop": "inverter",
    "balance": "sensor",
    "link": "controller",
}


class Step(NamedTuple):
    seen: int
    onset: int
    """Both are columns of the tail."""
    test: int
    signal: int
    change: float
    limit: float


@dataclass
class StepsState(State, wire="StepsState", version=2):
    tail: Tail = field(default_factory=Tail)
    test: StepTest | None = None
    link_test: LinkTest = field(default_factory=LinkTest)
    last_step: int = LONG_AGO
    """When a step was last seen."""
    last_onset: int = LONG_AGO
    """When the latest step began."""
    last_dated: int = LONG_AGO
    of_curve: bool = False
    """Whether the alarms are of a change of the array's curve."""
    handed_over: bool = False
    """Whether `curve` may be holding a fault, and so wants to hear of gains."""
    alarms: dict[str, Alarm] = field(default_factory=dict)
    displacement: Displacement | None = None


class Steps(Detector[StepsState]):
    """Finds steps that neither weather nor routine control can make."""

    name = "steps"
    inputs = ("filter", "weather")
    feedback = ("registry",)
    state = StepsState

    def step(
        self,
        state: StepsState,
        tick: Tick,
        signals: Signals | None,
        conditions: Conditions | None,
        registry: Commission | None,
    ) -> Finding | None:
        model = registry.model if registry else None
        if model is None or starts_afresh(tick):
            state.test, state.displacement, state.alarms = None, None, {}
            state.of_curve = state.handed_over = False
        if signals is None:
            return Finding(alarms=tuple(state.alarms.values())) if state.alarms else None
        tail, step = state.tail, signals.step
        first = tail.extend_evenly(signals.times, _kept(signals), step, count(HISTORY, step))
        if model is None or conditions is None:
            return None
        if state.test is None:
            # The model took some frames to arrive. They are judged now.
            state.test, state.link_test = StepTest(), LinkTest.start(model.step_noise)
            first = min(first, int(np.searchsorted(tail.times, model.learned_until)))
        scale = conditions.scale[_ROWS]
        margin, proven = tick.settings.steps.margin, model.learned_from is not None
        swing = round(model.step_noise.period * NS)
        echoing = tick.start < state.last_step + swing + ECHO * NS
        # A fault's own steps are no noise, or one that comes and goes would soon be hidden.
        learning = tick.start > state.last_step + swing + steps.SPAN * NS
        noise, least_size = model.step_noise, scale / 2
        watched = tail.values[: len(WATCHED)]
        changes, limits = state.test.update(
            noise, watched, first, step, least_size, margin, proven, learning
        )
        link = changes[steps.SHIFT, steps.LINK], limits[steps.SHIFT, steps.LINK]
        ages = state.link_test.update(noise, watched, *link, step, least_size, margin, learning)
        # A fault may itself lift the limit, by taking the power that was to spare.
        lifted = not conditions.limited and bool(tick.layout and tick.layout.has_any("v_pv"))
        ordered = LONG_AGO if lifted else conditions.mode_changed_at or LONG_AGO
        if tick.start < max(conditions.producing_since or tick.end, ordered) + GRACE:
            limits[:] = np.nan
        elif echoing:
            limits[steps.SHIFT] = np.nan
        if conditions.output < DUSK and not state.alarms:
            sinking = changes[steps.JUMP, steps.ARRAY] * conditions.level[ROW["v_pv"]] < 0
            kept = np.where(sinking, limits[steps.JUMP, steps.ARRAY], np.nan)
            limits[:] = np.nan
            limits[steps.JUMP, steps.ARRAY] = kept
        if not state.alarms:
            currents = conditions.level[ROW["i_pv"]], conditions.level[ROW["i_mag"]]
            steps.excuse_brightening(changes[steps.SHIFT], limits[steps.SHIFT], *currents)
        jump, shift = worst_ratios(changes, limits)
        statistics, passed = judge(tail.times[first:], ("jump", jump, 1.0), ("shift", shift, 1.0))
        cleared, dated = {}, []
        if passed:
            candidates = _passed(changes, limits, ages, first, step)
            if found := _judge_steps(state, tick, model, conditions, step, candidates):
                dated = _note_steps(state, tick, model, step, found, scale)
        if state.displacement and tick.start > state.last_step + swing:
            level = _logarithm(recent_means(watched, round(swing / NS / step)), scale)
            if not echoing:
                state.displacement.settled(level)
            if _is_over(state.displacement, state.alarms, level):
                began = min((alarm.since for alarm in state.alarms.values()), default=LONG_AGO)
                recent = tick.start < state.last_step + 2 * swing + ECHO * NS
                recent &= state.last_onset > began + NS // 2  # Else that step was its start.
                cleared[PLANT] = state.last_onset if recent else tick.start - swing // 2
                state.displacement, state.alarms, state.last_step = None, {}, tick.start
            elif state.of_curve and tick.start > state.last_step + HANDOVER:
                _hand_over(state, state.displacement)
        if state.of_curve and not state.alarms:
            state.of_curve, state.handed_over = False, True
        alarms = tuple(state.alarms.values())
        return Finding(statistics=statistics, alarms=alarms, cleared=cleared, steps=tuple(dated))


def _hand_over(state: StepsState, displacement: Displacement) -> None:
    """Drops the alarms on the array and what came with them, and keeps an earlier fault's."""
    of_curve = [a.since for a in state.alarms.values() if a.component in ("array", "inverter")]
    first = min(of_curve, default=state.last_dated) - AFTERMATH
    state.alarms = {name: alarm for name, alarm in state.alarms.items() if alarm.since < first}
    displacement.size[[name not in state.alarms for name in WATCHED]] = 0.0
    state.displacement = displacement if state.alarms else None
    state.of_curve, state.handed_over = False, True


def _is_over(displacement: Displacement, alarms: dict[str, Alarm], level: Floats) -> bool:
    if {alarm.component for alarm in alarms.values()} == {_COMPONENTS["balance"]}:
        return displacement.is_balanced(level)
    return displacement.is_over(level)


def _passed(
    changes: Floats, limits: Floats, link_ages: Floats, first: int, step: float
) -> Iterator[Step]:
    for column, test, signal in np.argwhere((np.abs(changes) > limits).transpose(2, 0, 1)).tolist():
        seen, place = first + column, (test, signal, column)
        age = count(steps.AGE[test, signal], step)
        if (test, signal) == (steps.SHIFT, steps.LINK):
            age = max(age, int(link_ages[column]))
        onset = max(1, seen - age)
        yield Step(seen, onset, test, signal, changes[place], limits[place])


def _judge_steps(
    state: StepsState,
    tick: Tick,
    model: Model,
    conditions: Conditions,
    step: float,
    found: Iterable[Step],
) -> list[tuple[Step, Reason]]:
    """Those that routine control does not explain. Each signal's first is enough for a while."""
    point = next((p for p in model.commissioned if p.mode == "mppt"), model.commissioned[0])
    judge = MoveJudge(
        np.abs(state.tail.values),
        step,
        model.step_noise,
        np.abs(point.centre[_KEPT]).tolist(),
        conditions.scale[_KEPT].tolist(),
        conditions.limited,
        apparent=bool(tick.layout and not is_waveform(tick.layout.step)),
    )
    judged: list[tuple[Step, Reason]] = []
    doubted: dict[tuple[int, int], int] = {}
    for each in found:
        if each.seen < doubted.get((each.test, each.signal), 0):
            continue
        reason = judge.reason(each.test, each.signal, each.seen, each.change)
        if reason == "stop":
            each = each._replace(onset=judge.stopped_at(each.seen))
        if reason and (reason != "gain" or state.alarms or judged or state.handed_over):
            judged.append((each, reason))
        if reason or each.test == steps.SHIFT:
            doubted[each.test, each.signal] = each.seen + count(0.05, step)
    return judged


def _note_steps(
    state: StepsState,
    tick: Tick,
    model: Model,
    step: float,
    found: list[tuple[Step, Reason]],
    scale: Floats,
) -> list[int]:
    """Returns when the array's curve changed, for the `curve` detector."""
    tail, earliest, dated = state.tail, found[0][0], []
    end = max(1, 2 * earliest.onset - earliest.seen)  # The onset is known only roughly.
    level = _level_before(tail.values[: len(WATCHED)], end, count(model.step_noise.period, step))
    before = _logarithm(level, scale)
    for (seen, onset, _, signal, change, limit), reason in found:
        began, held = int(tail.times[onset]), state.alarms.get(WATCHED[signal])
        if held and held.component == _COMPONENTS["balance"] and held.value * change < 0:
            reason = "balance"  # A reading that comes back is no change of the array.
        if reason in ("curve", "stop", "gain") and began > state.last_dated + NS // 2:
            state.last_dated = began
            dated.append(began)
        if reason == "gain" and not state.alarms:
            continue
        state.last_step, state.last_onset = int(tail.times[seen]), began
        state.displacement = state.displacement or Displacement.start(before)
        size = abs(change) / max(math.exp(before[signal]), scale[signal] / 2)
        state.displacement.stepped(signal, size, before)
        if (name := WATCHED[signal]) not in state.alarms and reason != "gain":
            state.alarms[name] = Alarm(
                since=began,
                at=max(state.last_step, tick.start),
                signal=name,
                value=change,
                limit=math.copysign(limit, change),
                unit=SIGNAL_UNITS[name],
                component=_COMPONENTS.get(reason),
            )
            state.of_curve |= reason in ("curve", "stop")
    return dated


def _kept(signals: Signals) -> Floats:
    """The AC current is its active part, where the angle is known."""
    values = signals.values[_KEPT]
    active_part(values[steps.AC_CURRENT], signals.values[_P_AC], signals.values[_Q_AC])
    return values


def _level_before(values: Floats, onset: int, swing: int) -> Floats:
    """Each row's mean over the last swing's worth of samples that it has before `onset`."""
    known = (row[np.isfinite(row)][-swing:] for row in values[:, :onset])
    return np.array([row.mean() if len(row) else np.nan for row in known])


def _logarithm(level: Floats, scale: Floats) -> Floats:
    return np.log(np.maximum(np.abs(level), 0.05 * scale + 1e-9))
