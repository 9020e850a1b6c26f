"""The symmetry detector."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import refreshes, starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.findings import Bands
from pvsentry.models.signal.phasor import is_waveform, shows_offsets
from pvsentry.models.signal.windows import recent_means
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.kinds import Component
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import ROW, Conditions, Signals, rows

FLOORS = {
    "i_offset_a": (0.1, 0.2),
    "i_offset_b": (0.1, 0.2),
    "i_offset_c": (0.1, 0.2),
    "i_zero": (0.03, 0.15),
    "i_negative": (0.08, 0.08),
    "v_dc_ripple": (0.005, 0.018),
}
"""The least change that counts, as a share of the current or of the DC link's voltage: with
waveforms, and with so few samples a cycle that harmonics alias into these signals."""
SIGMAS = 6.0
PATIENCE = 0.05
ALIAS_RANGE, ALIAS_MEMORY = 0.35, 0.25
"""At two samples a cycle the even harmonics pass for an offset, which wanders as the sampling slips
against the grid. It is followed this far, as a share of the current, over this many seconds."""
START_UP = 2 * NS

_NAMES = tuple(FLOORS)
_ROWS = np.array(rows(*_NAMES))
_COMPONENTS: tuple[Component, ...] = tuple(
    "sensor" if name == "i_zero" else "inverter" for name in _NAMES
)
_OFFSETS = slice(0, 3)
_FLOORS = np.array(list(FLOORS.values())).T
_SIZED_BY = np.array(rows(*["i_mag"] * 5, "v_dc"))
_BELOW = np.array([1, 1, 1, np.inf, np.inf, np.inf])
"""An offset may err either way. The rest are magnitudes, which do no harm by falling."""


@dataclass
class SymmetryState(State, wire="SymmetryState"):
    bands: Bands = field(default_factory=Bands)
    limits: Floats | None = None
    alias: Floats = field(default_factory=lambda: np.zeros(3))
    followed: float = 0.0
    """For how many seconds the alias has been followed."""


class Symmetry(Detector[SymmetryState]):
    """Finds what no weather causes: DC offsets, unbalanced currents and DC-link ripple."""

    name = "symmetry"
    inputs = ("filter", "weather")
    feedback = ("registry",)
    state = SymmetryState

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
            state.limits, state.followed = None, 0.0
            return None
        since = conditions.producing_since if conditions else None
        if signals is None or conditions is None or since is None or tick.start < since + START_UP:
            return state.bands.held()
        assert tick.layout
        waveform = is_waveform(tick.layout.step)
        if state.limits is None or refreshes(tick):
            state.limits = _limits(model, conditions, waveform)
        limits = state.limits
        if not waveform:
            limits = limits.copy()
            limits[_OFFSETS, 0] += state.alias if state.followed > 2 * ALIAS_MEMORY else np.nan
        finding = state.bands.watch(
            "asymmetry",
            _NAMES,
            _ROWS,
            signals.times,
            signals.values,
            limits,
            components=_COMPONENTS,
        )
        if not waveform and not state.bands.breached:
            offsets = recent_means(signals.values[_ROWS[_OFFSETS]], len(signals.times))
            reach = ALIAS_RANGE * _sizes(conditions)[ROW["i_mag"]]
            _follow(
                state, offsets - state.limits[_OFFSETS, 0], reach, len(signals.times) * signals.step
            )
        return finding


def _sizes(conditions: Conditions) -> Floats:
    return np.fmax(conditions.level, conditions.scale / 2)


def _limits(model: Model, conditions: Conditions, waveform: bool) -> Floats:
    point = next((p for p in model.commissioned if p.mode == model.mode), model.commissioned[0])
    size = _sizes(conditions)
    # Imbalance and its noise grow with the current, where that outgrows the commissioned one.
    growth = np.fmax(size[ROW["i_mag"]] / point.centre[ROW["i_mag"]], 1.0)
    centre, noise = point.centre[_ROWS], SIGMAS * growth * point.spread[_ROWS]
    if not waveform:
        noise[_OFFSETS] /= 2  # Most of their spread is the alias, which is followed.
    floors = _FLOORS[0 if waveform else 1] * size[_SIZED_BY]
    room = np.maximum(noise, floors) + (growth - 1) * abs(centre)
    return np.array((centre, room * _BELOW, room, [PATIENCE] * len(room))).T.copy()


def _follow(state: SymmetryState, away: Floats, reach: float, seconds: float) -> None:
    if np.isfinite(away).any():
        state.followed += seconds
        rate = min(seconds / min(ALIAS_MEMORY, state.followed), 1.0)
        state.alias += rate * np.nan_to_num(np.clip(away, -reach, reach) - state.alias)
