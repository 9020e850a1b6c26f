"""Judges the regression's residual: Kalman filter, adaptive limit and alarm delay."""

from dataclasses import dataclass, field
from math import exp, expm1, inf, log
from typing import NamedTuple

from pvsentry.models.telemetry.kalman import Kalman
from pvsentry.models.telemetry.operation import Point
from pvsentry.models.telemetry.surfaces import limit_at, was_seen, zone_of
from pvsentry.models.telemetry.watch import HOUR, Watch, follow
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Alarm
from pvsentry.schemas.telemetry import ArrayModel, Surface


class Pace(NamedTuple):
    smoothing: float
    """The filter's time constant in the high zone, in seconds."""
    deviations: float
    """The limit, in robust standard deviations of the healthy, filtered residual."""
    unevenness: float
    """No temperature's limit passes this many times the usual one. More than that is shade."""
    least_delay: float
    most_delay: float
    recovery: float
    forgiveness: float
    """The seconds of evidence that one healthy second undoes."""
    weights: tuple[float, float, float]
    """What a second counts for in each zone. In the field, low light is mostly shade."""


FAST = Pace(0.015, 4.0, inf, 0.08, 2.0, 0.2, inf, (1.0, 1.0, 1.0))
SLOW = Pace(HOUR / 3, 2.0, 1.5, 5 * HOUR, 10 * HOUR, 8 * HOUR, 2.0, (0.0, 0.25, 1.0))
LEAST_FAST_LIMIT = 0.0015
LEAST_LIMIT = {"t_module": 0.025, "t_ambient": 0.04, None: 0.09}
DRIFT = {"t_module": 0.05, "t_ambient": 0.08, None: 0.25}
"""How far the reference may follow the seasons away from the baseline."""
FOLLOWS_IN = 30 * HOUR
UNWARMED = 0.45
"""A module sensor that warms by less than this share of the usual has come off its module."""
SHADED = 0.7
"""With less than this share of the current due, a low voltage is put down to shade."""


def pace_of(model: ArrayModel) -> Pace:
    """How quickly the test follows, which depends on the stream's rate."""
    return FAST if model.fast else SLOW


def least_limit(model: ArrayModel) -> float:
    """The least loss that counts, as a share of the voltage. A thermometer lowers it."""
    return LEAST_FAST_LIMIT if model.fast else LEAST_LIMIT[model.thermometer]


@dataclass
class VoltageTest(State):
    kalman: Kalman = field(default_factory=Kalman)
    reference: float = 0.0
    target: float = 0.0
    """The logarithm of the voltage that was last expected."""
    watch: Watch = field(default_factory=Watch)
    unwarmed: float = 0.0
    """The part of the evidence during which the module sensor stayed cool in the sun."""

    def watches(self) -> tuple[Watch, ...]:
        return (self.watch,)

    def smooth(self, model: ArrayModel, time: int, point: Point) -> tuple[Surface, float] | None:
        """The sample's surface and its filtered residual. None if it cannot be judged."""
        voltage, pace, current = model.voltage, pace_of(model), point.output
        if voltage is None or point.residual != point.residual:
            return None
        zone = zone_of(current)
        surface = voltage.surfaces[zone]
        if surface is None or not pace.weights[zone] or current < SHADED * point.due:
            return None
        if model.fast and not was_seen(voltage, current, point.temperature):
            return None
        # A tracker's brief excursion must not linger in the filter.
        reach = 3 * max(limit_at(surface, point.temperature), 3 * surface.noise, least_limit(model))
        measured = max(-reach, min(reach, point.residual - self.reference))
        wander = surface.noise**2 * point.seconds / pace.smoothing**2
        return surface, self.kalman.update(time, measured, surface.noise**2, wander)

    def take(self, model: ArrayModel, time: int, point: Point, margin: float = 1.0) -> float | None:
        """The shortfall as a share of its limit (eqs. 9 and 10), if the sample can be judged."""
        watch, pace = self.watch, pace_of(model)
        smoothed = self.smooth(model, time, point)
        if smoothed is None:
            if model.fast:
                watch.evidence = 0.0
            return None
        surface, level = smoothed
        least = margin * least_limit(model)
        limit = max(margin * limit_at(surface, point.temperature), least)
        seconds = point.seconds * pace.weights[zone_of(point.output)]
        target, aimed_at = log(point.voltage) - point.residual, self.target
        self.target = target
        if model.fast and target - aimed_at > limit:
            # The maximum has moved up, and the tracker has yet to follow it.
            self.kalman.level = watch.evidence = 0.0
        elif level < -limit:
            self._fall_short(model, time, point, seconds, level, limit)
        elif level > -0.7 * limit:
            watch.good(time, seconds, pace.recovery, pace.forgiveness)
        if not model.fast and watch.alarm is None and level >= -limit:
            share, bound = seconds / FOLLOWS_IN, DRIFT[model.thermometer]
            self.reference = follow(self.reference, self.reference + level, share, least, bound)
        return -level / limit

    def _fall_short(
        self, model: ArrayModel, time: int, point: Point, seconds: float, level: float, limit: float
    ) -> None:
        watch, voltage = self.watch, model.voltage
        assert voltage
        if watch.quiet:
            self.unwarmed = 0.0
        watch.bad(time, seconds)
        if voltage.heating and point.warming < UNWARMED * voltage.heating * point.output:
            self.unwarmed += seconds
        if watch.alarm is None and watch.evidence >= voltage.delay - 1e-9:
            sensor = self.unwarmed > 0.6 * watch.evidence
            watch.alarm = Alarm(
                since=watch.since,
                at=time,
                signal="v_pv against expected",
                value=100 * expm1(level),
                limit=100 * expm1(-limit),
                unit="%",
                kind="sensor_fault" if sensor else "short_circuit",
                subject="temperature sensor" if sensor else PLANT,
            )
        if watch.alarm and watch.alarm.subject != PLANT:
            watch.power_lost = None
        else:
            watch.lose(point.power * (exp(self.reference - point.residual) - 1), point.seconds)
