"""The generalized local likelihood ratio test (Chen et al., algorithm 1), on whitened residuals.

The paper's information matrix is singular for more than one channel. After whitening, the score z
is simply e, the products of e with its past, and the distinct entries of eeᵀ − I.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvsentry.models.compiled import compiled, compiled_sums
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import State
from pvsentry.schemas.model import Whitening

CLIP = 4.0
"""Residuals are clipped at this many deviations, so that a lone spike cannot carry the test."""
LEVEL_MEMORY = 0.5
"""Seconds over which the level and its slope are followed. Drift is no change of the noise."""
TABULATED = {(1, 5, 3.0, 6e4): 71.88, (2, 5, 3.0, 6e4): 92.59, (3, 5, 3.0, 6e4): 114.93}
TABULATED |= {(1, 5, 3.0, 3e3): 43.50, (1, 5, 3.0, 600.0): 30.61}
"""What `simulated_threshold` gives for the default settings, as it is a fifth of a short run."""


def fit_whitening(
    rows: Integers, values: Floats, order: int, step: float, resolution: Floats
) -> Whitening | None:
    """Fits a vector AR model to healthy signals. Its threshold is yet to be set.

    `step` is in seconds, and `resolution` in each signal's own unit. None if too few samples have
    an unbroken past.
    """
    channels = len(rows)
    centred = _centre(values, rows, np.full((2, channels), np.nan), step / LEVEL_MEMORY)
    spans = np.lib.stride_tricks.sliding_window_view(centred, order + 1, axis=0)
    spans = spans[np.isfinite(spans).all(axis=(1, 2))]
    if len(spans) < 5 * channels * order:
        return None
    present = spans[:, :, -1]
    past = spans[:, :, -2::-1].transpose(0, 2, 1).reshape(len(spans), -1)
    ridge = np.diag(np.tile(resolution, order) ** 2) * len(spans)
    weights = np.linalg.solve(past.T @ past + ridge, past.T @ present)
    residuals = present - past @ weights
    covariance = residuals.T @ residuals / (len(spans) - len(weights)) + np.diag(resolution**2)
    return Whitening(
        rows=rows,
        coefficients=weights.reshape(order, channels, channels).transpose(0, 2, 1),
        whitener=np.linalg.inv(np.linalg.cholesky(covariance)),
        threshold=math.inf,
    )


@dataclass
class GllrTest(State):
    """The running test. It starts again after each alarm."""

    level: Floats
    """Each channel's level, and how far a ramp leaves that behind."""
    past: Floats
    """The latest centred samples, newest first."""
    past_residuals: Floats
    sums: Floats
    run: int = 0

    @classmethod
    def start(cls, channels: int, order: int) -> "GllrTest":
        size = channels + order * channels**2 + channels * (channels + 1) // 2
        past = np.full((order, channels), np.nan)
        return cls(np.full((2, channels), np.nan), past, np.zeros(order * channels), np.zeros(size))

    def update(self, model: Whitening, values: Floats, step: float, b: float) -> Floats:
        """The statistic S of eq. 19 at each column of `values`; NaN where it cannot be had."""
        centred = _centre(values, model.rows, self.level, step / LEVEL_MEMORY)
        residuals = _whiten(centred, self.past, model.coefficients, model.whitener)
        return self.score(residuals, b, model.threshold)

    def score(self, residuals: Floats, b: float, threshold: float) -> Floats:
        """The same for residuals that are white already, with a row for each time."""
        statistic, self.run = _accumulate(
            residuals, self.past_residuals, self.sums, self.run, b, threshold
        )
        return statistic


def calibrated_threshold(channels: int, order: int, b: float, period: float) -> float:
    """The h that gives an alarm every `period` samples of healthy residuals.

    The paper's h = ln γ is far too low.
    """
    case = (channels, order, b, period)
    return TABULATED.get(case) or simulated_threshold(*case)


@lru_cache(maxsize=64)
def simulated_threshold(channels: int, order: int, b: float, period: float) -> float:
    """A period too long to simulate is reached by extending the exponential tail of the peaks."""
    piece = 50_000
    pieces = min(max(4, math.ceil(40 * period / piece)), 80)
    random, test = np.random.default_rng(0), GllrTest.start(channels, order)
    parts = []
    for _ in range(pieces):
        noise = random.standard_normal((piece, channels))
        part, test.run = _accumulate(noise, test.past_residuals, test.sums, test.run, b, math.inf)
        parts.append(part)
    statistic = np.concatenate(parts)
    restarts = np.append(0, np.flatnonzero(statistic[:-1] <= 0) + 1)
    peaks = np.sort(np.maximum.reduceat(statistic, restarts))[::-1]
    wanted, tail = len(statistic) / period, min(100, len(peaks) - 1)
    if wanted >= tail:
        return float(peaks[min(round(wanted), len(peaks) - 1)])
    return float(peaks[tail] + (peaks[:tail].mean() - peaks[tail]) * math.log(tail / wanted))


@compiled
def _centre(values: Floats, rows: Integers, level: Floats, rate: float) -> Floats:
    centred = np.empty((values.shape[1], len(rows)))
    for channel, row in enumerate(rows):
        for index, value in enumerate(values[row]):
            if level[0, channel] != level[0, channel]:
                level[0, channel], level[1, channel] = value, 0.0
            ahead = value - level[0, channel]
            centred[index, channel] = ahead - level[1, channel]
            if value == value:
                level[0, channel] += rate * ahead
                level[1, channel] += rate * (ahead - level[1, channel])
    return centred


@compiled
def _whiten(centred: Floats, past: Floats, coefficients: Floats, whitener: Floats) -> Floats:
    order, channels = past.shape
    residuals = np.zeros(centred.shape)
    for index in range(len(centred)):
        for channel in range(channels):
            error = centred[index, channel]
            for lag in range(order):
                for other in range(channels):
                    error -= coefficients[lag, channel, other] * past[lag, other]
            for target in range(channels):
                residuals[index, target] += whitener[target, channel] * error
        for channel in range(channels):
            for lag in range(order - 1, 0, -1):
                past[lag, channel] = past[lag - 1, channel]
            past[0, channel] = centred[index, channel]
    return residuals


@compiled_sums
def _accumulate(
    residuals: Floats, past: Floats, sums: Floats, run: int, b: float, threshold: float
) -> tuple[Floats, int]:
    channels = residuals.shape[1]
    statistic = np.full(len(residuals), np.nan)
    e = np.empty(channels)
    for index in range(len(residuals)):
        if residuals[index, 0] != residuals[index, 0]:  # Whitening spreads a NaN to all channels.
            continue
        for channel in range(channels):
            e[channel] = min(max(residuals[index, channel], -CLIP), CLIP)
        slot = 0
        for channel in range(channels):
            sums[slot] += e[channel]
            sums[slot + 1] += (e[channel] ** 2 - 1) * math.sqrt(0.5)
            slot += 2
            for other in range(channel):
                sums[slot + other] += e[channel] * e[other]
            slot += channel
            for earlier in range(len(past)):
                sums[slot + earlier] += e[channel] * past[earlier]
            slot += len(past)
        for earlier in range(len(past) - 1, -1, -1):
            past[earlier] = past[earlier - channels] if earlier >= channels else e[earlier]
        square = 0.0
        for slot in range(len(sums)):
            square += sums[slot] * sums[slot]
        run += 1
        statistic[index] = b * math.sqrt(square) - run * b * b / 2
        if not 0 < statistic[index] <= threshold:
            sums[:] = 0.0
            run = 0
    return statistic, run
