"""Runs a scenario: whole, in pieces, or a short time at once under set-points from outside."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.simulator import curves, kernel, records
from pvsentry.models.simulator.curves import Array
from pvsentry.models.simulator.design import STEP_RATE
from pvsentry.models.simulator.faults import Fault
from pvsentry.models.simulator.scenario import Scenario, as_profile
from pvsentry.schemas.channels import CURRENTS, DC, VOLTAGES
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError

EXTRAS = kernel.OUTPUTS[9:]
"""Channels on request. Those after `limited` are truth, which no real plant would record."""

_SETTLING_STEPS = 3 * STEP_RATE
_MOST_STEPS = STEP_RATE  # in one compiled call, to bound the memory that the noise takes


@dataclass(frozen=True)
class SimulatedSamples:
    times: NDArray[np.int64]
    """Nanoseconds from the scenario's start."""
    channels: tuple[str, ...]
    values: Array
    """A row for each channel."""

    def __getitem__(self, channel: str) -> Array:
        return self.values[self.channels.index(channel)]


class Simulation:
    """A plant in motion. How its time is cut into calls changes no sample."""

    def __init__(self, scenario: Scenario, extras: Sequence[str] = ()) -> None:
        if unknown := set(extras) - set(EXTRAS):
            raise InputError(f"There is no channel {min(unknown)!r}. Choose {', '.join(EXTRAS)}.")
        plant = scenario.plant
        self.scenario = scenario
        self.channels = (
            *DC,
            *CURRENTS[: plant.phases],
            *VOLTAGES[: plant.phases],
            *(name for name in EXTRAS if name in extras),
        )
        inputs = scenario.irradiance, scenario.t_module, scenario.order
        self._profiles = [
            (np.array(profile.times, dtype=float), np.array(profile.values, dtype=float))
            for profile in map(as_profile, (*inputs, scenario.grid_voltage, scenario.reactive))
        ]
        margin = 1.25 * plant.swing + plant.spread
        light, heat = self._profiles[0][1], self._profiles[1][1]
        self._lights = _covering(curves.IRRADIANCES, np.outer(light, [1 - margin, 1 + margin]))
        self._temperatures = _covering(curves.TEMPERATURES, heat)
        self._healthy = curves.tabulate(plant, (), self._lights, self._temperatures)
        self._effects: dict[tuple[Fault, ...], tuple[records.Record, Array, Array]] = {}

        self._random = np.random.default_rng(scenario.seed)
        self._constants = records.constants(plant, self._random)
        light_now, heat_now, *_ = self._inputs(0, 1)[:, 0]
        nearest = np.abs(self._lights - light_now).argmin()
        cell = nearest, np.abs(self._temperatures - heat_now).argmin()
        lit = self._healthy.p_max[cell] > self._constants.p_sleep
        v_pv = self._healthy.v_max[cell]
        self._state = records.first_state(self._constants, v_pv, lit, self._random)
        self._step = -_SETTLING_STEPS
        self._advance(0, math.nan, math.nan)

    @property
    def time(self) -> float:
        """Seconds simulated so far."""
        return self._step / STEP_RATE

    def advance(
        self, seconds: float, active: float | None = None, reactive: float | None = None
    ) -> SimulatedSamples:
        """The next `seconds`, to the nearest 0.1 ms. It may run past the scenario's duration.

        `active` and `reactive` are peak phase currents in A, and hold for this call in place of the
        controller's own. Positive reactive current lags, and raises the voltage. The current limit
        still holds, reactive current first, and active current gives way when the link sinks.
        """
        given = [value for value in (seconds, active, reactive) if value is not None]
        if seconds < 0 or not all(map(math.isfinite, given)):
            raise InputError("Advance by a time of 0 s or more, with finite set-points.")
        return self._advance(
            self._step + round(seconds * STEP_RATE),
            math.nan if active is None else float(active),
            math.nan if reactive is None else float(reactive),
        )

    def _advance(self, stop: int, active: float, reactive: float) -> SimulatedSamples:
        stride = self.scenario.stride
        steps = np.arange(-(-max(self._step, 0) // stride) * stride, stop, stride, dtype=np.int64)
        out = np.empty((len(kernel.OUTPUTS), len(steps)))
        column = 0
        while self._step < stop:
            faults = self.scenario.faults
            states = [fault.state_at(self._step) for fault in faults]
            until = int(min(stop, self._step + _MOST_STEPS, *(change for _, change in states)))
            acting = tuple(
                fault.grown(self._step)
                for fault, (acts, _) in zip(faults, states, strict=True)
                if acts
            )
            condition, table, peaks = self._effect(acting)
            column = kernel.run(
                self._constants,
                condition,
                self._state,
                self._lights,
                self._temperatures,
                table,
                peaks,
                self._inputs(self._step, until),
                self._random.standard_normal((until - self._step, kernel.NOISES)),
                active,
                reactive,
                self._step,
                stride,
                out,
                column,
            )
            self._step = until
        rows = [kernel.OUTPUTS.index(name) for name in self.channels]
        return SimulatedSamples(steps * (NS // STEP_RATE), self.channels, out[rows])

    def _inputs(self, start: int, stop: int) -> Array:
        seconds = np.maximum(np.arange(start, stop), 0) / STEP_RATE
        return np.array([np.interp(seconds, *profile) for profile in self._profiles])

    def _effect(self, acting: tuple[Fault, ...]) -> tuple[records.Record, Array, Array]:
        if acting not in self._effects:
            plant, table = self.scenario.plant, self._healthy
            if on_array := [fault for fault in acting if fault.changes_curve]:
                table = curves.tabulate(plant, on_array, self._lights, self._temperatures)
            peaks = np.stack([table.p_max, table.v_max, self._healthy.p_max], axis=-1)
            self._effects[acting] = records.condition(plant, acting), table.current, peaks
        return self._effects[acting]


def _covering(nodes: Array, values: Array) -> Array:
    """The fewest neighbouring nodes, and at least two, that span `values`."""
    first = max(int(np.searchsorted(nodes, values.min(), "right")) - 1, 0)
    return nodes[first : int(np.searchsorted(nodes, values.max(), "right")) + 1].copy()


def simulate(
    scenario: Scenario, piece: float = 1.0, extras: Sequence[str] = ()
) -> Iterator[SimulatedSamples]:
    """The scenario's samples, `piece` seconds at a time. No piece is empty."""
    if not piece > 0:
        raise InputError(f"A piece of {piece} s holds nothing. Give a time above 0.")
    simulation = Simulation(scenario, extras)
    total = round(scenario.duration * STEP_RATE)
    size = max(round(min(piece, scenario.duration) * STEP_RATE), 1)
    for start in range(0, total, size):
        samples = simulation.advance(min(size, total - start) / STEP_RATE)
        if len(samples.times):
            yield samples


def record(scenario: Scenario, extras: Sequence[str] = ()) -> SimulatedSamples:
    """The whole scenario at once."""
    return Simulation(scenario, extras).advance(scenario.duration)
