"""Rebuilds the advisor's shipped ANFIS units from the simulator.

python -m pvsentry.training.advice agents/decide/advisor.pvs
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from pvsentry.agents.prepare.filter import Filter
from pvsentry.agents.prepare.pmu import Pmu
from pvsentry.models.advice import control
from pvsentry.models.advice.anfis import fit_anfis, infer
from pvsentry.models.advice.levels import History
from pvsentry.models.simulator import (
    Fault,
    Plant,
    Scenario,
    SimulatedSamples,
    Simulation,
    random_plant,
    record,
)
from pvsentry.schemas import wire
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.kinds import COMPONENT_OF
from pvsentry.schemas.signals import Signals
from pvsentry.streams.runtime.embedded import Pipeline

TRAINING, HELD_OUT = range(1000, 1200), range(2000, 2040)
"""Seeds of plants and their faults."""
HOLD = 0.1
"""Seconds for which a set-point stands: one frame."""
HEADROOM = 0.03
"""A set-point below the power that is there wastes it, while one a little above costs nothing."""
DERATED = 0.5
"""The share of its limit that a faulty inverter is asked to carry at most."""
UNSEEN = 0.04
"""Seconds before the PMU and the filter show a change."""
_FAULTS = ("sag", "line_line", "sag", "shading", "switch_open", "controller_gain", "open_string")


def frame_of(samples: SimulatedSamples) -> Frame:
    """What a recorder would keep of them."""
    measured = samples.channels[: 3 + 2 * (3 if "i_b" in samples.channels else 1)]
    values = samples.values[: len(measured)].astype(np.float32)
    return Frame(site="plant", unit="unit", channels=measured, times=samples.times, values=values)


def ideal_currents(
    plant: Plant, limit: float, power: float, voltage: float, derated: bool
) -> tuple[float, float]:
    """The targets, as shares of `limit`, from the array's true power and the true voltage.

    The active one may pass the room that the reactive one leaves: `within_limit` sees to that.
    """
    carried = plant.phases / 2 * plant.v_grid * limit * max(voltage, 0.05)
    active = max(power - plant.standby_loss * plant.p_rated, 0.0) / carried + HEADROOM
    return min(active, DERATED if derated else 1.0), control.support(voltage)


def lessons(seed: int) -> Iterator[Floats]:
    """For each frame of one fault and its clearing: each unit's three inputs, then its target.

    The inputs are measured as in service, and the targets come from the truth of the next frame.
    Every other plant follows the targets, so that the units also meet their own effect.
    """
    plant, random = random_plant(seed), np.random.default_rng([seed, 3])
    name = _FAULTS[seed % len(_FAULTS)]
    onset, end = 0.8 + random.uniform(0, HOLD), 2.0 + random.uniform(0, HOLD)
    fault = Fault(name, onset, end, severity=random.uniform(0.05, 0.85))
    scenario = Scenario(
        plant, faults=[fault], duration=3.0, seed=seed, irradiance=random.uniform(200, 1100)
    )
    available = record(scenario, ["p_available"])["p_available"].reshape(round(3.0 / HOLD), -1)
    simulation, pipeline, history = Simulation(scenario), Pipeline([Pmu(), Filter()]), History()
    orders: tuple[float, ...] = ()
    for coming in available[1:]:
        signals = pipeline.feed(frame_of(simulation.advance(HOLD, *orders)))[-1].event
        if not isinstance(signals, Signals):
            continue
        history.add(int(signals.times[-1]), signals.values)
        if simulation.time < onset + UNSEEN or end <= simulation.time < end + UNSEEN:
            continue
        before = history.before(round(onset * NS))
        # With no rating configured, the limit is as low as the current before the fault.
        limit = plant.i_max if seed % 3 else before.current
        # A fault is often undiagnosed at first. No input can foretell its clearing.
        unnamed = name != "switch_open" and random.random() < 0.3
        component = None if unnamed else COMPONENT_OF[fault.kind]
        acting = simulation.time < end
        power = coming[0] if acting and simulation.time + HOLD > end else coming.max()
        voltage = 1 - fault.size * (acting and name == "sag")
        active, reactive = ideal_currents(plant, limit, power, voltage, component == "inverter")
        if seed % 2:
            orders = tuple(limit * share for share in control.within_limit(active, reactive))
        earlier, now = control.latest_levels(signals)
        if seen := control.situation(before, earlier, now, limit, component):
            yield np.array(((*seen.active, active), (*seen.reactive, reactive - seen.flowing)))


def gather(seeds: Iterable[int]) -> Floats:
    """Unit, then the three inputs and the target, then sample."""
    return np.stack([lesson for seed in seeds for lesson in lessons(seed)], axis=-1)


def train(data: Floats, epochs: int = 100) -> control.ControlUnit:
    active, reactive = (
        fit_anfis(rows[:3], rows[3], low, high, epochs=epochs, ridge=1e-5)[0]
        for rows, low, high in zip(data, control.LOW, control.HIGH, strict=True)
    )
    return control.ControlUnit(active=active, reactive=reactive)


def errors(unit: control.ControlUnit, data: Floats) -> list[float]:
    """Each unit's RMS error, as a share of the current limit."""
    pairs = zip((unit.active, unit.reactive), data, strict=True)
    return [float(np.sqrt(((infer(one, rows[:3]) - rows[3]) ** 2).mean())) for one, rows in pairs]


def main(path: Path) -> None:
    with threadpool_limits(1):
        data = gather(TRAINING)
        unit = train(data)
        path.write_bytes(wire.encode(unit))
        for name, lot in (("training", data), ("held-out", gather(HELD_OUT))):
            active, reactive = errors(unit, lot)
            print(f"{name}, {lot.shape[2]} frames: {active:.4f} active, {reactive:.4f} reactive")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
