"""The sequential tests that Chen et al. compare, and their mean time to an alarm.

Each gives its statistic at every sample, and takes no notice of a threshold: the first sample
above any threshold is where a test with that threshold would stop.
"""

import math
from bisect import bisect_left

import numpy as np

from pvsentry.models.compiled import compiled, compiled_sums


@compiled_sums
def gllr(white, order, b):
    """Algorithm 1 on whitened samples, a row each. Unlike the product's, it clips nothing."""
    meters = white.shape[1]
    means, products = np.zeros(meters), np.zeros((meters, meters))
    past, lagged = np.zeros(order * meters), np.zeros((meters, order * meters))
    statistic, run = np.empty(len(white)), 0
    for index in range(len(white)):
        square = 0.0
        for meter in range(meters):
            value = white[index, meter]
            means[meter] += value
            square += means[meter] ** 2
            for other in range(meters):
                products[meter, other] += value * white[index, other] - (meter == other)
                square += products[meter, other] ** 2 / 2
            for earlier in range(len(past)):
                lagged[meter, earlier] += value * past[earlier]
                square += lagged[meter, earlier] ** 2
        for meter in range(meters):
            for lag in range(order - 1, 0, -1):
                past[meter * order + lag] = past[meter * order + lag - 1]
            past[meter * order] = white[index, meter]
        run += 1
        statistic[index] = b * math.sqrt(square) - run * b * b / 2
        if statistic[index] <= 0:
            means[:], products[:], lagged[:], run = 0.0, 0.0, 0.0, 0
    return statistic


def per_meter_gllr(standard, order, b):
    """The sum of each meter's own statistic, which ignores how the meters vary together."""
    return sum(np.maximum(gllr(meter[:, None].copy(), order, b), 0) for meter in standard.T)


@compiled
def weighted_cusum(standard, spread):
    """The likelihood ratio of a shift, averaged over a Gaussian prior of deviation `spread`.

    That has a closed form. The paper draws all of the AR model's parameters by Monte Carlo.
    """
    statistic, total, run = np.empty(len(standard)), 0.0, 0
    for index, value in enumerate(standard):
        total, run = total + value, run + 1
        widening = 1 + run * spread**2
        statistic[index] = ((spread * total) ** 2 / widening - math.log(widening)) / 2
        if statistic[index] <= 0:
            total, run = 0.0, 0
    return statistic


@compiled
def sprt(standard, shift):
    """Eq. 23 for a shift up and one down, each begun again at A = 0."""
    statistic, up, down = np.empty(len(standard)), 0.0, 0.0
    for index, value in enumerate(standard):
        up = max(up, 0.0) + shift * (value - shift / 2)
        down = max(down, 0.0) + shift * (-value - shift / 2)
        statistic[index] = max(up, down)
    return statistic


def deviation(values, width):
    """Each sample's distance from the highest of the window before, as a share of that.

    The window moves by its whole width. The first only serves as a reference, and is not returned.
    """
    highest = values[: len(values) // width * width].reshape(-1, width).max(axis=1)
    reference = np.repeat(highest, width)[: len(values) - width]
    return np.abs(values[width:] - reference) / np.maximum(np.abs(reference), 1e-12)


class Passages:
    """When each of many runs of a statistic first passes any threshold."""

    def __init__(self):
        self.highs, self.lasting = [], []

    def add(self, statistic):
        """Keeps only the run's records, and for how many samples each stood."""
        highest = np.maximum.accumulate(statistic)
        at = np.flatnonzero(np.diff(highest, prepend=-np.inf) > 0)
        self.highs.append(highest[at])
        self.lasting.append(np.diff(at, append=len(statistic)))

    def mean_length(self, threshold):
        """Samples for each alarm, the alarm's own included. A run with none adds all of its own."""
        alarms = sum(highs[-1] > threshold for highs in self.highs)
        runs = zip(self.highs, self.lasting, strict=True)
        quiet = sum(lasting[highs <= threshold].sum() for highs, lasting in runs)
        return (quiet + alarms) / alarms if alarms else math.inf

    def threshold_for(self, period):
        """The lowest threshold whose mean length is at least `period`."""
        highs = np.unique(np.concatenate(self.highs))
        return highs[bisect_left(highs, period, key=self.mean_length)]
