"""The GLLR detector."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.at_rest import watches_rest
from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import judge
from pvsentry.agents.prepare.residuals import has_residuals
from pvsentry.models.detection.gllr import GllrTest, calibrated_threshold
from pvsentry.models.detection.residuals import BEND, NOISE, RESIDUALS
from pvsentry.models.diagnosis.drifts import name_drift
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm, Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.means import Residuals
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import Signals

NOISE_PAUSE = 1.0
"""Alarms on the noise are one run while they are no more seconds apart than this."""


@dataclass
class GllrState(State, wire="GllrState"):
    test: GllrTest | None = None
    version: int | None = None
    at_rest: list[GllrTest] = field(default_factory=list)
    """Of the curve, and of the current's noise."""
    noisy: tuple[int, int] | None = None
    """When the run of alarms on the noise began, and its latest."""
    alarm: Alarm | None = None


class Gllr(Detector[GllrState]):
    """Finds a small step of the array's curve under a moving cloud, and a noisy current."""

    name = "gllr"
    decisive = False
    inputs = ("filter", "residuals")
    feedback = ("registry",)
    state = GllrState

    def applies(self, layout: Layout) -> bool:
        return super().applies(layout) or has_residuals(layout)

    def step(
        self,
        state: GllrState,
        tick: Tick,
        signals: Signals | None,
        residuals: Residuals | None,
        registry: Commission | None,
    ) -> Finding | None:
        if tick.commands and starts_afresh(tick):
            state.noisy = state.alarm = None
        if watches_rest(tick):
            if residuals is None:
                return Finding(alarms=(state.alarm,)) if state.alarm else None
            return _watch_rest(state, tick, residuals)
        model = registry.model if registry else None
        if signals is None or model is None or (whitening := model.whitening) is None:
            return None
        if state.test is None or model.version != state.version:
            order, channels, _ = whitening.coefficients.shape
            state.test, state.version = GllrTest.start(channels, order), model.version
        statistic = state.test.update(whitening, signals.values, signals.step, tick.settings.gllr.b)
        statistics, alarms = judge(signals.times, ("S", statistic, whitening.threshold))
        return Finding(statistics=statistics, alarms=alarms)


def _watch_rest(state: GllrState, tick: Tick, residuals: Residuals) -> Finding:
    """A step is over as soon as it is seen, so it goes to `curve`, which tells if it lasts."""
    options, times = tick.settings.gllr, residuals.times
    if not state.at_rest or len(state.at_rest[0].past) != options.order:
        state.at_rest = [GllrTest.start(1, options.order) for _ in range(2)]
    period = float(f"{options.false_alarm_period / residuals.step:.2g}")
    limit = calibrated_threshold(1, options.order, options.b, period)
    bend, noise = (
        test.score(residuals.values[row, :, None], options.b, limit)
        for test, row in zip(state.at_rest, (BEND, NOISE), strict=True)
    )
    statistics, passed = judge(times, ("S", np.fmax(bend, noise), limit))
    if passed or state.noisy:
        for column, over in enumerate((noise > limit).tolist()):
            _follow_noise(state, tick, residuals, column, over)
    return Finding(
        statistics=statistics,
        alarms=(state.alarm,) if state.alarm else (),
        steps=tuple(times[bend > limit].tolist()) if passed else (),
    )


def _follow_noise(
    state: GllrState, tick: Tick, residuals: Residuals, column: int, over: bool
) -> None:
    time = int(residuals.times[column])
    if over:
        state.noisy = state.noisy[0] if state.noisy else time - round(2 * residuals.step * NS), time
    if state.noisy is None:
        return
    since, latest = state.noisy
    if time - latest > NOISE_PAUSE * NS:
        state.noisy = state.alarm = None
    elif state.alarm is None and latest - since > (1 + tick.settings.incidents.confirm) * NS:
        state.alarm = Alarm(
            since=since,
            at=int(residuals.known[column]),
            signal=tuple(RESIDUALS)[NOISE],
            value=residuals.values[NOISE, column],
            limit=1.0,
            **name_drift(NOISE, 0.0),
        )
