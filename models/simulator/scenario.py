"""One run of the simulator: the plant, its weather, its orders and its faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from pvsentry.models.simulator.design import STEP_RATE, Plant
from pvsentry.models.simulator.faults import Fault
from pvsentry.models.simulator.presets import PRESETS
from pvsentry.schemas.errors import InputError

Mode = Literal["mppt", "ippt"]


@dataclass(frozen=True)
class Profile:
    """Straight lines through points at `times` (s), level before the first and after the last."""

    times: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        if not 0 < len(self.times) == len(self.values):
            raise InputError("A profile needs at least one time, and a value for each time.")
        if not all(a < b for a, b in pairwise([-math.inf, *self.times, math.inf])):
            raise InputError("A profile's times must rise. For a step, put two times 0.1 ms apart.")


def as_profile(value: float | Profile) -> Profile:
    """A constant as a profile, in the same unit."""
    return value if isinstance(value, Profile) else Profile((0.0,), (value,))


@dataclass(frozen=True)
class Scenario:
    """The same scenario always gives the same samples. It starts in steady running."""

    plant: Plant = PRESETS["rig"]
    mode: Mode = "mppt"
    faults: Sequence[Fault] = ()
    duration: float = 15.0
    rate: float = STEP_RATE
    """Samples a second. Lower rates are every n-th sample of 10 kHz, unfiltered."""
    seed: int = 0
    irradiance: float | Profile = field(default=1000.0, repr=False)
    t_module: float | Profile = field(default=25.0, repr=False)
    limit: float | Profile | None = field(default=None, repr=False)
    """The ordered power, as a share of the rated. It takes the place of the mode's own."""
    grid_voltage: float | Profile = field(default=1.0, repr=False)
    """As a share of the plant's own. A tap changer moves it in steps."""
    reactive: float | Profile = field(default=0.0, repr=False)
    """The ordered reactive current, as a share of `i_max`."""

    def __post_init__(self) -> None:
        if self.mode not in ("mppt", "ippt"):
            raise InputError(f"There is no mode {self.mode!r}. Give mppt or ippt.")
        if not 1 / STEP_RATE <= self.duration < math.inf:
            raise InputError(f"The duration is {self.duration:g} s. Give at least 0.1 ms.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give a whole number of 0 or more.")
        if (
            not 1e-6 <= self.rate <= STEP_RATE
            or abs(self.stride * self.rate / STEP_RATE - 1) > 1e-6
        ):
            raise InputError(
                f"A rate of {self.rate:g} Hz is not every n-th sample of 10 kHz. "
                "Give one such as 10000, 5000, 2000, 1000, 100 or 1."
            )
        for name, value, low, high in (
            ("irradiance", self.irradiance, 0, 1500),
            ("module temperature", self.t_module, -40, 90),
            ("power limit", self.order, 0, 10),
            ("grid's voltage", self.grid_voltage, 0.5, 1.5),
            ("reactive current", self.reactive, -1, 1),
        ):
            if not all(low <= point <= high for point in as_profile(value).values):
                raise InputError(f"Keep the {name} from {low} to {high}.")
        for fault in self.faults:
            # An H-bridge has a second leg, but one sensor and one grid voltage.
            present = ("a", "b") if fault.kind == "inverter_switch" else ("a", "abc")
            if self.plant.phases == 1 and fault.phase not in (None, *present):
                raise InputError(f"A single-phase plant has no phase {fault.phase}. Give a.")

    @property
    def stride(self) -> int:
        """Steps from one sample to the next."""
        return round(STEP_RATE / self.rate)

    @property
    def order(self) -> float | Profile:
        """The power limit in force. In MPPT only the inverter's own size limits the power."""
        if self.limit is not None:
            return self.limit
        return self.plant.limit if self.mode == "ippt" else self.plant.oversize
