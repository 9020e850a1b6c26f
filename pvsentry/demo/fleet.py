"""Simulated sites, and what goes wrong at them when."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from pvsentry.models.simulator import PRESETS, Fault, Profile, Scenario, SimulatedSamples, simulate
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Frame
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer

RATE = 2000
DURATION = 8 * 3600
STORY = """\
  25 s  Hill Farm, inverter 2: 3 of its 21 strings open, and are repaired at 10 min
  35 s  School, gym: its gateway stops for 3 min
  45 s  Depot: the grid sags by 30 % for half a second, and again every 15 min
  60 s  Lakeside, inverter 1: the upper switch of leg b fails open"""


class Unit(NamedTuple):
    site: str
    name: str
    plant: str
    irradiance: float | Profile
    faults: tuple[Fault, ...] = ()
    gap: tuple[float, float] = (0, 0)
    """The seconds between which it sends nothing."""


_SAG = (Fault("sag", 45, intermittence=(0.5, 899.5)),)
_CLOUDS = Profile(
    [start + at for start in range(0, DURATION, 120) for at in (15, 25, 50, 62)],
    [880, 520, 560, 880] * (DURATION // 120),
)
UNITS = (
    Unit("Hill Farm", "inverter 1", "regression", 930),
    Unit("Hill Farm", "inverter 2", "regression", 930, (Fault("open_string", 25, end=600),)),
    Unit("Hill Farm", "inverter 3", "regression", 915),
    Unit("Depot", "east roof", "gllr", 860, _SAG),
    Unit("Depot", "west roof", "gllr", 790, _SAG),
    Unit("Depot", "car park", "regression", 830, _SAG),
    Unit("Lakeside", "inverter 1", "gllr", 900, (Fault("switch_open", 60, phase="b"),)),
    Unit("Lakeside", "inverter 2", "regression", _CLOUDS),
    Unit("School", "hall", "mlp", 950),
    Unit("School", "gym", "mlp", 900, gap=(35, 215)),
)


def frames() -> Iterator[Frame]:
    """All units' frames, each when its last sample is due by the wall clock."""
    runs = [_samples(unit, seed) for seed, unit in enumerate(UNITS)]
    framers = [Framer(unit.site, unit.name) for unit in UNITS]
    origin = None
    for pieces in zip(*runs, strict=True):
        origin = origin or round(time.time()) * NS  # Only now has the simulator been compiled.
        elapsed = int(pieces[0].times[-1])
        time.sleep(max(0, (origin + elapsed) / NS - time.time()))
        for unit, framer, piece in zip(UNITS, framers, pieces, strict=True):
            if not unit.gap[0] <= elapsed / NS < unit.gap[1]:
                dated = Block(None, piece.times + origin, piece.channels, piece.values, False)
                yield from framer.push(dated)


def _samples(unit: Unit, seed: int) -> Iterator[SimulatedSamples]:
    scenario = Scenario(
        PRESETS[unit.plant], "mppt", unit.faults, DURATION, RATE, seed, unit.irradiance
    )
    return simulate(scenario, 0.5)
