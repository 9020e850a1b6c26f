"""The step detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvsentry.agents.base import LAG, starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.models.detection import steps
from pvsentry.models.detection.displacement import Displacement
from pvsentry.models.detection.limits import worst_ratios
from pvsentry.models.detection.link import LinkTest
from pvsentry.models.detection.steps import WATCHED, StepTest
from pvsentry.models.signal.windows import Tail, count, recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Alarm, Finding
from pvsentry.schemas.frames import LONG_AGO, Tick
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import ROW, SIGNAL_UNITS, Conditions, Signals, rows

HISTORY = 2.0 + steps.SPAN + 0.1 * (LAG + 1)
GRACE = 4 * NS
"""After a start-up or an ordered change of mode, steps are the controller's own."""
DUSK = 0.3
"""Below this share of its output an inverter may stop for want of light. That raises the array's
voltage, so only a fall of it counts, as from a short or an open circuit."""
ECHO = 1.4
"""A step shows in the shift test again one swing later, for this many seconds."""
_ROWS = np.array(rows(*WATCHED))
_OTHER_MODE = np.array([0.25, 0.03, 0.02, 0.2])
"""How near each signal must land to another commissioned mode, for a step to be a change to it."""


class Step(NamedTuple):
    seen: int
    onset: int
    """Both are columns of the tail."""
    signal: int
    change: float
    limit: float


@dataclass
class StepsState(State, wire="StepsState"):
    tail: Tail = field(default_factory=Tail)
    test: StepTest | None = None
    link_test: LinkTest = field(default_factory=LinkTest)
    last_step: int = LONG_AGO
    """When a step was last seen."""
    last_onset: int = LONG_AGO
    """When the latest step began."""
    excused_until: int = LONG_AGO
    alarms: dict[str, Alarm] = field(default_factory=dict)
    displacement: Displacement | None = None


class Steps(Detector[StepsState]):
    """Finds steps that are too fast or too square for weather, and holds until they are undone."""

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
        if signals is None:
            return Finding(alarms=tuple(state.alarms.values())) if state.alarms else None
        tail, step = state.tail, signals.step
        first = tail.extend_evenly(signals.times, signals.values[_ROWS], step, count(HISTORY, step))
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
        changes, limits = state.test.update(
            noise, tail.values, first, step, least_size, margin, proven, learning
        )
        link = changes[steps.SHIFT, steps.LINK], limits[steps.SHIFT, steps.LINK]
        ages = state.link_test.update(noise, tail.values, *link, step, least_size, margin, learning)
        calm_since = max(
            conditions.producing_since or tick.end, conditions.mode_changed_at or LONG_AGO
        )
        if tick.start < max(calm_since + GRACE, state.excused_until):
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
        if passed:
            found = list(_passed(changes, limits, ages, first, step))
            _note_steps(state, tick, model, step, found, scale)
        cleared = {}
        if state.displacement and tick.start > state.last_step + swing:
            level = _logarithm(recent_means(tail.values, round(swing / NS / step)), scale)
            if not echoing:
                state.displacement.settled(level)
            if state.displacement.is_over(level):
                recent = tick.start < state.last_step + 2 * swing + ECHO * NS
                cleared[PLANT] = state.last_onset if recent else tick.start - swing // 2
                state.displacement, state.alarms, state.last_step = None, {}, tick.start
        alarms = tuple(state.alarms.values())
        return Finding(statistics=statistics, alarms=alarms, cleared=cleared)


def _passed(
    changes: Floats, limits: Floats, link_ages: Floats, first: int, step: float
) -> Iterator[Step]:
    for column, test, signal in np.argwhere((np.abs(changes) > limits).transpose(2, 0, 1)).tolist():
        seen, place = first + column, (test, signal, column)
        age = count(steps.AGE[test, signal], step)
        if (test, signal) == (steps.SHIFT, steps.LINK):
            age = max(age, int(link_ages[column]))
        onset = max(1, seen - age)
        yield Step(seen, onset, signal, changes[place], limits[place])


def _note_steps(
    state: StepsState, tick: Tick, model: Model, step: float, found: list[Step], scale: Floats
) -> None:
    tail, earliest = state.tail, found[0]
    end = max(1, 2 * earliest.onset - earliest.seen)  # The onset is known only roughly.
    level = _level_before(tail.values, end, count(model.step_noise.period, step))
    if not state.alarms and _changed_mode(model, level, tail.values[:, earliest.seen]):
        state.excused_until = tick.end + GRACE
        return
    before = _logarithm(level, scale)
    state.displacement = state.displacement or Displacement.start(before)
    for seen, onset, signal, change, limit in found:
        state.last_step, state.last_onset = int(tail.times[seen]), int(tail.times[onset])
        size = abs(change) / max(math.exp(before[signal]), scale[signal] / 2)
        state.displacement.stepped(signal, size, before)
        if (name := WATCHED[signal]) not in state.alarms:
            state.alarms[name] = Alarm(
                since=state.last_onset,
                at=max(state.last_step, tick.start),
                signal=name,
                value=change,
                limit=math.copysign(limit, change),
                unit=SIGNAL_UNITS[name],
            )


def _level_before(values: Floats, onset: int, swing: int) -> Floats:
    """Each row's mean over the last swing's worth of samples that it has before `onset`."""
    known = (row[np.isfinite(row)][-swing:] for row in values[:, :onset])
    return np.array([row.mean() if len(row) else np.nan for row in known])


def _changed_mode(model: Model, before: Floats, now: Floats) -> bool:
    """Whether the signals have left one commissioned mode for the other."""
    if len(model.commissioned) < 2:
        return False
    centres = np.array([point.centre[_ROWS] for point in model.commissioned])
    was, is_now = (np.nanmax(np.abs(at / centres - 1) / _OTHER_MODE, 1) for at in (before, now))
    old, new = (model.commissioned[distances.argmin()].mode for distances in (was, is_now))
    return bool(is_now.min() < 1 and old != new)


def _logarithm(level: Floats, scale: Floats) -> Floats:
    return np.log(np.maximum(np.abs(level), 0.05 * scale + 1e-9))
