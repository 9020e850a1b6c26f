"""The kernel ICA detector."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.at_rest import RestAlarms, watches_rest
from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.agents.learn.registry import RELEARN_FROM, UNJUDGED
from pvsentry.agents.prepare.residuals import has_residuals
from pvsentry.models.detection.kica_monitor import KicaMonitor, learn_monitor
from pvsentry.models.detection.learning import without_placeholders
from pvsentry.models.detection.residuals import LEVELS
from pvsentry.models.signal.windows import Tail
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.means import Residuals
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import Signals

MEMORY = round((RELEARN_FROM + UNJUDGED + 1.0) * NS)
"""What the registry learns from, and the time that its answer takes to come."""


@dataclass
class KicaState(State, wire="KicaState"):
    recent: list[Tail] = field(default_factory=list)
    """A piece for each frame. They are joined only to learn, which is far rarer."""
    monitor: KicaMonitor | None = None
    version: int | None = None
    learned_from: int | None = None
    at_rest: KicaMonitor | None = None
    rest: RestAlarms | None = None


class Kica(Detector[KicaState]):
    """Watches the kernel independent components of the signals at rest: I² and SPE."""

    name = "kica"
    decisive = False
    inputs = ("filter", "residuals")
    feedback = ("registry",)
    state = KicaState

    def applies(self, layout: Layout) -> bool:
        return super().applies(layout) or has_residuals(layout)

    def step(
        self,
        state: KicaState,
        tick: Tick,
        signals: Signals | None,
        residuals: Residuals | None,
        registry: Commission | None,
    ) -> Finding | None:
        if tick.commands and starts_afresh(tick):
            state.at_rest = state.rest = None
        if watches_rest(tick):
            return _watch_rest(state, tick, residuals)
        if signals is None:
            return None
        variables = signals.values[: len(VARIABLES)]
        state.recent.append(Tail(signals.times, variables))
        while len(state.recent) > 1 and state.recent[0].times[-1] < tick.end - MEMORY:
            del state.recent[0]
        if registry is None or (model := registry.model) is None:
            return None
        if model.version != state.version:
            _follow(state, tick, model)
        if (monitor := state.monitor) is None:
            return None
        i2, spe = monitor.statistics(variables)
        statistics, alarms = judge(
            signals.times, ("I²", i2, monitor.i2_limit), ("kernel SPE", spe, monitor.spe_limit)
        )
        return Finding(statistics=statistics, alarms=alarms)


def _watch_rest(state: KicaState, tick: Tick, residuals: Residuals | None) -> Finding | None:
    if residuals and (healthy := residuals.baseline) is not None:
        rows, least = np.arange(LEVELS), np.ones(LEVELS)
        state.at_rest = learn_monitor(healthy, rows, residuals.step, tick.settings, least)
        state.rest, state.recent, state.monitor = RestAlarms.start(healthy), [], None
    if (monitor := state.at_rest) is None or (rest := state.rest) is None:
        return None
    if residuals is None:
        return Finding(alarms=rest.alarms) if rest.held else None
    i2, spe = monitor.statistics(residuals.values)
    series = ("I²", i2, monitor.i2_limit), ("kernel SPE", spe, monitor.spe_limit)
    return Finding(statistics=rest.judge(tick, residuals, *series), alarms=rest.alarms)


def _follow(state: KicaState, tick: Tick, model: Model) -> None:
    """Learns from the registry's samples when those are new, and else takes its new centre."""
    projection, start = model.projection, model.learned_from
    if start is None:
        state.monitor = None
    elif start != state.learned_from:
        end = model.learned_until - (0 if model.reason == "baseline" else round(UNJUDGED * NS))
        times = np.concatenate([piece.times for piece in state.recent])
        values = np.concatenate([piece.values for piece in state.recent], axis=1)
        first, last = np.searchsorted(times, (start, end + 1))
        tail = Tail(times[first:last], values[:, first:last])
        values = without_placeholders(tail) if model.reason == "baseline" else tail.values
        state.monitor = learn_monitor(values, projection.rows, model.step, tick.settings)
    elif state.monitor:
        state.monitor = state.monitor.centred(projection.mean)
    state.version, state.learned_from = model.version, start
