"""The envelope, which keeps adaptation from learning a slow fault as normal."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import refreshes, starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import Bands
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import LONG_AGO, Layout, Tick
from pvsentry.schemas.means import MEAN, Means
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import ROW, Conditions

LEAST_OUTPUT = 0.4
"""In poorer light the array's voltage falls by nature."""
LIKE_POWER = 1.5
"""Efficiency depends on the power, so it is compared only within this factor of a known one."""
ARRIVAL = 10 * NS
ARRIVAL_SHARE = 0.6
"""A stream that starts with a fitted model has no history to explain a difference, so for its
first seconds it gets only this share of the allowed drift."""
PATIENCE, TRACKER_PATIENCE = 1.0, 40.0
"""A tracker may sweep the whole curve, and a passing cloud may lead it astray."""
ASTRAY = 0.5
"""With less slope than this the array is short of its maximum, so its voltage says nothing."""

_NAMES = ("v_pv", "v_dc", "conversion")
_ROWS = np.arange(len(_NAMES))


@dataclass
class EnvelopeState(State, wire="EnvelopeState"):
    bands: Bands = field(default_factory=Bands)
    strict_until: int | None = None
    slope: float = math.nan


class Envelope(Detector[EnvelopeState]):
    """Bounds the drift of the voltages and of the power balance from the commissioned model."""

    name = "envelope"
    inputs = ("weather", "means")
    feedback = ("registry",)
    state = EnvelopeState

    def applies(self, layout: Layout) -> bool:
        return layout.fast and layout.has_any("v_pv", "v_dc")

    def step(
        self,
        state: EnvelopeState,
        tick: Tick,
        conditions: Conditions | None,
        means: Means | None,
        registry: Commission | None,
    ) -> Finding | None:
        model = registry.model if registry else None
        if model is None or starts_afresh(tick):
            state.bands.clear()
            state.strict_until = None
            return None
        if means:
            state.slope = float(means.values[MEAN["slope"], -1])
        if not refreshes(tick) or conditions is None or conditions.output < LEAST_OUTPUT:
            return state.bands.held()
        if state.strict_until is None:
            state.strict_until = tick.start + ARRIVAL if model.learned_from is None else LONG_AGO
        drift, patience = tick.settings.envelope.drift, TRACKER_PATIENCE
        if tick.start < state.strict_until:
            drift, patience = drift * ARRIVAL_SHARE, PATIENCE
            if state.bands.alarms:
                state.strict_until = tick.start + ARRIVAL
        bands = []
        commissioned = [_commissioned(point.centre.tolist()) for point in model.commissioned]
        for name, *points in zip(_NAMES, *commissioned, strict=True):
            low, high = min(points) * (1 - drift), max(points) * (1 + drift)
            centre = (low + high) / 2
            # Curtailment and cold raise the array's voltage, and no fault does by much.
            # Reactive current raises the apparent power.
            above = high - centre if name == "v_dc" else math.inf
            wait = patience if name == "v_pv" else PATIENCE
            bands.append((centre if centre > 0 else math.nan, centre - low, above, wait))
        now = np.array([_watched(conditions.level.tolist())]).T
        if not _balance_is_comparable(conditions, model):
            now[2] = np.nan
        if abs(now[1, 0] - now[0, 0]) < 0.03 * now[0, 0]:  # The link is the array.
            now[1] = np.nan
        if state.slope < ASTRAY:
            now[0] = np.nan
        times = np.array([tick.start])
        return state.bands.watch("drift", _NAMES, _ROWS, times, now, np.array(bands))


def _balance_is_comparable(conditions: Conditions, model: Model) -> bool:
    if {"i_pv", "v_pv", "i_mag"}.intersection(conditions.frozen):
        return False
    power = abs(conditions.level[0] * conditions.level[1])
    powers = (abs(point.centre[0] * point.centre[1]) for point in model.commissioned)
    return any(power / LIKE_POWER < known < power * LIKE_POWER for known in powers)


def _commissioned(centre: list[float]) -> tuple[float, float, float]:
    """Without the reactive power of the baseline, which a later set-point may take away."""
    v_pv, v_dc, conversion = _watched(centre)
    active, reactive = centre[ROW["p_ac"]], centre[ROW["q_ac"]]
    apparent = math.hypot(active, reactive)
    return v_pv, v_dc, conversion * abs(active) / apparent if apparent > 0 else conversion


def _watched(level: list[float]) -> tuple[float, float, float]:
    """The two voltages, and a number proportional to the AC power over the DC power."""
    i_pv, v_pv, v_dc, i_mag, _, v_mag = map(abs, level[:6])
    return v_pv, v_dc, i_mag * v_mag / (i_pv * v_pv) if i_pv * v_pv else math.nan
