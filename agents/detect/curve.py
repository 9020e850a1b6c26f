"""The detector of changes of the array's I-V curve."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.models.detection import curve_steps
from pvsentry.models.detection.array_fault import STOP, UNSETTLED, ArrayFault, trusted_most
from pvsentry.models.detection.curve_steps import ArrayPoint, CurveStep
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Alarm, Finding
from pvsentry.schemas.frames import LONG_AGO, Layout, Tick
from pvsentry.schemas.means import MEAN, Means, Residuals

HISTORY, LEAST_COLUMNS = 10.0, 30
SIZED_AFTER = 7
"""Blocks after a step of a fast stream, by which it can be sized."""
SAME_STEP = 3 * NS // 2
UNPROMPTED = 0.06
"""A polled stream's step of this size needs no other detector to point at it."""
LONGEST_STOP = 60 * NS
STOP_WAIT, STOP_FALL = 4.0, 4.0
"""Seconds for which the output must be gone, and within which it must have gone."""
_I, _V, _P_AC, _LIGHT, _LIMITED, _SLOPE, _CURVE, _MOST = (
    MEAN[name]
    for name in ("i_pv", "v_pv", "p_ac", "irradiance", "limited", "slope", "curve", "most")
)


@dataclass
class CurveState(State, wire="CurveState"):
    tail: Tail = field(default_factory=Tail)
    watched_from: int | None = None
    """None until the baseline is over."""
    peak: float = math.nan
    """The array's usual voltage."""
    efficiency: float = math.nan
    """The usual ratio of AC to DC power."""
    dated: list[int] = field(default_factory=list)
    """The steps that `steps` has seen and that are yet to be sized."""
    hinted: list[int] = field(default_factory=list)
    """The latest times at which GLLR saw a change."""
    last_step: int = LONG_AGO
    fault: ArrayFault | None = None
    alarm: Alarm | None = None
    beneath: tuple[ArrayFault, Alarm] | None = None
    """An earlier fault, which cannot be seen while the output has stopped."""

    @property
    def alarms(self) -> list[Alarm]:
        return [alarm for alarm in (self.beneath and self.beneath[1], self.alarm) if alarm]


class CurveWatch(Detector[CurveState]):
    """Holds a fault of the array until its I-V curve is back, and names it once settled."""

    name = "curve"
    inputs = ("means", "residuals", "steps", "gllr")
    state = CurveState

    def applies(self, layout: Layout) -> bool:
        if layout.fast:
            return layout.has_any("v_pv") and layout.has_any("i_pv")
        return layout.polled and layout.has_any("i_pv", "p_dc", "p_ac")

    def step(
        self,
        state: CurveState,
        tick: Tick,
        means: Means | None,
        residuals: Residuals | None,
        steps: Finding | None,
        gllr: Finding | None,
    ) -> Finding | None:
        if starts_afresh(tick):
            state.watched_from, state.fault, state.alarm, state.dated = None, None, None, []
            state.beneath = None
        if steps and steps.steps and tick.settings.incidents.hears("steps"):
            state.dated += steps.steps
        if gllr and gllr.steps and tick.settings.incidents.hears("gllr"):
            state.hinted = [*state.hinted[-8:], *gllr.steps]
        if means is None:
            return Finding(alarms=tuple(state.alarms)) if state.alarm else None
        keep = max(count(HISTORY, means.step), LEAST_COLUMNS)
        assert tick.layout
        if tick.layout.fast:
            state.tail.extend_evenly(means.times, means.values, means.step, keep)
        elif (means := _answered(means)) is None:
            return Finding(alarms=tuple(state.alarms)) if state.alarm else None
        else:
            state.tail.extend(means.times, means.values, keep)
        if state.watched_from is None and (residuals or state.dated):
            state.watched_from = int((residuals or means).times[0])
            volts = state.tail.values[_V][state.tail.values[_V] > 0]
            state.peak = float(np.median(volts)) if len(volts) else math.nan
            state.efficiency = curve_steps.efficiency(state.tail.values)
        if state.watched_from is None:
            return None
        alarms, cleared = [], {}
        columns = np.searchsorted(state.tail.times, means.times).tolist()
        for column, known in zip(columns, means.known.tolist(), strict=True):
            ended = _take(state, tick, column, means.step, known)
            if ended is not None and state.alarm:
                alarms.append(state.alarm)
                cleared = {} if state.beneath else {PLANT: ended}
                (state.fault, state.alarm), state.beneath = state.beneath or (None, None), None
        alarms += state.alarms
        loss = state.fault.net if state.fault else 0.0
        statistics = {"loss": (loss, loss, curve_steps.LEAST_STEP)}
        return Finding(statistics=statistics, alarms=tuple(alarms), cleared=cleared)


def _answered(means: Means) -> Means | None:
    """Without the polls that got no answer, so that a step beside one is still seen."""
    there = np.isfinite(means.values[_I]) | np.isfinite(means.values[_P_AC])
    if there.all() or not there.any():
        return means if there[0] else None
    values = np.ascontiguousarray(means.values[:, there])
    return Means(times=means.times[there], known=means.known[there], values=values, step=means.step)


def _take(state: CurveState, tick: Tick, column: int, step: float, known: int) -> int | None:
    """Judges one block. Returns when the fault ended, if that is now known."""
    assert tick.layout and state.watched_from is not None
    times, values, fast = state.tail.times, state.tail.values, tick.layout.fast
    time, found = int(times[column]), _next_step(state, column, step, fast)
    if found:
        since = state.last_step = int(times[found.column]) - round(step * NS)
        if state.fault and state.alarm and state.fault.is_hidden_by(since, found):
            state.beneath, state.fault, state.alarm = (state.fault, state.alarm), None, None
        lost = state.fault is None and found.before.power > 0 and _is_loss(found)
        if lost and not curve_steps.reading_came_back(values, found, column, state.efficiency):
            state.fault = _begin(state, found, since, step)
        if state.fault and state.fault.step(since, found):
            return _end(state, since)
    if (fault := state.fault) is None:
        return None
    level = values[:, column].tolist()
    now = _point(level)
    if fault.follow(time, step, now, level[_SLOPE], level[_MOST]):
        return _end(state, time - round(fault.mended * NS))
    if state.alarm is None or state.alarm.detail != fault.name.detail or not fast:
        state.alarm = _alarm(state, fault, now, time, known, fast, level[_MOST])
    return None


def _end(state: CurveState, time: int) -> int | None:
    """A fault that raised no alarm is forgotten, and has no end to report."""
    if state.alarm is not None:
        return time
    state.fault = None
    return None


def _point(level: list[float]) -> ArrayPoint:
    volts, amps = level[_V], level[_I]
    if volts != volts:  # The output alone is known, and stands in for the current.
        volts, amps = 1.0, amps if amps == amps else level[_P_AC]
    return ArrayPoint(volts, amps, level[_CURVE], level[_LIGHT], level[_LIMITED] > 0.5)


def _next_step(state: CurveState, column: int, step: float, fast: bool) -> CurveStep | None:
    times, values = state.tail.times, state.tail.values
    if state.dated and column >= SIZED_AFTER and state.dated[0] < times[column - SIZED_AFTER]:
        at = state.dated.pop(0)
        if at > state.last_step + NS // 2:
            sized = curve_steps.step_at(values, max(2, int(np.searchsorted(times, at))), step)
            return sized if sized.size == sized.size else None
    found = curve_steps.steps_in(times, values, column, state.peak)
    if found and state.fault is None:
        at = int(times[found.column])
        hinted = any(abs(hint - at) < 3.5 * step * NS for hint in state.hinted)
        found = found if hinted or (not fast and -found.size > UNPROMPTED) else None
    if found is None and not (state.fault and state.fault.collapsed):
        found = _stop(state, column, step)
    if found is None:
        return None
    at = int(times[found.column])
    near = max(SAME_STEP, 2.5 * step * NS)
    counted = at < state.last_step + near or any(abs(at - dated) < near for dated in state.dated)
    return None if counted or at < (state.watched_from or 0) else found


def _stop(state: CurveState, column: int, step: float) -> CurveStep | None:
    """A stop moves the array along its curve, to the very end, and leaves it there."""
    values = state.tail.values
    row = _I if values[_I, column] == values[_I, column] else _P_AC
    wait, fall = count(STOP_WAIT, step), count(STOP_FALL, step)
    if (first := curve_steps.has_stopped(values, column, row, wait, fall)) < 0:
        return None
    if state.tail.times[column] - state.tail.times[max(first - fall, 0)] > LONGEST_STOP:
        return None  # The sun may have set while nothing came.
    if curve_steps.efficiency(values[:, max(first - fall, 0) : first]) < state.efficiency / 2:
        return None  # The light no longer covered the inverter's own losses.
    before, after = (_point(values[:, at].tolist()) for at in (max(first - 2, 0), column))
    return CurveStep(first, math.log(0.03), before, after)


def _is_loss(step: CurveStep) -> bool:
    held = step.after.volts < 0.992 * step.before.volts and step.size < 0.03
    return step.size < -0.015 or held


def _begin(state: CurveState, found: CurveStep, since: int, step: float) -> ArrayFault:
    assert state.watched_from is not None
    values, before = state.tail.values, found.before
    knee, slope = curve_steps.knee_before(values, found.column - 1, count(HISTORY, step))
    if knee != knee:
        knee = math.log(state.peak if state.peak > 0 else before.volts)
    elif slope != slope:  # A limit may have been holding the voltage up.
        knee = min(knee, math.log(1.04 * state.peak))
    flagged = values[_LIMITED, found.column - 1]
    most = trusted_most(float(values[_MOST, found.column - 1]), since - state.watched_from)
    return ArrayFault(since, before, knee, bool(slope < 3 or flagged < 0.5), most, UNSETTLED)


def _alarm(
    state: CurveState,
    fault: ArrayFault,
    now: ArrayPoint,
    time: int,
    known: int,
    fast: bool,
    most: float,
) -> Alarm:
    has_curve = state.peak > 0
    name = fault.name if has_curve else STOP
    lost, rated = fault.power_lost(time, now), most * fault.before.volts
    # A fast stream's losses are metered by the advisor, sample by sample.
    metered = not fast and lost == lost and (has_curve or state.tail.values[_P_AC, -1] >= 0)
    return Alarm(
        since=fault.since,
        at=state.alarm.at if state.alarm else known,
        signal=("v_pv" if fault.held else "i_pv") + " against the curve" if has_curve else "output",
        value=100 * math.expm1(-fault.size),
        limit=-100 * curve_steps.LEAST_STEP,
        unit="%",
        power_lost=lost if metered else None,
        energy_lost=fault.energy if metered else None,
        share_lost=lost / rated if metered else None,
        **name._asdict(),
    )
