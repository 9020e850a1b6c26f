"""What a site learns at the end of each day. A unit in trouble teaches nothing."""

from math import nan, sqrt

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place
from pvsentry.models.site.loss import LEAST_LIGHT
from pvsentry.models.site.reference import FIRST_DAYS, LEAST_DAYS, LEAST_NOISE, WORST_SCATTER
from pvsentry.models.site.tables import (
    CLEAR,
    CLOUDY,
    KNOTS,
    SHADE,
    SLOTS,
    SMALL_RUN,
    STEP,
    WEATHER,
    Records,
)
from pvsentry.schemas.arrays import Floats

MEMORY, FADING = 5.0, 0.93
"""A ratio rests on so many days like today at most, and on fewer with each day that passes."""
LARGEST_MOVE = 1.4
ODD_DAY, LONGEST_ODD = 3.0, 14.0
"""A day's ratio that is off by this factor comes from bad data, unless it lasts so many days."""
NOISE_MEMORY, DAY_NOISE_MEMORY, SCATTER_MEMORY = 12.0, 25.0, 20.0
DOUBT, LONGEST_DOUBT = 0.04, 5.0
"""A day that is this far short is not learned, until so many have followed with no alarm."""
LONGEST_SURPLUS = 1.5
"""The same for a day far above its reference, as when snow lies on the peers."""
SUSPECT = 1.5
"""Nor is a day that ends with so many hours of evidence for a loss."""
CLEAR_FADING, PEAK_FADING = 0.985, 0.998
SPIKE = 1.3
"""A clear sky gives no more than this, times what it gives within an hour."""
PER_KNOT = SLOTS // KNOTS


@compiled
def learn_day(
    units: Records,
    slots: Records,
    candidates: Records,
    ratios: Records,
    noise: Records,
    watches: Records,
) -> None:
    """Updates each unit's ratios to its peers, and their scatter, from the day that has ended."""
    count = len(units)
    outputs, lights, skies = np.empty((3, count, SLOTS))
    sums = np.empty((3, 2, KNOTS))
    for unit in range(count):
        scale = _weigh_day(units[unit], slots[unit], noise[unit], watches[unit])
        if _is_first_bright_day(units[unit], slots[unit]):
            _forget_clear_sky(units[unit], ratios[unit], noise[unit])
        for slot in range(SLOTS):
            quarter = slots[unit, slot]
            outputs[unit, slot] = quarter.output / quarter.count / scale
            lights[unit, slot] = quarter.light / quarter.light_count
            skies[unit, slot] = quarter.sky / quarter.count
        _learn_clear_sky(units[unit], slots[unit], outputs[unit], lights[unit])
    for unit in range(count):
        own = units[unit]
        for which in range(candidates.shape[1]):
            peer = candidates[unit, which]
            if which == WEATHER or peer.unit >= 0:
                theirs = lights[unit] if which == WEATHER else outputs[int(peer.unit)]
                _learn_pair(
                    peer, ratios[unit, which], own, outputs[unit], theirs, skies[unit], sums
                )
        own.known_peers = _rank(candidates[unit])


@compiled_in_place
def _weigh_day(own: Records, slots: Records, noise: Records, watches: Records) -> float:
    """What to divide the day's output by to learn it, or NaN if it is not to be learned."""
    actual = expected = hours = 0.0
    for quarter in slots:
        if quarter.expected > LEAST_LIGHT * own.peak * quarter.count:
            actual, expected = actual + quarter.actual, expected + quarter.expected
            hours += min(quarter.expected / quarter.count / (0.35 * own.peak), 1.0)
    hours *= max(KNOTS / SLOTS, 1.0 / max(_most_in_an_hour(slots), 1))
    share, step = actual / expected, watches[STEP]
    own.stale_days += 1
    if step.opened:
        # The seasons go on during an alarm. Only a fall is followed, so that it can still end.
        steady = (
            share > 0.3 and abs(share / step.share - 1) < 0.08 and hours > 2 and step.hours > 30
        )
        own.stale_days -= 1 if own.stale_days < 20 or steady else 0
        return min(max(share, step.share), 1.0) if steady else nan
    if watches[SHADE].opened:
        return nan
    if not expected or _is_first_bright_day(own, slots):
        return 1.0
    weight, deviation = min(hours / 5, 1.0), sqrt(own.day_variance)
    error = min(abs(share - 1), max(4 * deviation, 0.05) if own.day_weight > 3 else 0.2)
    doubt = max(DOUBT, 2 * deviation) if own.day_weight > 2 else 0.25
    surplus = share > 1 + 3 * doubt and own.held_days < LONGEST_SURPLUS
    if (
        share < 1 - doubt - 0.002 * own.stale_days
        or watches[SMALL_RUN].evidence > SUSPECT
        or surplus
    ):
        own.held_days += weight
        own.held_variance += weight * error**2
        if own.held_days <= LONGEST_DOUBT:
            return nan
        weight = 0.0
    elif hours > 2:
        own.held_days = 0.0
    # The days that were doubted in vain count as noise after all.
    own.day_weight = min(own.day_weight + weight, DAY_NOISE_MEMORY)
    own.day_variance += (
        weight * (error**2 - own.day_variance) + own.held_variance
    ) / own.day_weight
    own.day_variance = own.day_variance if own.day_variance > 0 else 0.0
    own.held_variance = 0.0
    _learn_noise(own, slots, noise)
    return 1.0


@compiled_in_place
def _is_first_bright_day(own: Records, slots: Records) -> bool:
    """A record that starts in bad weather has taken a dull sky for a clear one."""
    today = known = 0.0
    for quarter in slots:
        if quarter.count:
            today, known = today + quarter.output / quarter.count, known + quarter.clear_output
    return own.days < FIRST_DAYS and today > 1.3 * known


@compiled_in_place
def _forget_clear_sky(own: Records, ratios: Records, noise: Records) -> None:
    own.day_weight *= 0.3
    for knot in range(KNOTS):
        noise[CLEAR, knot].weight = 0.0
        for cells in ratios:
            cells[CLEAR, knot].weight *= 0.05


@compiled_in_place
def _most_in_an_hour(slots: Records) -> int:
    """An hourly log fills one quarter of each hour."""
    most = 0
    for knot in range(KNOTS):
        filled = 0
        for slot in range(knot * PER_KNOT, (knot + 1) * PER_KNOT):
            filled += slots[slot].count > 0
        most = max(most, filled)
    return most


@compiled_in_place
def _learn_noise(own: Records, slots: Records, noise: Records) -> None:
    for knot in range(KNOTS):
        actual = expected = sky = count = 0.0
        for quarter in slots[knot * PER_KNOT : (knot + 1) * PER_KNOT]:
            actual, expected = actual + quarter.actual, expected + quarter.expected
            sky, count = sky + quarter.sky, count + quarter.count
        for kind in (CLOUDY, CLEAR):
            cell = noise[kind, knot]
            cell.weight *= 0.98
            if expected > 0.5 * LEAST_LIGHT * own.peak * count:
                weight = sky / count if kind == CLEAR else 1 - sky / count
                if weight > 0:
                    most = max(5 * sqrt(cell.value), 0.1) if cell.weight > 2 else 0.5
                    error = min(abs(actual / expected - 1), most)
                    cell.weight = min(cell.weight + weight, NOISE_MEMORY)
                    cell.value += weight / cell.weight * (error**2 - cell.value)


@compiled_in_place
def _learn_clear_sky(own: Records, slots: Records, outputs: Floats, lights: Floats) -> None:
    """Also empties the day's sums."""
    learned, most = 0, 0.0
    for slot in range(SLOTS):
        learned += outputs[slot] > LEAST_LIGHT * own.peak
    for slot in range(SLOTS):
        quarter = slots[slot]
        if learned:
            quarter.clear_output *= CLEAR_FADING
        quarter.clear_light *= CLEAR_FADING
        if outputs[slot] > quarter.clear_output:
            most_around = SPIKE * _most_around(outputs, slot)
            quarter.clear_output = max(quarter.clear_output, min(outputs[slot], most_around))
        if lights[slot] > quarter.clear_light:
            quarter.clear_light = lights[slot]
        most = max(most, quarter.clear_output)
        quarter.output = quarter.count = quarter.light = quarter.light_count = 0.0
        quarter.sky = quarter.actual = quarter.expected = 0.0
    if learned >= 3:
        own.days += 1
        own.stale_days = 0.0
        own.peak = max(min(own.peak * PEAK_FADING, 3 * most), most)


@compiled_in_place
def _most_around(outputs: Floats, slot: int) -> float:
    """The most in the other quarter hours within an hour."""
    most = 0.0
    for other in range(slot - PER_KNOT, slot + PER_KNOT + 1):
        if other != slot and outputs[other % SLOTS] > most:
            most = outputs[other % SLOTS]
    return most


@compiled_in_place
def _learn_pair(
    peer: Records,
    cells: Records,
    own: Records,
    mine: Floats,
    theirs: Floats,
    skies: Floats,
    sums: Floats,
) -> None:
    made, given, filled = sums[0], sums[1], sums[2]
    sums[:] = 0.0
    total_made = total_given = most = 0.0
    for slot in range(SLOTS):
        if mine[slot] > 0 and theirs[slot] > 0:
            knot = slot // PER_KNOT
            for kind in (CLOUDY, CLEAR):
                part = skies[slot] if kind == CLEAR else 1 - skies[slot]
                made[kind, knot] += part * mine[slot]
                given[kind, knot] += part * theirs[slot]
                filled[kind, knot] += part
            most = max(most, filled[CLOUDY, knot] + filled[CLEAR, knot])
            total_made, total_given = total_made + mine[slot], total_given + theirs[slot]
    for kind in (CLOUDY, CLEAR):
        for knot in range(KNOTS):
            cells[kind, knot].weight *= FADING
    weight = min(total_made / (most * own.peak * 1.5), 1.0)  # 1.5 hours at the peak make a day.
    if not weight > 0.1:
        return
    if peer.days and not 1 / ODD_DAY < total_made / total_given / peer.ratio < ODD_DAY:
        peer.odd_days += 1
        if peer.odd_days < LONGEST_ODD:
            return
        peer.days = 0.0  # It has stayed so, and is learned anew.
        for knot in range(KNOTS):
            cells[CLOUDY, knot].weight = cells[CLEAR, knot].weight = 0.0
    first, peer.odd_days = not peer.days, 0.0
    peer.ratio = total_made / total_given if first else peer.ratio
    squares = 0.0
    for knot in range(KNOTS):
        hour_made, predicted = made[CLOUDY, knot] + made[CLEAR, knot], 0.0
        for kind in (CLOUDY, CLEAR):
            predicted += given[kind, knot] * (peer.ratio if first else cells[kind, knot].value)
        if hour_made:
            squares += hour_made * min(abs(hour_made / predicted - 1), 0.5) ** 2
        for kind in (CLOUDY, CLEAR):
            cell, part = cells[kind, knot], filled[kind, knot] / most
            if part > 0.02:
                ratio = made[kind, knot] / given[kind, knot]
                if peer.days >= MEMORY and cell.weight > 0.2:  # One odd day moves it only so far.
                    ratio = max(cell.value / LARGEST_MOVE, min(ratio, cell.value * LARGEST_MOVE))
                cell.weight = min(cell.weight + part * weight, MEMORY)
                cell.value += part * weight / cell.weight * (ratio - cell.value)
    peer.days = min(peer.days + weight, SCATTER_MEMORY)
    variance = squares / total_made + LEAST_NOISE**2
    peer.variance += weight / peer.days * (variance - peer.variance)
    peer.ratio += weight / min(peer.days, MEMORY) * (total_made / total_given - peer.ratio)
    # What has not been seen for weeks is more like its neighbour than like its own past.
    for knot in range(KNOTS):
        for kind in (CLOUDY, CLEAR):
            cell, other = cells[kind, knot], cells[1 - kind, knot]
            if cell.weight < 0.02:
                cell.value = other.value if other.weight >= 0.02 else peer.ratio


@compiled_in_place
def _rank(candidates: Records) -> int:
    """Orders the candidates by their scatter, and returns how many are of use."""
    known, worst = 0, WORST_SCATTER**2
    if candidates[WEATHER].days >= LEAST_DAYS:  # Units under another sky are no peers.
        worst = min(worst, max(4 * candidates[WEATHER].variance, 0.12**2))
    for which in range(len(candidates)):
        scatter, place = _scatter(candidates, which), which
        known += scatter <= worst
        while place and _scatter(candidates, int(candidates[place - 1].rank)) > scatter:
            candidates[place].rank = candidates[place - 1].rank
            place -= 1
        candidates[place].rank = which
    return known


@compiled_in_place
def _scatter(candidates: Records, which: int) -> float:
    peer = candidates[which]
    return peer.variance if which != WEATHER and peer.days >= LEAST_DAYS else np.inf
