"""Finds output that a limit held down: the inverter's own, or one that was ordered."""

import numpy as np

from pvsentry.models.performance.intervals import Intervals, Mask, Series, runs

FLAT = 0.004
"""A limit holds the power this steady, as a share of it."""
AT_CEILING = 0.012
PILED_UP = 6
"""An inverter clips if its output is this many times more often at its top than just below."""
SHOULDER = 2.5 * 3600
SMOOTH = 0.02


def clipped(power: Series) -> Mask:
    """Where the output stands at a ceiling that it often reaches and never passes."""
    producing = power[power > 0]
    if len(producing) >= 20:
        depth = 1 - power / np.quantile(producing, 0.998)
        at_top = abs(depth) <= AT_CEILING
        below = ((depth > 2 * AT_CEILING) & (depth <= 6 * AT_CEILING)).sum() / 4
        if at_top.sum() >= max(PILED_UP * below, 6):
            return at_top
    return np.zeros(len(power), bool)


def held_flat(power: Series, expected: Series, peak: float, intervals: Intervals) -> Mask:
    """Where the output ignored the sun for an hour or more, well below what was expected."""
    steady = (abs(np.diff(power)) <= FLAT * power[1:]) & (power[1:] > 0.05 * peak)
    held = np.zeros(len(power), bool)
    for first, last in runs(steady):
        if last - first + 1 >= max(3600 / intervals.step, 3):
            own, due = power[first : last + 1], expected[first : last + 1]
            level = own.mean()
            ignored_sun = np.ptp(due) > max(0.05 * level, 5 * np.ptp(own))
            held[first : last + 1] = ignored_sun and due.min() > 0.95 * level < 0.9 * due.mean()
    return held


def from_shoulders(power: Series, held: Mask, intervals: Intervals) -> Series:
    """The cut-off top of a clear day: a sine through the smooth hours before and after it."""
    found = np.full(len(power), np.nan)
    reach = max(round(SHOULDER / intervals.step), 2)
    for first, end in runs(held):
        if first < reach or end + reach > len(power):
            continue
        sides = np.r_[first - reach : first, end : end + reach]
        if held[sides].any() or not (power[sides] > 0).all():
            continue
        angles = 2 * np.pi * np.arange(-reach, end - first + reach) / intervals.per_day
        terms = np.column_stack((np.ones(len(angles)), np.cos(angles), np.sin(angles)))
        curve = terms @ np.linalg.lstsq(terms[sides - first + reach], power[sides])[0]
        if np.std(curve[sides - first + reach] - power[sides]) <= SMOOTH * power[first]:
            found[first:end] = curve[reach:-reach]
    return found
