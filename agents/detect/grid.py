"""The grid monitor. It needs no baseline, so it also serves a recorder's short files."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import REFRESH, refreshes, starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import Bands
from pvsentry.models.signal.phasor import is_waveform
from pvsentry.models.signal.windows import Tail, count, recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.kinds import Component
from pvsentry.schemas.signals import Signals, rows

ACQUIRE_FROM = 0.05
"""Seconds of steady voltage that give the first reference."""
MEMORY = 30.0
"""Seconds over which the reference follows a healthy grid."""
VOLTAGE_PATIENCE, FREQUENCY_PATIENCE = 0.02, 0.15
"""A jump of the phase looks like a change of frequency for three cycles."""
FREQUENCY_RANGE = 0.7
"""The reference follows the frequency no further than this from nominal, in Hz."""

_NAMES = ("v_mag", "v_peak_a", "v_peak_b", "v_peak_c", "v_freq")
_ROWS = np.array(rows(*_NAMES))
_COMPONENTS: tuple[Component, ...] = tuple("grid" for _ in _NAMES)


@dataclass
class GridState(State, wire="GridState"):
    tail: Tail = field(default_factory=Tail)
    reference: Floats | None = None
    limits: Floats | None = None
    bands: Bands = field(default_factory=Bands)


class Grid(Detector[GridState]):
    """Finds sags, swells and frequency excursions."""

    name = "grid"
    inputs = ("filter",)
    state = GridState

    def applies(self, layout: Layout) -> bool:
        recorded = layout.fast and layout.has_any("v_mag")
        return recorded or (is_waveform(layout.step) and layout.has_any("v_a"))

    def step(self, state: GridState, tick: Tick, signals: Signals | None) -> Finding | None:
        if starts_afresh(tick):
            state.reference = state.limits = None
            state.bands.clear()
        if signals is None:
            return state.bands.held()
        if state.limits is None or refreshes(tick) or _energised(state, signals):
            _follow(state, tick, signals)
        if state.limits is None:
            return None
        return state.bands.watch(
            "deviation",
            _NAMES,
            _ROWS,
            signals.times,
            signals.values,
            state.limits,
            "grid_anomaly",
            _COMPONENTS,
        )


def _energised(state: GridState, signals: Signals) -> bool:
    """No swell doubles the voltage: the reference was of a dead line."""
    return state.reference is not None and signals.values[_ROWS[0], -1] > 2 * state.reference[0]


def _follow(state: GridState, tick: Tick, signals: Signals) -> None:
    values, reference = signals.values[_ROWS], state.reference
    level = recent_means(values, values.shape[1])
    if reference is None or _energised(state, signals):
        state.bands.clear()
        state.reference, state.limits = _acquire(state.tail, signals, values), None
        return
    settings, limits = tick.settings.grid, np.empty((len(_NAMES), 4))
    limits[:, 0], limits[:, 3] = reference, VOLTAGE_PATIENCE
    limits[:, 1] = limits[:, 2] = settings.voltage_band * reference
    if nominal := signals.nominal_frequency:
        centre = min(max(reference[-1], nominal - FREQUENCY_RANGE), nominal + FREQUENCY_RANGE)
        limits[-1] = centre, settings.frequency_band, settings.frequency_band, FREQUENCY_PATIENCE
    state.limits = limits
    if not state.bands.alarms:
        rate = max(REFRESH / NS, values.shape[1] * signals.step) / MEMORY
        state.reference = np.where(
            level == level, reference + rate * (level - reference), reference
        )


def _acquire(tail: Tail, signals: Signals, values: Floats) -> Floats | None:
    width = max(3, count(ACQUIRE_FROM, signals.step))
    tail.extend(signals.times, values, width)
    recent = tail.values[:, -width:]
    level = recent_means(tail.values, width)
    if len(tail) < width or not np.ptp(recent[0]) < 0.05 * level[0]:
        return None
    level[1:4][level[1:4] < 0.2 * level[0]] = np.nan  # A phase that is not wired.
    if level[-1] != level[-1]:
        level[-1] = signals.nominal_frequency or np.nan
    return level
