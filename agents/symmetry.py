"""The symmetry detector."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import Agent, starts_afresh
from pvsentry.agents.reporting import Bands
from pvsentry.models.phasor import is_waveform, shows_offsets
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import ROW, Conditions, Signals, rows

FLOORS = {
    "i_offset_a": (0.1, 0.2),
    "i_offset_b": (0.1, 0.2),
    "i_offset_c": (0.1, 0.2),
    "i_zero": (0.03, 0.1),
    "i_negative": (0.08, 0.08),
    "v_dc_ripple": (0.005, 0.01),
}
"""The least change that counts, as a share of the current or of the DC link's voltage: with
waveforms, and with so few samples a cycle that harmonics alias into these signals."""
SIGMAS = 6.0
PATIENCE = 0.04
START_UP = 2 * NS

_NAMES = tuple(FLOORS)
_ROWS = np.array(rows(*_NAMES))
_FLOORS = np.array(list(FLOORS.values())).T
_SIZED_BY = np.array(rows(*["i_mag"] * 5, "v_dc"))
_BELOW = np.array([1, 1, 1, np.inf, np.inf, np.inf])
"""An offset may err either way. The rest are magnitudes, which do no harm by falling."""


@dataclass
class SymmetryState(State):
    bands: Bands = field(default_factory=Bands)


class Symmetry(Agent[SymmetryState, Finding]):
    """Finds what no weather causes: DC offsets, unbalanced currents and DC-link ripple."""

    name = "symmetry"
    inputs = ("filter", "weather")
    feedback = ("registry",)
    state = SymmetryState
    output = Finding

    def applies(self, layout: Layout) -> bool:
        sized = is_waveform(layout.step) or layout.has_any("i_mag")
        return layout.has_any("i_a") and shows_offsets(layout.step) and sized

    def step(
        self,
        state: SymmetryState,
        tick: Tick,
        signals: Signals | None,
        conditions: Conditions | None,
        registry: Commission | None,
    ) -> Finding | None:
        model = registry.model if registry else None
        if model is None or starts_afresh(tick):
            state.bands.clear()
            return None
        since = conditions.producing_since if conditions else None
        if signals is None or conditions is None or since is None or tick.start < since + START_UP:
            return Finding(alarms=tuple(state.bands.alarms.values()))
        assert tick.layout
        point = next((p for p in model.commissioned if p.mode == model.mode), model.commissioned[0])
        size = np.fmax(conditions.level, conditions.scale / 2)
        # Imbalance and its noise grow with the current, where that outgrows the commissioned one.
        growth = np.fmax(size[ROW["i_mag"]] / point.centre[ROW["i_mag"]], 1.0)
        floors = _FLOORS[0 if is_waveform(tick.layout.step) else 1] * size[_SIZED_BY]
        centre = point.centre[_ROWS]
        room = np.maximum(SIGMAS * growth * point.spread[_ROWS], floors) + (growth - 1) * abs(
            centre
        )
        bands = np.array((centre, room * _BELOW, room, [PATIENCE] * len(room))).T.copy()
        return state.bands.watch("asymmetry", _NAMES, _ROWS, signals.times, signals.values, bands)
