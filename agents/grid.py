"""The grid monitor. It needs no baseline, so it also serves a recorder's short files."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import Agent, starts_afresh
from pvsentry.agents.reporting import Bands
from pvsentry.models.phasor import is_waveform
from pvsentry.models.windows import Tail, count, recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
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


@dataclass
class GridState(State):
    tail: Tail = field(default_factory=Tail)
    reference: Floats | None = None
    bands: Bands = field(default_factory=Bands)


class Grid(Agent[GridState, Finding]):
    """Finds sags, swells and frequency excursions."""

    name = "grid"
    inputs = ("filter",)
    state = GridState
    output = Finding

    def applies(self, layout: Layout) -> bool:
        recorded = layout.fast and layout.has_any("v_mag")
        return recorded or (is_waveform(layout.step) and layout.has_any("v_a"))

    def step(self, state: GridState, tick: Tick, signals: Signals | None) -> Finding | None:
        if starts_afresh(tick):
            state.reference = None
            state.bands.clear()
        if signals is None:
            return Finding(alarms=tuple(state.bands.alarms.values()))
        values = signals.values[_ROWS]
        level = recent_means(values, values.shape[1])
        if state.reference is not None and level[0] > 2 * state.reference[0]:
            state.reference = None  # No swell is so large: the reference was of a dead line.
            state.bands.clear()
        if state.reference is None:
            state.reference = _acquire(state.tail, signals, values)
            return None
        reference, settings = state.reference, tick.settings.grid
        bands = np.empty((len(_NAMES), 4))
        bands[:, 0], bands[:, 3] = reference, VOLTAGE_PATIENCE
        bands[:, 1] = bands[:, 2] = settings.voltage_band * reference
        if nominal := signals.nominal_frequency:
            centre = min(max(reference[-1], nominal - FREQUENCY_RANGE), nominal + FREQUENCY_RANGE)
            bands[-1] = centre, settings.frequency_band, settings.frequency_band, FREQUENCY_PATIENCE
        finding = state.bands.watch(
            "deviation", _NAMES, _ROWS, signals.times, signals.values, bands, "grid_anomaly"
        )
        if not finding.alarms:
            followed = reference + (level - reference) * (values.shape[1] * signals.step / MEMORY)
            state.reference = np.where(followed == followed, followed, reference)
        return finding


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
