"""Finds what held a unit's output down in each interval, and sums each day."""

import numpy as np
from numpy.typing import NDArray

from pvsentry.energy.site_reference import DAYLIGHT
from pvsentry.energy.unit_series import UnitSeries
from pvsentry.models.performance import limits
from pvsentry.models.performance.counter import energy_in_gaps
from pvsentry.models.performance.intervals import Mask, Series, runs, sum_by, widened
from pvsentry.models.performance.losses import Loss, book

GOOD_LIGHT = 0.15
"""The share of the peak that must be expected for no output to count as a stop."""


def daily_sums(
    own: UnitSeries, expected: Series, light: Series, days: NDArray[np.intp]
) -> dict[str, Series]:
    """Each of the account's `SUMS`. `light` is the site's, and 0 while the unit was not there."""
    step, daylight = own.intervals.step / 3600, light >= DAYLIGHT
    counted = _counted(own, light)
    # No data is no loss, unless an incident or a counter that stood still says so.
    shown = (own.spans["outage"] & ~(counted > 0)) | _stood_still(counted, expected * step, light)
    down = np.isnan(own.power) & daylight & shown
    power, hours = np.where(down, 0, own.power), np.where(down, step, own.hours)
    seen = own.idle & (expected >= GOOD_LIGHT * own.peak) & (own.peak > 0)
    stopped = down | (own.idle & own.spans["outage"]) | widened(seen, own.idle & daylight)
    reasons = _reasons(own, power, expected, stopped, daylight)
    compared = np.isfinite(power) & np.isfinite(expected)
    energy = np.nan_to_num(power) * hours
    due = np.where(compared, expected * hours, energy)
    (weak, clean), lit = own.slow_shares(), np.where(compared, np.maximum(due, 0), 0)
    slow: dict[Loss, Series] = {
        "soiling": lit * (1 / clean - 1),
        "below_peers": lit / clean * (1 / weak - 1),
    }
    missing = daylight * np.maximum(step - hours, 0)
    amounts = {
        "energy": energy,
        "daylight": daylight * hours,
        "stopped": (stopped & daylight & ~reasons["curtailment"] & ~reasons["snow"]) * hours,
        "no_data": missing,
        "no_reference": (daylight & ~compared) * hours,
        "unseen": np.nan_to_num(expected) * missing,
        "counted": np.where(down, 0, np.nan_to_num(counted)),
    }
    nameplate = own.plant.peak_power or own.plant.rated_power or 0
    for name, suns in (("lit", own.suns), ("warm", own.warm_suns)):
        amounts[f"{name}_energy"] = np.where(np.isfinite(suns), energy, 0)
        amounts[f"{name}_nameplate"] = np.nan_to_num(suns) * nameplate * hours
    sums = {name: sum_by(days, values) for name, values in amounts.items()}
    return sums | {str(name): lost for name, lost in book(energy, due, slow, reasons, days).items()}


def _reasons(
    own: UnitSeries, power: Series, expected: Series, stopped: Mask, daylight: Mask
) -> dict[Loss, Mask]:
    spans = own.spans
    # An array is often buried before the snow is named.
    buried = widened(spans["snow"], own.idle | (np.isnan(power) & ~daylight)) & ~spans["outage"]
    edges = (np.roll(stopped, 1) | np.roll(stopped, -1)) & (power < 0.8 * expected)
    flat = limits.held_flat(power, expected, own.peak, own.intervals) & ~own.clipped
    held_back = spans["curtailment"] & ~stopped & ~spans["partial_faults"]
    return spans | {
        "curtailment": (own.limited & ~spans["outage"]) | flat | held_back,
        "snow": spans["snow"] | buried,
        "outage": spans["outage"] | stopped | edges,
        "clipping": own.clipped,
    }


def _counted(own: UnitSeries, light: Series) -> Series:
    if own.counter is None:
        return np.full(len(light), np.nan)
    lit = np.where(light >= DAYLIGHT / 5, light, 0)
    return energy_in_gaps(own.counter, own.power * own.hours, lit, own.intervals)


def _stood_still(counted: Series, due: Series, light: Series) -> Mask:
    """The gaps of some length across which the counter shows next to nothing."""
    mask = np.zeros(len(counted), bool)
    for first, end in runs(np.isfinite(counted)):
        gap = slice(first, end)
        enough = (light[gap] >= GOOD_LIGHT).sum() >= 3
        mask[gap] = enough and counted[gap].sum() < 0.1 * np.nansum(due[gap])
    return mask
