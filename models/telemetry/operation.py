"""What state the plant is in at each sample, and what a healthy array would give there."""

from dataclasses import dataclass
from math import log, nan
from typing import NamedTuple

from pvsentry.models.telemetry.quality import IDLE
from pvsentry.models.telemetry.surfaces import HIGH, LEAST_CURRENT, LOW, mpp_voltage, zone_of
from pvsentry.models.telemetry.watch import HOUR, follow
from pvsentry.schemas.event import State
from pvsentry.schemas.telemetry import BATTERY, ArrayModel, Status

NO_OUTPUT = 0.005
"""Below this share of the rated output the plant gives nothing."""
DARK, DAYLIGHT = 20.0, 50.0
SUNNY = 300.0
OPEN_CIRCUIT = 1.08
"""An array with no load stands at least this far above its working voltage."""
OPEN_IN_SUN = 1.2
"""It takes daylight to raise it this far, whatever the irradiance sensor says."""
UNLOADED_WEIGHT = 0.25
LONGEST_NIGHT = 30 * HOUR
ABSURD_OUTPUT, ABSURD_VOLTAGE = 8.0, 2.5
FLAT = 0.015
SUN_MOVED = 0.06
RAISED = {"t_module": 0.05, "t_ambient": 0.07, None: 0.12}
"""How far above its surface the voltage shows that the inverter is holding power back."""
NEAR_CEILING = 0.97

TRACKING, STOPPED, NIGHT, CLIPPING, CURTAILMENT, FROZEN, ABSURD, MISSING = map(int, Status)


class Point(NamedTuple):
    """A sample in which the plant is tracking or stopped. NaN is unknown."""

    seconds: float
    output: float
    """As a share of the rated output. It is 0 in a stop."""
    due: float
    """The share that the irradiance would give."""
    irradiance: float
    voltage: float
    """As a share of the recent working voltage."""
    residual: float
    """The logarithm of the voltage over that of the regression surface."""
    temperature: float
    warming: float
    """The temperature's rise since dawn."""
    power: float
    power_due: float
    daylight: float
    """What a second of a stop counts for, if no irradiance can be trusted to tell."""
    held: float = 0.0
    """1 if a limit holds the output back, or `BATTERY`. It then shows only that the plant runs."""


def output_due(model: ArrayModel, irradiance: float, temperature: float) -> float:
    """As a share of the rated output, at an irradiance in W/m² and a temperature in °C.

    It is linear in both, as in PVWatts, above a threshold of light. NaN if that is not known.
    """
    if (expected := model.expected) is None or irradiance != irradiance:
        return nan
    light = max(irradiance - expected.threshold, 0.0)
    return expected.gain * light * (1 + expected.per_kelvin * (temperature - 25))


def _held(seconds: float, output: float, held: float) -> Point:
    return Point(seconds, output, nan, nan, nan, nan, nan, nan, nan, nan, 0.0, held)


def _completed(
    model: ArrayModel, current: float, power: float, temperature: float, working: float
) -> tuple[float, float]:
    """The current and the power, from whichever is known and the voltage that is due."""
    known = current if current == current else power / working
    if model.voltage and known >= LEAST_CURRENT * model.rated:
        heat = temperature if temperature == temperature else model.usual_temperature
        working = mpp_voltage(model.voltage, min(known / model.rated, 2.0), heat)
    return (current, current * working) if current == current else (power / working, power)


@dataclass
class Operator(State):
    """Tells night, stops, clipping and curtailment from tracking the maximum power."""

    working_voltage: float | None = None
    offset: float = 0.0
    """The recent residual in good light, which the seasons move."""
    dawn_temperature: float | None = None
    flat_power: float = 0.0
    flat_due: float = 0.0
    flat_samples: int = 0
    held_at: float = 0.0
    """A power that has stayed flat today while the sun moved."""
    idle: float = 0.0
    """What the output's sensor reads while the array has no voltage."""
    silent: float = 0.0
    """Seconds for which the output has read nothing."""
    blind: bool = False
    """Whether the irradiance sensor showed darkness when the plant last produced well."""

    def classify(self, model: ArrayModel, row: list[float]) -> tuple[int, Point | None]:
        """Takes a row of `Readings`."""
        seconds, flaw, current, voltage, power, irradiance, t_module, t_ambient, limited = row
        if flaw:
            return int(flaw), None
        sensor = model.thermometer
        temperature = t_module if sensor == "t_module" else t_ambient if sensor else 25.0
        working = self.working_voltage or model.usual_voltage or nan
        if model.output == "i_pv" and (current != current) != (power != power):
            current, power = _completed(model, current, power, temperature, working)
        output = (current if model.output == "i_pv" else power) / model.rated
        if voltage < 0.2 * working and output < IDLE:
            self.idle = max(output, 0.0)
        stopped, daylight = not output >= NO_OUTPUT + self.idle, 0.0
        if not stopped:
            self.silent = 0.0
            if output >= HIGH:
                self.blind = irradiance < DARK
        else:
            self.silent += seconds if output == output else 0.0
            unlit = self.blind or irradiance != irradiance
            dark = irradiance < DARK and not self.blind
            unloaded = voltage > (OPEN_IN_SUN if dark else OPEN_CIRCUIT) * working
            sunny = model.expected is None and irradiance >= SUNNY
            if (
                unloaded
                or (sunny and output == output)
                or (unlit and output == output and self.silent > LONGEST_NIGHT)
            ):
                daylight = UNLOADED_WEIGHT
            just_ran = self.flat_power > 0 and voltage > 0 and irradiance != irradiance
            if not (irradiance >= DAYLIGHT or daylight or just_ran):
                self.held_at = self.flat_power = 0.0
                if temperature == temperature:
                    self.dawn_temperature = temperature
                return NIGHT, None
            if output != output:
                return MISSING, None
        if limited > 0.5:
            running = output >= LOW or limited == BATTERY
            return CURTAILMENT, _held(seconds, output, max(limited, 1.0)) if running else None
        if abs(output) > ABSURD_OUTPUT or voltage > ABSURD_VOLTAGE * working:
            return ABSURD, None
        assumed = temperature if temperature == temperature else model.usual_temperature
        due, residual = output_due(model, irradiance, assumed), nan
        power_due = due * model.rated * (working if model.output == "i_pv" else 1.0)
        if surfaces := model.voltage:
            if output >= LEAST_CURRENT and voltage > 0:
                residual = log(voltage / mpp_voltage(surfaces, output, temperature))
            if due >= LEAST_CURRENT and not output > 0.95 * due:
                power_due = due * model.rated * mpp_voltage(surfaces, due, assumed)
        if model.ceiling:
            power_due = min(power_due, model.ceiling)
        if not stopped and not model.fast:
            if self._held_back(model, output, due, power, voltage, assumed):
                clips = model.rated_power and power > 0.9 * model.rated_power
                return CLIPPING if clips else CURTAILMENT, _held(seconds, output, 1.0)
            if output >= HIGH and residual == residual and not output < 0.9 * due:
                self.offset = follow(self.offset, residual, seconds / (8 * HOUR), 0.03, 0.25)
            if output >= LOW and voltage > 0:
                self.working_voltage = working + min(seconds / (8 * HOUR), 1) * (voltage - working)
        dawn = self.dawn_temperature
        return STOPPED if stopped else TRACKING, Point(
            seconds,
            0.0 if stopped else output,
            due,
            irradiance,
            voltage / working,
            residual,
            temperature,
            nan if dawn is None else temperature - dawn,
            power,
            power_due,
            daylight,
        )

    def _held_back(
        self,
        model: ArrayModel,
        output: float,
        due: float,
        power: float,
        voltage: float,
        temperature: float,
    ) -> bool:
        """A limit shows as power that ignores the sun, or as a voltage above the surface."""
        if power != power:
            power = output
        elif model.ceiling and NEAR_CEILING < power / model.ceiling < 1 / NEAR_CEILING:
            return True
        if abs(power - self.flat_power) > FLAT * power or output < LOW:
            self.flat_power = power if output >= LOW else 0.0
            self.flat_due, self.flat_samples = due if due == due else 0.0, 0
        else:
            self.flat_samples += 1
            if self.flat_samples >= 2 and abs(due - self.flat_due) > SUN_MOVED * due:
                self.held_at = self.flat_power
        if output > 0.95 * due:
            return False
        if abs(power - self.held_at) < 1.5 * FLAT * power:
            return True
        light = due if due == due else max(output, LOW)
        if (surfaces := model.voltage) is None or light < LOW or not voltage > 0:
            return False
        surface = surfaces.surfaces[zone_of(light)]
        margin = max(RAISED[model.thermometer], 3 * surface.noise if surface else 0.0)
        return (
            log(voltage / mpp_voltage(surfaces, light, temperature)) > max(self.offset, 0) + margin
        )
