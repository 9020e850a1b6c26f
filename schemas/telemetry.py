"""The events, settings and model of the agents that watch an array's DC telemetry."""

from enum import IntEnum
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import Event
from pvsentry.schemas.findings import Finding

READINGS = ("i_pv", "v_pv", "power", "irradiance", "t_module", "t_ambient", "limited")
"""`power` is current times voltage, or else `p_dc`, or else `p_ac`."""
BATTERY = 2.0
"""What `limited` is while a battery may take or give a part of the power."""

Thermometer = Literal["t_module", "t_ambient"]


class TelemetrySettings(Event):
    model_config = ConfigDict(allow_inf_nan=False)

    voltage_margin: Annotated[float, Field(gt=0)] = 1.0
    """Multiplies the regression's limits. Above 1 it is less sensitive."""
    output_margin: Annotated[float, Field(gt=0)] = 1.0
    """Multiplies the share of the expected output that may be missing."""


class Status(IntEnum):
    """What a sample is good for."""

    TRACKING = 0
    STOPPED = 1
    NIGHT = 2
    CLIPPING = 3
    CURTAILMENT = 4
    FROZEN = 5
    ABSURD = 6
    MISSING = 7


class Surface(Event):
    """One zone's regression surface (Al-Rifai et al., eq. 4) and limit (eq. 8)."""

    currents: tuple[float, float]
    """The least and the most that were seen, as shares of the rated current."""
    temperatures: tuple[float, float]
    terms: tuple[float, float, float, float, float, float, float]
    """Of 1, I, I², I³, T, IT and I²T, with I and T scaled to run from -1 to 1."""
    noise: float
    limit: tuple[float, float, float]
    """Of 1, T and T², with the same scaled T."""


class VoltageModel(Event):
    """The voltage at the maximum power point, as a share of `volts`."""

    volts: float
    law: tuple[float, float, float, float]
    """Of 1, ln I, I and T - 25 °C. The surfaces give what it leaves."""
    surfaces: tuple[Surface | None, Surface | None, Surface | None]
    """For very low, low and high currents."""
    seen: tuple[tuple[float, float] | None, ...]
    """The temperatures seen in each narrow band of current."""
    heating: float | None
    """How far the module sensor warms from dawn at the rated current, in K."""
    delay: float
    """Seconds of evidence that raise an alarm."""


class OutputModel(Event):
    """The output at 25 °C is `gain` times the irradiance above `threshold`."""

    gain: float
    threshold: float
    per_kelvin: float
    limit: float
    """The share that may be missing."""
    delay: float


class ArrayModel(Event):
    """What is learned of a healthy array."""

    fast: bool
    output: Literal["i_pv", "power"]
    thermometer: Thermometer | None
    rated: float
    """The output that the baseline seldom passed."""
    rated_power: float | None
    ceiling: float | None
    """The power at which the inverter clips, if it was seen to."""
    usual_voltage: float | None
    usual_temperature: float
    voltage: VoltageModel | None
    expected: OutputModel | None
    stopped: float = 0.0
    """Seconds of good light in the baseline with no output."""


class Readings(Finding, wire="Readings"):
    """A frame's samples with NaN for what cannot be trusted, and alarms on failed sensors."""

    times: Integers
    values: Floats
    """A row for each sample: the seconds that it stands for, its `Status`, and `READINGS`."""
    step: float
    rejected: dict[str, int]
    """How many values were dropped, by reason and channel, such as "frozen irradiance"."""


class Operation(Event, wire="Operation", version=2):
    """The state of the plant at each sample, and what a healthy array would have given."""

    status: Status | None = None
    """That of the frame's last sample, once there is a model."""
    model: ArrayModel | None = None
    """The model in use. None while the baseline is being learned."""
    renewed: bool = False
    """Whether the model was learned, replaced or forgotten in this frame."""
    learned_until: int | None = None
    """With a renewed model, the time from which it judges."""
    note: str = ""
    """Why the baseline has given no model yet."""
    skipped: dict[str, float]
    """The seconds that were not judged, by status."""
    times: Integers
    values: Floats
    """A row for each sample that can be judged, as `models.telemetry.operation.Point`."""


def model_for(models: dict[str, ArrayModel], unit: str, fast: bool | None) -> ArrayModel | None:
    """The fitted model of this unit, or else the only one."""
    fitting = {name: model for name, model in models.items() if model.fast == fast}
    only = next(iter(fitting.values())) if len(fitting) == 1 else None
    return fitting.get(unit, only)
