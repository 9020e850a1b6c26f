"""The virtual PMU."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import Agent
from pvsentry.models.signal import phasor
from pvsentry.models.signal.windows import Tail, count, put_means, thin
from pvsentry.schemas.arrays import Integers
from pvsentry.schemas.channels import CURRENTS, VOLTAGES
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.signals import ROW, SIGNALS, Signals

RECOGNISE_FROM = 0.05
"""Seconds of waveform that tell 50 Hz from 60 Hz."""


@dataclass
class PmuState(State, wire="PmuState"):
    layout: Layout | None = None
    every: int = 1
    wait: int = 0
    tail: Tail = field(default_factory=Tail)
    unit: phasor.PhasorUnit | None = None
    passed: Integers = field(default_factory=lambda: np.empty((2, 0), np.int64))
    """The rows, among the samples and among the signals, of the channels that pass the PMU by."""


class Pmu(Agent[PmuState, Signals]):
    """Turns waveforms into phasors, frequencies and sequence components."""

    name = "pmu"
    inputs = ("intake",)
    state = PmuState
    output = Signals

    def step(self, state: PmuState, tick: Tick, samples: Samples) -> Signals | None:
        layout = tick.layout
        assert layout
        every = count(1 / tick.settings.pmu.rate, layout.step)
        given = tick.settings.plant.frequency
        stale = state.unit is not None and given not in (None, state.unit.nominal)
        if stale or every != state.every or (layout is not state.layout and layout != state.layout):
            _start(state, layout, every)
        tail = state.tail
        keep = state.unit.taps if state.unit else count(phasor.CYCLES / 50, layout.step)
        first = tail.extend(samples.times, samples.values, max(keep, every))
        ends, state.wait = thin(first, len(tail), state.wait, every)
        if not len(ends):
            return None
        unit = state.unit = state.unit or _recognise(layout, tail, given, every)
        if unit and phasor.shows_offsets(layout.step):
            values = unit.measure(tail.times, tail.values, ends)
        else:
            values = np.full((len(SIGNALS), len(ends)), np.nan)
        # A whole cycle's mean, or the ripple of a single-phase DC link would alias.
        cycle = unit and phasor.is_waveform(layout.step) and every > 1
        width = count(1 / unit.nominal, layout.step) if unit and cycle else every
        put_means(tail.values, state.passed[0], ends, width, values, state.passed[1])
        times = tail.times[ends]
        tail.trim(max(unit.taps if unit else keep, every))
        return Signals(
            times=times,
            values=values,
            step=every * layout.step,
            nominal_frequency=unit.nominal if unit else None,
        )


def _start(state: PmuState, layout: Layout, every: int) -> None:
    passed = [(row, ROW[name]) for row, name in enumerate(layout.channels) if name in ROW]
    state.layout, state.every, state.wait = layout, every, 0
    state.tail, state.unit = Tail(), None
    state.passed = np.array(passed, np.int64).reshape(-1, 2).T.copy()


def _recognise(
    layout: Layout, tail: Tail, nominal: float | None, every: int
) -> phasor.PhasorUnit | None:
    """Sets the PMU up, as soon as the signals show the nominal frequency and the phase order."""
    row = {name: index for index, name in enumerate(layout.channels)}
    backward = False
    if phasor.is_waveform(layout.step) and layout.has_any("v_a", "i_a"):
        width = count(RECOGNISE_FROM, layout.step)
        if len(tail) < width:
            return None
        for phases in (VOLTAGES, CURRENTS):
            recent = tail.values[[row[name] for name in phases if name in row], -width:]
            if found := phasor.recognise(layout.step, recent):
                break
        else:
            return None
        nominal, backward = nominal or found[0], found[1]
    elif nominal is None:
        recorded = tail.values[[row[name] for name in ("v_freq", "i_freq") if name in row]]
        recorded = recorded[np.isfinite(recorded)]
        if not len(recorded):
            return None
        nominal = 60 if np.median(recorded) > 55 else 50
    lanes = np.array([row.get(name, -1) for name in (*CURRENTS, *VOLTAGES, "v_dc")], np.int64)
    if backward:
        lanes = lanes[[0, 2, 1, 3, 5, 4, 6]]
    # The intake's samples lag their times by one step.
    step = layout.step
    return phasor.PhasorUnit.start(step, float(nominal), lanes, every * step, delay=step)
