"""Each unit's reference: a weighted median of its peers, each scaled by a learned ratio.

A peer's weight falls with the scatter of that ratio (Leloux et al., 2020). Peers that are
stopped, limited or in trouble are left out. With none left, the weather gives the reference.
"""

from math import nan, sqrt

import numpy as np

from pvsentry.models.compiled import compiled_in_place
from pvsentry.models.site.loss import LEAST_LIGHT, STOPPED, judge
from pvsentry.models.site.quantile import quantile
from pvsentry.models.site.screening import NOTHING, find_company, is_usable, is_wintry, look_at_sky
from pvsentry.models.site.tables import (
    CLEAR,
    CLOUDY,
    DAY,
    HOUR,
    KNOTS,
    SLOTS,
    WEATHER,
    Records,
)
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.site import FLAT, MEASURED, MISSING, STUCK

BEST, BROAD = 5, 13
"""The best peers give the reference. More of them check a loss, in case the best rose together."""
CHECKED_LOSS = 0.04
DAYLIGHT = 0.02
DARK_FOR = 4 * HOUR
FIRST_NOISE, LEAST_NOISE, FIRST_DAY_NOISE, LEAST_DAY_NOISE = 0.15, 0.012, 0.06, 0.006
SEASONAL_DRIFT = 0.0012
"""How far a ratio may move in each day in which it cannot be learned."""
LEAST_DAYS, FIRST_DAYS = 0.5, 14.0
WORST_SCATTER = 0.3
DAYS_TO_KNOW_THE_SUN = 3


def work_space(units: int) -> Floats:
    """Scratch rows for `compare`, which makes no array."""
    return np.empty((5, max(units, BROAD) + 1))


@compiled_in_place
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
    work: Floats,
) -> int:
    """Fills in `intervals`, by time and unit, from `first` until a day is over.

    They come with `seconds`, `actual`, `counted`, a `state` of MEASURED or LIMITED, and `sun` if
    the location is known. `weather` is the light on each unit's plane. `work` is from
    `work_space`. Returns the next interval.
    """
    day, count, usable = site[0], len(units), work[-1]
    for index in range(first, len(times)):
        time, row, light = times[index], intervals[index], weather[index]
        if day.dawn and (time - day.last_light > DARK_FOR or time - day.dawn >= DAY):
            return index
        part_of_day = time % DAY / DAY
        slot, place = int(part_of_day * SLOTS), (part_of_day * KNOTS + KNOTS - 0.5) % KNOTS
        wintry = is_wintry(day, time, temperature[index])
        brightest, sky, top = look_at_sky(units, slots, row, light, time, slot, work)
        if brightest > DAYLIGHT or (not day.days and _any_output(row)):
            day.dawn, day.last_light = day.dawn or time, time
        for unit in range(count):
            usable[unit] = is_usable(units[unit], watches[unit], row[unit], top, sky)
        for unit in range(count):
            now, own, quarter = row[unit], units[unit], slots[unit, slot]
            now.sky, now.wintry, now.known_peers = sky, wintry, own.known_peers
            now.clean_share, now.like_share = own.clean_share, own.like_share
            now.like_units, now.expected, now.noise, now.day_noise = own.like_units, nan, nan, nan
            if now.sun != now.sun and own.days >= DAYS_TO_KNOW_THE_SUN:
                now.sun = quarter.clear_output / own.peak
            now.light = brightest if site[0].days else min(brightest, 2 * LEAST_LIGHT)
            if not brightest > 0:
                if brightest != brightest:
                    remember(quarter, own, now, light[unit])
                continue
            if now.sun < 0.5 * DAYLIGHT and not now.actual > NOTHING * own.peak:
                now.light = 0.0  # Another unit's clock may be wrong.
                continue
            if not own.peak:
                if now.state != MISSING:  # It may not have been built yet.
                    _expect_as_others(units, row, usable, unit, work)
            else:
                _expect(
                    units, candidates, ratios, noise, row, usable, light, unit, time, place, work
                )
                if own.days < FIRST_DAYS and now.actual > 1.25 * quarter.clear_output:
                    now.noise = max(now.noise, FIRST_NOISE)  # Such light has not been seen yet.
            remember(quarter, own, now, light[unit])
        if not brightest <= 0:
            find_company(units, watches, row)
        for unit in range(count):
            units[unit].state = row[unit].state
            judge(watches[unit], shade[unit], row[unit], time, 1.0, True)
    return len(times)


@compiled_in_place
def _any_output(row: Records) -> bool:
    for now in row:  # noqa: SIM110 (Numba compiles no generator)
        if now.actual > 0:
            return True
    return False


@compiled_in_place
def _look_up(cells: Records, place: float, sky: float) -> float:
    """`place` is the time of day in knots, from the middle of the first."""
    before = int(place)
    after, part = before + 1 if before + 1 < KNOTS else 0, place - before
    cloudy = cells[CLOUDY, before].value * (1 - part) + cells[CLOUDY, after].value * part
    clear = cells[CLEAR, before].value * (1 - part) + cells[CLEAR, after].value * part
    return cloudy + sky * (clear - cloudy)


@compiled_in_place
def _expect(
    units: Records,
    candidates: Records,
    ratios: Records,
    noise: Records,
    row: Records,
    usable: Floats,
    light: Floats,
    unit: int,
    time: float,
    place: float,
    work: Floats,
) -> None:
    now, own, mine = row[unit], units[unit], candidates[unit]
    guesses, weights = work[0], work[1]
    found = _guess(own, mine, ratios[unit], row, usable, place, now.sky, BEST, work)
    best = mine[int(mine[0].rank)].variance if own.known_peers else 0.0
    used = 1 / weights[0] if found else 0.0
    by_weather = nan
    if mine[WEATHER].days >= LEAST_DAYS and mine[WEATHER].variance < WORST_SCATTER**2:
        by_weather = max(light[unit], 0.0) * _look_up(ratios[unit, WEATHER], place, now.sky)
        if light[unit] != light[unit]:
            by_weather = nan
    _follow_weather(own, now, by_weather, sqrt(mine[WEATHER].variance))
    disagreement = 0.0
    if found:
        now.expected, disagreement = _blend(guesses, weights, found, work)
        if found == BEST and now.actual < (1 - CHECKED_LOSS) * now.expected:
            found = _guess(own, mine, ratios[unit], row, usable, place, now.sky, BROAD, work)
            if found > BEST + 1:
                most = quantile(guesses, found, 0.5) * (1 + sqrt(1 / weights[found // 2]))
                now.expected = min(now.expected, most)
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
    now.noise = sqrt(_variance(noise[unit], place, now.sky) + worse + disagreement**2)
    day_variance = (
        own.day_variance * own.day_weight + 0.3 * FIRST_DAY_NOISE**2 / (1 + own.days)
    ) / (own.day_weight + 0.3)
    stale = SEASONAL_DRIFT * own.stale_days
    now.day_noise = sqrt(day_variance + LEAST_DAY_NOISE**2 + 0.15 * worse + stale**2)
    flat = now.state == FLAT or (now.state == MEASURED and time - own.changed_at >= 2 * HOUR)
    if flat and now.actual > 1.5 * now.expected + 0.05 * own.peak:
        own.stuck, now.state = 1.0, STUCK


@compiled_in_place
def _guess(
    own: Records,
    candidates: Records,
    ratios: Records,
    row: Records,
    usable: Floats,
    place: float,
    sky: float,
    most: int,
    work: Floats,
) -> int:
    """Puts what the best usable peers predict in `work[0]`, and their weights in `work[1]`."""
    found = 0
    for order in range(int(own.known_peers)):
        which = int(candidates[order].rank)
        peer = candidates[which]
        if not peer.days or found == most:
            break
        if usable[int(peer.unit)]:
            work[0, found] = row[int(peer.unit)].actual * _look_up(ratios[which], place, sky)
            work[1, found], found = 1 / peer.variance, found + 1
    return found


@compiled_in_place
def _follow_weather(own: Records, now: Records, by_weather: float, scatter: float) -> None:
    if by_weather != by_weather:
        own.weather_share += min(now.seconds / (3 * HOUR), 1.0) * (1 - own.weather_share)
    elif now.state == MEASURED and LEAST_LIGHT * own.peak < by_weather < now.actual / STOPPED:
        share = min(now.actual / by_weather + max(2 * scatter - 0.1, 0.0), 1.2)
        own.weather_share += min(now.seconds / HOUR, 1.0) * (share - own.weather_share)


@compiled_in_place
def _variance(cells: Records, place: float, sky: float) -> float:
    """An hour and a sky that have seldom been seen are taken to be noisy."""
    hour, variance = int(place + 0.5) % KNOTS, LEAST_NOISE**2
    for kind in (CLOUDY, CLEAR):
        cell, part = cells[kind, hour], sky if kind == CLEAR else 1 - sky
        variance += part * (cell.value * cell.weight + 0.1 * FIRST_NOISE**2) / (cell.weight + 0.1)
    return variance


@compiled_in_place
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
    return middle, 0.5 * spread


@compiled_in_place
def _expect_as_others(
    units: Records, row: Records, usable: Floats, unit: int, work: Floats
) -> None:
    """A unit that has never produced is taken to be like those near it in the list."""
    now, own, guesses, found = row[unit], units[unit], work[0], 0
    for other in range(max(unit - 2 * BROAD, 0), min(unit + 2 * BROAD, len(units))):
        peer = units[other]
        if usable[other] and peer.family == own.family:
            scale = own.rated / peer.rated if own.rated and peer.rated else 1.0
            guesses[found], found = row[other].actual * scale, found + 1
    now.expected, now.peers = quantile(guesses, found, 0.5), found


@compiled_in_place
def remember(quarter: Records, own: Records, now: Records, light: float) -> None:
    """Adds one interval to the day's sums, which are learned from at night."""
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
