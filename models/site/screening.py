"""What a site's units show together: the light, the sky, and whose output can be trusted."""

from math import nan

from pvsentry.models.compiled import compiled_in_place
from pvsentry.models.site.loss import LEAST_LIGHT
from pvsentry.models.site.quantile import quantile
from pvsentry.models.site.tables import (
    DAY,
    HOUR,
    LARGE_RUN,
    NO_OUTPUT,
    SHADE,
    SMALL_RUN,
    SOILING,
    STEP,
    Records,
)
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.site import FLAT, LIMITED, MEASURED, MISSING, NEVER_PRODUCED, STUCK

NOTHING = 0.004
"""A share of the peak that a stopped unit may still read."""
DARK, BRIGHTEST = 20.0, 2000.0
"""In W/m²."""
DAYLIGHT_RANGE = 30.0
FRESH_DAYS = 12.0
SNOW_LASTS = 3 * DAY


@compiled_in_place
def is_wintry(day: Records, time: float, temperature: float) -> float:
    """Snow needs frost. With no thermometer, a short, gloomy day has to do."""
    if temperature == temperature:
        day.temperature_at = time
        if temperature < 1.5:
            day.frost_at = time
    if time - day.temperature_at < DAY:
        return 1.0 if time - day.frost_at < SNOW_LASTS else 0.0
    return 1.0 if time - day.gloomy_at < SNOW_LASTS else 0.0


@compiled_in_place
def look_at_sky(
    units: Records,
    slots: Records,
    row: Records,
    light: Floats,
    time: float,
    slot: int,
    work: Floats,
) -> tuple[float, float, float]:
    """The site's light as a share of its peak, how clear the sky is, and the best clearness.

    The light is NaN if nothing shows it: all units are at rest, and there is no weather.
    """
    levels, clear, producing, rated = work[0], work[1], 0, 0
    sunlight = weather_clearness = nan
    best = second = 0.0
    for unit in range(len(units)):
        now, own, quarter = row[unit], units[unit], slots[unit, slot]
        screen(own, now, time)
        light[unit] = _screen_light(own, light[unit], time)
        if light[unit] == light[unit] and not light[unit] < sunlight:
            sunlight = light[unit]
            weather_clearness = light[unit] / max(quarter.clear_light, light[unit], 1.0)
        if now.state != MEASURED or not now.actual > NOTHING * own.peak:
            continue
        if not _shows_daylight(own):
            continue
        levels[producing] = now.actual / own.peak
        producing += 1
        if quarter.clear_output > LEAST_LIGHT * own.peak:
            clear[rated] = min(now.actual / quarter.clear_output, 1.2)
            own.clearness += min(now.seconds / HOUR, 1.0) * (clear[rated] - own.clearness)
            best, second = max(best, own.clearness), max(second, min(best, own.clearness))
            rated += 1
    level = quantile(levels, producing, 0.7)
    if producing < 3 and not level >= sunlight / 1000:
        level = max(sunlight, 0.0) / 1000 if sunlight == sunlight else level
    clearness = quantile(clear, rated, 0.6)
    if rated < 3 and weather_clearness == weather_clearness and not clearness > weather_clearness:
        clearness = weather_clearness
    sky = max(0.0, min((clearness - 0.45) / 0.35, 1.0)) if clearness == clearness else 0.5
    return level, sky, min(second if rated > 3 else best, 1.0)


@compiled_in_place
def _screen_light(own: Records, light: float, time: float) -> float:
    """NaN for an irradiance that is absurd or frozen."""
    if light != own.last_light:
        own.last_light, own.light_changed_at = light, time
    frozen = light > DARK and time - own.light_changed_at > HOUR
    return light if -5 * DARK < light < BRIGHTEST and not frozen else nan


@compiled_in_place
def _shows_daylight(own: Records) -> bool:
    """Until a unit's size is known, what it reads at night could pass for its full output."""
    return own.days > 0 or own.peak > DAYLIGHT_RANGE * own.least


@compiled_in_place
def screen(own: Records, now: Records, time: float) -> None:
    """Sets the interval's state, and follows the unit's peak."""
    value = now.actual
    if own.days >= 5 and not -0.2 * own.peak < value < 20 * own.peak:
        value = now.actual = nan
    if value != value:
        now.state = MISSING if now.state != LIMITED else LIMITED
        return
    if value != own.last:
        # It takes two readings, so that a spike does not count.
        own.peak = max(own.peak, min(value, own.last) if own.days else value)
        if value > 0 and not own.days:
            own.least = min(own.least or value, value)
        own.last, own.changed_at, own.stuck = value, time, 0.0
    held = time - own.changed_at
    if now.state == LIMITED:
        return
    if not own.peak > 0:
        now.state = NEVER_PRODUCED
    elif value > 5 * NOTHING * own.peak and held >= max(HOUR, 2 * now.seconds):
        if own.stuck or held > 14 * HOUR:
            now.state = STUCK
        elif value < 0.8 * own.peak:  # Or else it is the inverter's own limit.
            now.state = FLAT


@compiled_in_place
def is_usable(own: Records, watches: Records, now: Records, top: float, sky: float) -> bool:
    """Whether a unit may serve as a peer in this interval."""
    if not _shows_daylight(own):
        return False
    if now.state != MEASURED or not now.actual > NOTHING * own.peak or own.stale_days > FRESH_DAYS:
        return False
    if watches[STEP].opened or watches[SHADE].opened or watches[SOILING].opened:
        return False
    if watches[LARGE_RUN].evidence > 1.0 or watches[SMALL_RUN].evidence > 6.0:
        return False
    # When most of a site falls at once, only the few that are left, or the weather, show it.
    return own.clearness > (0.65 if top > 0.85 else 0.3) * top and own.weather_share > 0.72


@compiled_in_place
def find_company(units: Records, watches: Records, row: Records) -> None:
    """An inverter's stop is its inputs' too, and an input's loss is its inverter's."""
    short = judged = 0
    for unit in range(len(units)):
        now = row[unit]
        if now.expected > 0 and now.state == MEASURED:
            judged += 1
            short += now.actual < 0.7 * now.expected
    for unit in range(len(units)):
        now, parent = row[unit], int(units[unit].parent)
        own = now.expected > 0 and now.state == MEASURED
        others = short - (own and now.actual < 0.7 * now.expected)
        if parent >= 0:
            inverter = row[parent]
            dead = inverter.state == MEASURED and not inverter.actual > NOTHING * units[parent].peak
            if dead or (inverter.state != MEASURED and now.state != MEASURED):
                now.reported_elsewhere = 1.0
            elif inverter.state == MEASURED and _is_in_doubt(watches[unit]):
                inverter.reported_elsewhere = 1.0
            others -= inverter.state == MEASURED and inverter.actual < 0.7 * inverter.expected
            now.reported_elsewhere += not units[unit].peak  # An input that is not in use.
        now.company = max(others, 0) / max(judged - own, 1)


@compiled_in_place
def _is_in_doubt(watches: Records) -> bool:
    for which in (NO_OUTPUT, STEP, SHADE, SOILING):
        if watches[which].opened and (which != NO_OUTPUT or watches[which].zero):
            return True
    return watches[SMALL_RUN].evidence > 0.5 or watches[NO_OUTPUT].zero > 0.2
