"""Finds a unit that has always made less than the units that are like it.

A smaller array looks just the same. So units count as alike only if the configuration says so, or
if most of those with the same shape of day agree closely with each other.
"""

from math import nan, sqrt

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place
from pvsentry.models.site.quantile import quantile
from pvsentry.models.site.tables import CLEAR, KNOTS, SLOTS, STEP, WEATHER, Records
from pvsentry.schemas.arrays import Floats

LEAST_DAYS = 5.0
SAME_SHAPE, SAME_SIZE = 0.05, 0.03
"""How far the ratio of like units may vary over a clear day, and lie from the others'."""
FEWEST_ALIKE, MOST_AGREE = 5, 0.65
OTHER_SIZE, ONCE_LEVEL = 0.78, 0.97
"""A unit that makes less than the first is taken for a smaller one. One that has reached the
second has not always been weak, and other tests judge its fall."""


@compiled
def compare_with_like_units(
    units: Records, slots: Records, candidates: Records, ratios: Records, watches: Records
) -> None:
    """Sets each unit's `like_share` and `like_units`."""
    shares, weights = np.empty(candidates.shape[1]), np.empty(KNOTS)
    for unit in range(len(units)):
        own, found, declared = units[unit], 0, 0
        if watches[unit, STEP].opened:
            continue
        weights[:] = 0.0
        for slot in range(SLOTS):
            weights[slot * KNOTS // SLOTS] += slots[unit, slot].clear_output
        for which in range(candidates.shape[1]):
            peer = candidates[unit, which]
            if which == WEATHER or peer.days < LEAST_DAYS:
                continue
            other = units[int(peer.unit)]
            grouped, rated = own.group and own.group == other.group, own.rated and other.rated
            peer.shape = _shape(peer, ratios[unit, which], weights)
            if other.family == own.family and (grouped or peer.shape < SAME_SHAPE):
                shares[found] = peer.ratio * (other.rated / own.rated if rated else 1.0)
                found, declared = found + 1, declared + (1 if grouped else 0)
        share, alike = quantile(shares, found, 0.5), found
        if declared < 2:
            alike = _agreeing(shares, found, share)
            if alike < max(FEWEST_ALIKE, MOST_AGREE * found) or share < OTHER_SIZE:
                own.like_share = nan
                continue
        own.like_days += 1
        own.like_level += (share - own.like_level) / min(own.like_days, 4 * LEAST_DAYS)
        own.best_like = max(own.best_like, share)
        share = max(own.like_level, share)
        if declared < 2 and own.best_like > ONCE_LEVEL:
            share = max(share, own.best_like)
        own.like_share = share / own.clean_share if own.clean_share < 1 else share
        own.like_units = alike


@compiled_in_place
def _shape(peer: Records, cells: Records, weights: Floats) -> float:
    """How much the ratio of two units varies over a clear day, as a share."""
    squares = total = 0.0
    for knot in range(KNOTS):
        weight = weights[knot]
        squares += weight**2 * (cells[CLEAR, knot].value / peer.ratio - 1) ** 2
        total += weight**2
    return sqrt(squares / total)


@compiled_in_place
def _agreeing(shares: Floats, found: int, middle: float) -> int:
    agreeing = 0
    for index in range(found):
        agreeing += abs(shares[index] / middle - 1) < SAME_SIZE
    return agreeing
