"""Each unit's reference: a weighted median of its peers, each scaled by a learned ratio.

A peer's weight falls with the scatter of that ratio (Leloux et al., 2020). Peers that are
stopped, limited or in trouble are left out. With none left, the weather gives the reference.
"""

from math import nan, sqrt

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.models.site.loss import LEAST_LIGHT, STOPPED, judge
from pvsentry.models.site.tables import (
    CLEAR,
    CLOUDY,
    DAY,
    HOUR,
    KNOTS,
    LARGE_RUN,
    NO_OUTPUT,
    SHADE,
    SLOTS,
    SMALL_RUN,
    SOILING,
    STEP,
    WEATHER,
    Records,
)
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.site import FLAT, LIMITED, MEASURED, MISSING, NEVER_PRODUCED, STUCK

BEST, BROAD = 5, 13
"""The best peers give the reference. More of them cap it, in case the best have risen together."""
NOTHING = 0.004
"""A share of the peak that a stopped unit may still read."""
DAYLIGHT = 0.02
DARK_FOR = 4 * HOUR
FIRST_NOISE, LEAST_NOISE, FIRST_DAY_NOISE, LEAST_DAY_NOISE = 0.15, 0.012, 0.06, 0.006
SEASONAL_DRIFT = 0.0012
"""How far a ratio may move in each day in which it cannot be learned."""
LEAST_DAYS, FIRST_DAYS, FRESH_DAYS = 0.5, 14.0, 12.0
WORST_SCATTER = 0.3
SNOW_LASTS = 3 * DAY


@compiled
def compare(
    site: Records,
    units: Records,
    slots: Records,
    candidates: Records,
    ratios: Records,
    noise: Records,
    watches: Records,
    shade: Records,
    times: Floats,
    weather: Floats,
    temperature: Floats,
    intervals: Records,
    first: int,
) -> int:
    """Fills in `intervals`, by time and unit, from `first` until a day is over.

    They come with `seconds`, `actual`, `counted`, a `state` of MEASURED or LIMITED, and `sun` if
    the location is known. `weather` is the light on each unit's plane. Returns the next interval.
    """
    day, count = site[0], len(units)
    usable, work = np.zeros(count, np.bool_), np.empty((4, max(count, BROAD) + 1))
    for index in range(first, len(times)):
        time, row, light = times[index], intervals[index], weather[index]
        if day.dawn and (time - day.last_light > DARK_FOR or time - day.dawn >= DAY):
            return index
        slot = int(time % DAY / DAY * SLOTS)
        wintry = _is_wintry(day, time, temperature[index])
        brightest, sky, top = _look_at_sky(units, slots, row, light, time, slot, work)
        if brightest > DAYLIGHT:
            day.dawn, day.last_light = day.dawn or time, time
        for unit in range(count):
            usable[unit] = _is_usable(units[unit], watches[unit], row[unit], top, sky)
        for unit in range(count):
            now, own, quarter = row[unit], units[unit], slots[unit, slot]
            now.sky, now.wintry, now.known_peers = sky, wintry, own.known_peers
            now.clean_share, now.like_share = own.clean_share, own.like_share
            now.like_units, now.expected, now.noise, now.day_noise = own.like_units, nan, nan, nan
            if now.sun != now.sun and own.days >= 3:
                now.sun = quarter.clear_output / own.peak
            now.light = brightest if site[0].days else min(brightest, 2 * LEAST_LIGHT)
            if not brightest > 0:
                continue
            if not own.peak:
                _expect_as_others(units, row, usable, unit, work)
            else:
                _expect(units, candidates, ratios, noise, row, usable, light, unit, time, work)
                if own.days < FIRST_DAYS and now.actual > 1.25 * quarter.clear_output:
                    now.noise = max(now.noise, FIRST_NOISE)  # Such light has not been seen yet.
            _remember(quarter, own, now, light[unit])
        if not brightest <= 0:
            _find_company(units, watches, row)
        for unit in range(count):
            judge(watches[unit], shade[unit], row[unit], time, 1.0, True)
    return len(times)


@compiled
def _is_wintry(day: Records, time: float, temperature: float) -> float:
    """Snow needs frost. With no thermometer, a short, gloomy day has to do."""
    if temperature == temperature:
        day.temperature_at = time
        if temperature < 1.5:
            day.frost_at = time
    if time - day.temperature_at < DAY:
        return 1.0 if time - day.frost_at < SNOW_LASTS else 0.0
    return 1.0 if time - day.gloomy_at < SNOW_LASTS else 0.0


@compiled
def _look_at_sky(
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
        _screen(own, now, time)
        if light[unit] == light[unit] and not light[unit] < sunlight:
            sunlight = light[unit]
            weather_clearness = light[unit] / max(quarter.clear_light, light[unit], 1.0)
        if now.state != MEASURED or not now.actual > NOTHING * own.peak:
            continue
        levels[producing] = now.actual / own.peak
        producing += 1
        if quarter.clear_output > LEAST_LIGHT * own.peak:
            clear[rated] = min(now.actual / quarter.clear_output, 1.2)
            own.clearness += min(now.seconds / HOUR, 1.0) * (clear[rated] - own.clearness)
            best, second = max(best, own.clearness), max(second, min(best, own.clearness))
            rated += 1
    level = _quantile(levels, producing, 0.7)
    if producing < 3 and not level >= sunlight / 1000:
        level = max(sunlight, 0.0) / 1000 if sunlight == sunlight else level
    clearness = _quantile(clear, rated, 0.6)
    if rated < 3 and weather_clearness == weather_clearness and not clearness > weather_clearness:
        clearness = weather_clearness
    sky = max(0.0, min((clearness - 0.45) / 0.35, 1.0)) if clearness == clearness else 0.5
    return level, sky, min(second if rated > 3 else best, 1.0)


@compiled
def _screen(own: Records, now: Records, time: float) -> None:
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


@compiled
def _is_usable(own: Records, watches: Records, now: Records, top: float, sky: float) -> bool:
    if now.state != MEASURED or not now.actual > NOTHING * own.peak or own.stale_days > FRESH_DAYS:
        return False
    if watches[STEP].opened or watches[SHADE].opened or watches[SOILING].opened:
        return False
    if watches[LARGE_RUN].evidence > 1.0 or watches[SMALL_RUN].evidence > 6.0:
        return False
    # When most of a site falls at once, only the few that are left, or the weather, show it.
    return own.clearness > (0.65 if top > 0.85 else 0.3) * top and own.weather_share > 0.72


@compiled
def _look_up(cells: Records, time: float, sky: float) -> float:
    place = (time % DAY / DAY * KNOTS + KNOTS - 0.5) % KNOTS
    before = int(place)
    after, part = (before + 1) % KNOTS, place - before
    cloudy = cells[CLOUDY, before].value * (1 - part) + cells[CLOUDY, after].value * part
    clear = cells[CLEAR, before].value * (1 - part) + cells[CLEAR, after].value * part
    return cloudy + sky * (clear - cloudy)


@compiled
def _expect(
    units: Records,
    candidates: Records,
    ratios: Records,
    noise: Records,
    row: Records,
    usable: Records,
    light: Floats,
    unit: int,
    time: float,
    work: Floats,
) -> None:
    now, own, mine = row[unit], units[unit], candidates[unit]
    guesses, weights, found, used, best = work[0], work[1], 0, 0.0, 0.0
    for place in range(len(mine)):
        which = int(mine[place].rank)
        peer = mine[which]
        if which == WEATHER:
            continue
        if peer.days < LEAST_DAYS or peer.variance > WORST_SCATTER**2 or found == BROAD:
            break
        best = best or peer.variance
        if usable[int(peer.unit)]:
            guesses[found] = row[int(peer.unit)].actual * _look_up(ratios[unit, which], time, now.sky)
            weights[found], used, found = 1 / peer.variance, used or peer.variance, found + 1
    by_weather = nan
    if mine[WEATHER].days >= LEAST_DAYS and mine[WEATHER].variance < WORST_SCATTER**2:
        by_weather = max(light[unit], 0.0) * _look_up(ratios[unit, WEATHER], time, now.sky)
        if light[unit] != light[unit]:
            by_weather = nan
    _follow_weather(own, now, by_weather, sqrt(mine[WEATHER].variance))
    disagreement = 0.0
    if found:
        now.expected, disagreement = _blend(guesses, weights, found, work)
        if found == 1 and by_weather > 0:  # Two units show a difference, and the weather the blame.
            now.expected = min(now.expected, by_weather * (1 + 2 * sqrt(mine[WEATHER].variance)))
    elif by_weather == by_weather:
        now.expected, used = by_weather, mine[WEATHER].variance
    else:
        if own.known_peers == 0 and light[unit] != light[unit] and len(units) == 1:
            now.light = nan  # A unit cannot vouch for its own light.
        return
    now.expected = min(now.expected, own.peak)
    now.peers, now.light = min(found, BEST), now.expected / own.peak
    worse = max(used - best, 0.0) if best else 0.0
    now.noise = sqrt(_variance(noise[unit], time, now.sky) + worse + disagreement**2)
    day_variance = (own.day_variance * own.day_weight + 0.3 * FIRST_DAY_NOISE**2 / (1 + own.days)) / (
        own.day_weight + 0.3
    )
    stale = SEASONAL_DRIFT * own.stale_days
    now.day_noise = sqrt(day_variance + LEAST_DAY_NOISE**2 + 0.15 * worse + stale**2)
    if now.state == FLAT and now.actual > 2 * now.expected + 0.05 * own.peak:
        own.stuck, now.state = 1.0, STUCK


@compiled
def _follow_weather(own: Records, now: Records, by_weather: float, scatter: float) -> None:
    if by_weather != by_weather:
        own.weather_share += min(now.seconds / (3 * HOUR), 1.0) * (1 - own.weather_share)
    elif by_weather > LEAST_LIGHT * own.peak and now.state == MEASURED:
        if now.actual > STOPPED * by_weather:
            share = min(now.actual / by_weather + max(2 * scatter - 0.1, 0.0), 1.2)
            own.weather_share += min(now.seconds / HOUR, 1.0) * (share - own.weather_share)


@compiled
def _variance(cells: Records, time: float, sky: float) -> float:
    """An hour and a sky that have seldom been seen are taken to be noisy."""
    hour, variance = int(time % DAY / DAY * KNOTS), LEAST_NOISE**2
    for kind in (CLOUDY, CLEAR):
        cell, part = cells[kind, hour], sky if kind == CLEAR else 1 - sky
        variance += part * (cell.value * cell.weight + 0.1 * FIRST_NOISE**2) / (cell.weight + 0.1)
    return variance


@compiled
def _blend(guesses: Floats, weights: Floats, found: int, work: Floats) -> tuple[float, float]:
    """The reference, and how far the best peers disagree about it, as a share."""
    best, ordered, ordered_weights = min(found, BEST), work[2], work[3]
    total = 0.0
    for index in range(best):
        # No peer outweighs the next two, or its own fault would pass for the unit's.
        weight, place = weights[index], index
        if best > 2:
            weight = min(weight, 1.5 * weights[2])
        while place and ordered[place - 1] > guesses[index]:
            ordered[place], ordered_weights[place] = ordered[place - 1], ordered_weights[place - 1]
            place -= 1
        ordered[place], ordered_weights[place] = guesses[index], weight
        total += weight
    # The mean of the middle 40 % of the weight is a median that does not jump between peers.
    below = middle = 0.0
    for index in range(best):
        above = below + ordered_weights[index] / total
        middle += ordered[index] * max(min(above, 0.7) - max(below, 0.3), 0.0) / 0.4
        below = above
    if not middle > 0:
        return 0.0, 0.0
    spread = 0.0
    for index in range(best):
        spread += ordered_weights[index] / total * min(abs(ordered[index] / middle - 1), 0.3)
    if found > BEST + 1:
        middle = min(middle, _quantile(guesses, found, 0.5) * (1 + sqrt(1 / weights[found // 2])))
    return middle, 0.5 * spread


@compiled
def _expect_as_others(
    units: Records, row: Records, usable: Records, unit: int, work: Floats
) -> None:
    """A unit that has never produced is taken to be like those near it in the list."""
    now, own, guesses, found = row[unit], units[unit], work[0], 0
    for other in range(max(unit - 2 * BROAD, 0), min(unit + 2 * BROAD, len(units))):
        peer = units[other]
        if usable[other] and peer.family == own.family:
            scale = own.rated / peer.rated if own.rated and peer.rated else 1.0
            guesses[found], found = row[other].actual * scale, found + 1
    now.expected, now.peers = _quantile(guesses, found, 0.5), found


@compiled
def _remember(quarter: Records, own: Records, now: Records, light: float) -> None:
    if light == light:
        quarter.light += max(light, 0.0)
        quarter.light_count += 1
    if now.state == MEASURED and now.actual > max(NOTHING * own.peak, 0.0):
        quarter.output += now.actual
        quarter.sky += now.sky
        quarter.count += 1
        if now.expected > 0:
            quarter.actual += now.actual
            quarter.expected += now.expected


@compiled
def _find_company(units: Records, watches: Records, row: Records) -> None:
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


@compiled
def _is_in_doubt(watches: Records) -> bool:
    for which in (NO_OUTPUT, STEP, SHADE, SOILING):
        if watches[which].opened and (which != NO_OUTPUT or watches[which].zero):
            return True
    return watches[SMALL_RUN].evidence > 0.5 or watches[NO_OUTPUT].zero > 0.2


@compiled
def _quantile(values: Floats, count: int, share: float) -> float:
    """Of the first `count` values, by Hoare's selection. It reorders them."""
    if not count:
        return nan
    wanted, low, high = int(share * (count - 1) + 0.5), 0, count - 1
    while low < high:
        pivot, left, right = values[wanted], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right
    return values[wanted]
