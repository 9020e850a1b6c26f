"""Two usual ways to find faults in a table of inverters' powers."""

import numpy as np
import pandas as pd

FIRST_DAYS, MEMORY, LIMIT = 5, 30, 0.8


def daily_ratio_alarms(power):
    """By day and unit: is its ratio to its three steadiest peers a fifth under its usual one?

    The peers are chosen on the whole record, which favours this rival.
    """
    energy = power.resample("D").sum(min_count=1)
    logs, alarms = np.log(energy.where(energy > 0)), {}
    for unit in energy:
        gaps = logs.drop(columns=unit).sub(logs[unit], axis=0)
        scatter = (gaps - gaps.median()).abs().median()[gaps.count() > 0.5 * logs[unit].count()]
        peers = scatter.nsmallest(3).index
        ratio = energy[unit] / (energy[peers] / energy[peers].mean()).median(axis=1)
        alarms[unit] = ratio < LIMIT * ratio.shift().rolling(MEMORY, FIRST_DAYS).median()
    return pd.DataFrame(alarms)


def availability_losses(power):
    """The Wh that RdTools' `AvailabilityAnalysis` books to outages. The meter is the units' sum."""
    from rdtools.availability import AvailabilityAnalysis

    meter = power.sum(axis=1)
    energy = meter.cumsum() * (power.index.freq / pd.Timedelta(hours=1))
    analysis = AvailabilityAnalysis(meter, power, energy, meter)
    analysis.run()
    return analysis.results["lost_production"].sum()
