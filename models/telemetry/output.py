"""Judges an array's output against the light: stops, lost strings, snow and a failed sensor."""

from dataclasses import dataclass, field
from typing import Any

from pvsentry.models.telemetry.operation import Point
from pvsentry.models.telemetry.watch import DAY, HOUR, Watch, follow
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Alarm
from pvsentry.schemas.frames import LONG_AGO
from pvsentry.schemas.kinds import Cause, Kind
from pvsentry.schemas.telemetry import BATTERY, ArrayModel

LEAST_SUN, FULL_SUN = 120.0, 500.0
"""In W/m². A second counts in full from the latter, and in proportion below it."""
STOP_AFTER = HOUR
NIGHT = 4 * HOUR
DUSK = HOUR / 3
"""So little evidence is the evening's shade, and is forgotten overnight."""
LEAST_LIMIT, MOST_LIMIT = 0.1, 0.5
LEAST_DELAY, MOST_DELAY = 3 * HOUR, 5 * HOUR
RECOVERY = 10 * HOUR
"""More than a day's sun, so that a fault that returns each day is one incident."""
DRIFT, FOLLOWS_IN = 0.15, 30 * HOUR
SURPLUS = 1.4
"""No array gives this many times what is due, so the sensor must read low."""
SENSOR_DELAY, SENSOR_RECOVERY = 4 * HOUR, 24 * HOUR
FROST, SNOW_LASTS = 1.0, 2 * DAY
_ORDERED = "; power alone cannot tell a fault from a shutdown or an export limit"
_UNCLEAR = "power alone cannot tell that from a fault"
_LIMIT = f"the output stays low whatever the light, as under an export limit; {_UNCLEAR}"
_BATTERY = f"the output is short by day and goes on at night, as with a battery; {_UNCLEAR}"


@dataclass
class Shortfall(State):
    """Seconds of each sort of bad sample, from which the fault is named."""

    stopped: float = 0.0
    covered: float = 0.0
    running: float = 0.0
    shares: float = 0.0
    squares: float = 0.0
    dues: float = 0.0
    due_squares: float = 0.0
    outputs: float = 0.0
    products: float = 0.0
    after_frost: bool = False

    def add(self, seconds: float, output: float, due: float) -> None:
        self.running += seconds
        self.shares += seconds * output / due
        self.squares += seconds * (output / due) ** 2
        self.dues += seconds * due
        self.due_squares += seconds * due**2
        self.outputs += seconds * output
        self.products += seconds * output * due

    @property
    def ignores_the_light(self) -> bool:
        """A fault takes a share of the output. A limit or a load sets it, whatever the light."""
        if self.running < max(HOUR, 5 * self.stopped) or not self.dues:
            return False
        due, output = self.dues / self.running, self.outputs / self.running
        variance = self.due_squares / self.running - due**2
        covariance = self.products / self.running - due * output
        return output > 0.08 and variance > 0.05**2 and covariance / variance < 0.4 * output / due

    def name(self) -> tuple[Kind, Cause | None]:
        mean = self.shares / self.running if self.running else 0.0
        trickle = self.running > self.stopped and mean < 0.2
        if self.covered > self.stopped + self.running or (trickle and self.after_frost):
            return "shading", "snow"
        if self.stopped > 0.1 * self.running and not trickle:
            return "outage", "no_output"
        # Lost strings take the same share in any light. Shade and snow do not.
        steady = self.running and self.squares / self.running - mean**2 < 0.07**2
        return "open_circuit" if steady and not trickle else "shading", None


@dataclass
class OutputTest(State):
    plant: Watch = field(default_factory=Watch)
    sensor: Watch = field(default_factory=Watch)
    held: Watch = field(default_factory=Watch)
    """A shortfall that may be no fault. It is kept apart, so that it hides no stop."""
    held_level: float = 0.0
    shortfall: Shortfall = field(default_factory=Shortfall)
    drift: float = 0.0
    stop: float = 0.0
    """Weighted seconds of an unbroken stop."""
    stop_since: int = 0
    stopped_at: int = 0
    last_output: float = 0.0
    latest: int = LONG_AGO
    frost_at: int = LONG_AGO
    battery_at: int = LONG_AGO

    def watches(self) -> tuple[Watch, ...]:
        return self.plant, self.held, self.sensor

    def take(self, model: ArrayModel, time: int, point: Point, margin: float = 1.0) -> float | None:
        """The missing output as a share of its limit, if the light is known and enough."""
        if point.held:
            self._take_held(time, point)
            return None
        if point.temperature - max(point.warming, 0.0) < FROST or point.temperature < FROST:
            self.frost_at = time
        if time - self.latest > NIGHT * NS and self.plant.evidence < DUSK:
            self.plant.evidence = 0.0
        self.latest = time
        due, expected = point.due * (1 + self.drift), model.expected
        if due == due:
            self._check_sensor(time, point, due)
        trusted = due > 0 and self.sensor.alarm is None
        sun = min(point.irradiance / FULL_SUN, 1.0) if trusted else 0.0
        sunny = trusted and point.irradiance >= LEAST_SUN
        if not point.output:
            self._stopped(model, time, point, sun if sunny else 0.0, trusted)
            return 1 / (margin * expected.limit) if sunny and expected else None
        self.stop, self.last_output = 0.0, point.output
        if not trusted or expected is None:
            # With no light to go by, output ends a stop and says nothing of a partial loss.
            alarm = self.plant.alarm
            if point.output > 0.2 and (alarm is None or alarm.kind == "outage"):
                self.plant.good(time, point.seconds, RECOVERY, forgiveness=0.3)
            return None
        share, limit = point.output / due, min(margin * expected.limit, 0.95)
        if self.held.alarm:
            self.plant.good(time, sun * point.seconds, RECOVERY, forgiveness=1.5)
            if share < 1 - limit:
                self.held.bad(time, sun * point.seconds)
                self.held.lose(point.power_due - point.power, point.seconds)
            elif due > 1.5 * self.held_level:
                self.held.good(time, point.seconds, RECOVERY)
            return (1 - share) / limit if sunny else None
        if share < 1 - limit and (sunny or not self.plant.quiet):
            self._fall_short(model, time, point, sun * sunny, share, limit)
        elif sunny and share > 1 - 0.7 * limit:
            self.plant.good(time, sun * point.seconds, RECOVERY, forgiveness=1.5)
        if sunny and self.plant.alarm is None and 1 - limit <= share < SURPLUS:
            drift, pace = point.output / point.due - 1, sun * point.seconds / FOLLOWS_IN
            self.drift = follow(self.drift, drift, pace, LEAST_LIMIT / 2, DRIFT)
        return (1 - share) / limit if sunny else None

    def take_sensor(self, model: ArrayModel, time: int, point: Point, margin: float = 1.0) -> None:
        """Checks the irradiance sensor alone."""
        if (due := point.due * (1 + self.drift)) == due:
            self._check_sensor(time, point, due)
        elif point.held == BATTERY:
            self.sensor.withdraw(time)

    def _take_held(self, time: int, point: Point) -> None:
        plant, self.last_output = self.plant, 0.0
        if point.held == BATTERY:
            self.sensor.withdraw(time)
            # The first day with a battery looks like a fault, until the night shows what it is.
            if plant.alarm and time - self.battery_at > 3 * DAY * NS and not self.held.alarm:
                self._hold(_BATTERY)
            self.battery_at = time
        if point.output >= 0.1:
            self.stop = 0.0
            if self.plant.alarm is None or self.plant.alarm.kind == "outage":
                self.plant.good(time, point.seconds, RECOVERY, forgiveness=0.0)

    def _hold(self, detail: str) -> None:
        self.held, self.plant = self.plant, Watch()
        assert self.held.alarm
        named = {"kind": "unknown", "cause": "held_back", "detail": detail, "share_lost": None}
        self.held.alarm = self.held.alarm.model_copy(update=named)
        self.held_level = self.shortfall.outputs / (self.shortfall.running or 1.0)

    def _stopped(
        self, model: ArrayModel, time: int, point: Point, sun: float, trusted: bool
    ) -> None:
        weight = max(sun, point.daylight)
        # No cloud takes an array from a third of its rating to nothing in minutes.
        dropout = not trusted and self.last_output > 0.3 and point.seconds <= HOUR / 4
        self.last_output = 0.0
        if not (weight or dropout):
            return
        if not self.stop or (self.stop < STOP_AFTER and time - self.stopped_at > NIGHT * NS):
            self.stop, self.stop_since = 0.0, time
        seconds = weight * point.seconds
        self.stop, self.stopped_at = self.stop + seconds, time
        # An inverter waits unloaded at each dawn and dusk, so that alone is no evidence.
        if not (sun or dropout or self.stop >= STOP_AFTER):
            return
        self._blame(self.stop_since, 4 * point.seconds if dropout else seconds, point, trusted)
        if point.voltage < 0.9 and time - self.frost_at < SNOW_LASTS * NS:
            self.shortfall.covered += seconds
        else:
            self.shortfall.stopped += point.seconds if dropout else seconds
        if dropout or self.stop >= STOP_AFTER:
            self.plant.calm = 0.0
        self._decide(model, time, 0.0, model.expected.limit if model.expected else MOST_LIMIT)

    def _fall_short(
        self, model: ArrayModel, time: int, point: Point, sun: float, share: float, limit: float
    ) -> None:
        seconds = sun * point.seconds
        self._blame(time, seconds, point, True)
        self.shortfall.add(seconds * sun, point.output, point.output / share)
        self._decide(model, time, share, limit)
        # With the array's voltage, `Operator` can tell a limit.
        if self.plant.alarm and model.voltage is None and self.shortfall.ignores_the_light:
            self._hold(_LIMIT)

    def _blame(self, time: int, seconds: float, point: Point, trusted: bool) -> None:
        if self.plant.quiet:
            self.shortfall = Shortfall(after_frost=time - self.frost_at < SNOW_LASTS * NS)
        self.plant.bad(time, seconds)
        if trusted:
            self.plant.lose(point.power_due * (1 + self.drift) - point.power, point.seconds)

    def _decide(self, model: ArrayModel, time: int, share: float, limit: float) -> None:
        plant = self.plant
        if plant.alarm:
            if self.shortfall.name() != (plant.alarm.kind, plant.alarm.cause):
                plant.alarm = plant.alarm.model_copy(update=self._named(model, share))
            return
        delay = model.expected.delay if model.expected else LEAST_DELAY
        if plant.evidence >= delay or self.stop >= STOP_AFTER:
            plant.alarm = Alarm(
                since=plant.since,
                at=time,
                signal=f"{model.output} of expected",
                value=100 * share,
                limit=100 * (1 - limit),
                unit="%",
                subject="stop" if self.held.alarm else PLANT,
                **self._named(model, share),
            )

    def _named(self, model: ArrayModel, share: float) -> dict[str, Any]:
        (kind, cause), has_dc = self.shortfall.name(), model.output == "i_pv"
        detail = f"made {100 * share:.0f} % of what the light gives"
        if kind == "outage" or not share:
            detail = "made nothing in daylight" + ("" if has_dc else _ORDERED)
        return {
            "kind": kind,
            "cause": cause,
            "detail": detail,
            "share_lost": 1.0 if kind == "outage" and has_dc else None,
        }

    def _check_sensor(self, time: int, point: Point, due: float) -> None:
        sensor, output = self.sensor, point.output
        if output < 0.2:
            return
        if output > SURPLUS * due:
            sensor.bad(time, point.seconds * (3 if sensor.alarm else 1))
            if sensor.alarm is None and sensor.evidence >= SENSOR_DELAY:
                sensor.alarm = Alarm(
                    since=sensor.since,
                    at=time,
                    signal="irradiance of what the output implies",
                    value=100 * due / output,
                    limit=100 / SURPLUS,
                    unit="%",
                    kind="sensor_fault",
                    subject="irradiance sensor",
                )
        elif not sensor.quiet:
            sensor.good(time, point.seconds, SENSOR_RECOVERY)
