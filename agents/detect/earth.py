"""The detector of an earthed DC pole."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.models.signal.phasor import is_waveform
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm, Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.means import MEAN, Means

LIMIT, RELEASE = 0.1, 0.05
"""Shares of the peak phase voltage. A solid fault at a pole shifts it by about that much."""
BLOCKS = 3
"""So many in a row must agree, as a grid fault's own offset dies away within a few cycles."""
_ROWS = [MEAN[name] for name in ("v_peak", "p_ac", "v_offset_a", "v_offset_b", "v_offset_c")]


@dataclass
class EarthState(State, wire="EarthState"):
    usual: list[float] = field(default_factory=list)
    """The phases' offsets when the unit first ran. Some plants earth a pole by design."""
    most: float = 0.0
    run: int = 0
    since: int = 0
    alarm: Alarm | None = None


class Earth(Detector[EarthState]):
    """Finds an earth fault of an isolated system, which shifts all phase voltages alike."""

    name = "earth"
    inputs = ("means",)
    state = EarthState

    def applies(self, layout: Layout) -> bool:
        return is_waveform(layout.step) and layout.has_any("v_a") and layout.has_any("v_pv", "v_dc")

    def step(self, state: EarthState, tick: Tick, means: Means | None) -> Finding | None:
        if starts_afresh(tick):
            state.usual, state.run, state.alarm = [], 0, None
        if means is None:
            return Finding(alarms=(state.alarm,)) if state.alarm else None
        assert tick.layout
        phases = 3 if {"v_b", "v_c"} <= set(tick.layout.channels) else 1
        shares = []
        blocks = zip(means.times.tolist(), means.known.tolist(), strict=True)
        for (time, known), (peak, power, *offsets) in zip(
            blocks, means.values[_ROWS].T.tolist(), strict=True
        ):
            state.most = max(state.most, power)  # In this order, NaN loses.
            # A stopped inverter has opened its relay, which hides the fault and mends nothing.
            if power < 0.02 * state.most or not peak > 0 or np.isnan(offsets[:phases]).any():
                continue
            if len(state.usual) != phases:
                state.usual = offsets[:phases]
            shifts = [now - was for now, was in zip(offsets, state.usual, strict=False)]
            common = min(shifts, key=abs) if min(shifts) * max(shifts) > 0 else 0.0
            shares.append(abs(common) / peak)
            _follow(state, time - round(means.step * NS), known, common, peak, phases)
        mean = sum(shares) / max(len(shares), 1)
        statistics = {"shift": (max(shares), mean, LIMIT)} if shares else {}
        return Finding(statistics=statistics, alarms=(state.alarm,) if state.alarm else ())


def _follow(
    state: EarthState, start: int, known: int, shift: float, peak: float, phases: int
) -> None:
    changing = abs(shift) < RELEASE * peak if state.alarm else abs(shift) > LIMIT * peak
    state.run = state.run + 1 if changing else 0
    state.since = start if state.run == 1 else state.since
    if state.run < BLOCKS:
        return
    state.run = 0
    if state.alarm:
        state.alarm = None
        return
    # Earthing a pole pulls the bridge's midpoint the other way.
    side = "negative" if shift > 0 else "positive"
    state.alarm = Alarm(
        since=state.since,
        at=known,
        signal="voltage to earth",
        value=shift,
        limit=float(np.copysign(LIMIT * peak, shift)),
        unit="V",
        kind="ground_fault",
        component="array",
        confidence=0.95 if phases == 3 else 0.7,
        detail=(
            f"{'all phase voltages have' if phases == 3 else 'the phase voltage has'} shifted by "
            f"{shift:+.0f} V, as when the array is earthed on its {side} side"
        ),
    )
