"""The baseline and the operating state of DC telemetry."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvsentry.agents.base import Agent
from pvsentry.agents.learn import registry
from pvsentry.agents.prepare.quality import has_array_model
from pvsentry.models.detection.learning import Unfit
from pvsentry.models.telemetry import learning
from pvsentry.models.telemetry.baseline import Baseline
from pvsentry.models.telemetry.operation import STOPPED, Operator, Point
from pvsentry.models.telemetry.watch import DAY
from pvsentry.schemas.commands import NewBaseline, UseModel
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LATEST_TIME, Layout, Tick
from pvsentry.schemas.telemetry import ArrayModel, Operation, Readings, Status, model_for

_STATUSES = tuple(Status)
_NAMES = tuple(status.name.lower() for status in Status)
_NO_TIMES, _NO_POINTS = np.empty(0, np.int64), np.empty((0, len(Point._fields)))


@dataclass
class OperationState(State, wire="OperationState", version=2):
    baseline: Baseline = field(default_factory=Baseline)
    started: int | None = None
    retry_at: int | None = None
    note: str = ""
    fast: bool | None = None
    model: ArrayModel | None = None
    operator: Operator = field(default_factory=Operator)


class Operating(Agent[OperationState, Operation]):
    """Learns an array's baseline, and tells night, stops, clipping and curtailment apart."""

    name = "operation"
    inputs = ("quality",)
    state = OperationState
    output = Operation

    def applies(self, layout: Layout) -> bool:
        return has_array_model(layout)

    def step(
        self, state: OperationState, tick: Tick, readings: Readings | None
    ) -> Operation | None:
        assert tick.layout
        news: dict[str, Any] = {}
        if state.fast != tick.layout.fast:
            _restart(state, None)
            state.fast, news = tick.layout.fast, {"renewed": True}
        for command in tick.commands:
            if isinstance(command, NewBaseline):
                _restart(state, None)
                news = {"renewed": True}
            elif isinstance(command, UseModel):
                model = model_for(command.model.arrays, tick.unit, state.fast)
                _restart(state, model)
                news = {"renewed": True, "learned_until": tick.start if model else None}
        first = 0
        if state.model is None and readings and len(readings.times):
            first = _learn(state, tick, readings)
            if state.model:
                news = {"renewed": True, "learned_until": int(readings.times[first])}
        if state.model is None or readings is None:
            nothing = {"skipped": {}, "times": _NO_TIMES, "values": _NO_POINTS}
            return Operation(model=state.model, note=state.note, **nothing, **news)
        times, points, skipped = [], [], dict[str, float]()
        model, classify, status = state.model, state.operator.classify, 0
        rows = zip(readings.times.tolist()[first:], readings.values.tolist()[first:], strict=True)
        for time, row in rows:
            status, point = classify(model, row)
            if status > STOPPED:
                skipped[_NAMES[status]] = skipped.get(_NAMES[status], 0.0) + row[0]
            if point:
                times.append(time)
                points.append(point)
        return Operation(
            model=model,
            status=_STATUSES[status],
            skipped=skipped,
            times=np.array(times, np.int64) if times else _NO_TIMES,
            values=np.array(points) if times else _NO_POINTS,
            **news,
        )


def _restart(state: OperationState, model: ArrayModel | None) -> None:
    state.baseline, state.operator, state.model = Baseline(), Operator(), model
    state.started, state.retry_at, state.note = None, None, ""


def _learn(state: OperationState, tick: Tick, readings: Readings) -> int:
    """Adds to the baseline, and learns it if it is over. Returns the first row after it."""
    times, fast, first = readings.times, bool(state.fast), 0
    if state.started is None:
        state.started = int(times[0])
    length = tick.settings.baseline or registry.DEFAULT_BASELINE
    if not fast:
        length = tick.settings.baseline or learning.DEFAULT_BASELINE
        length = max(length, learning.SHORTEST_BASELINE)
    while state.retry_at != LATEST_TIME:
        due = state.retry_at or state.started + round(length * NS)
        end = len(times) if times[-1] < due else max(int(np.searchsorted(times, due)), first)
        state.baseline.extend(times[first:end], readings.values[first:end])
        if end == len(times):
            break
        try:
            _restart(state, learning.learn(state.baseline, fast))
            return end
        except Unfit as reason:
            state.note, first = str(reason), end
            state.retry_at = int(times[end]) + round(DAY * NS)
            if fast:  # What follows a fast stream's baseline is not known to be healthy.
                state.baseline, state.retry_at = Baseline(), LATEST_TIME
    return len(times)
