"""Least squares that ignores shade, clipping and junk."""

import numpy as np

from pvsentry.schemas.arrays import Floats

TUKEY = 4.685
ROUNDS = 15
LEAST_SPREAD = 1e-5


def spread(residuals: Floats) -> float:
    """The standard deviation about zero that the median absolute residual implies, in its unit.

    >>> spread(np.array([-1.0, 1.0, 1000.0]))
    1.4826
    """
    return max(1.4826 * float(np.median(np.abs(residuals))), LEAST_SPREAD)


def robust_fit(design: Floats, target: Floats, prior: Floats, leeway: Floats) -> Floats:
    """Tukey's biweight regression, with a normal prior of mean `prior` and deviation `leeway`.

    The prior decides what the data leave open, as when all of it is at one temperature.
    """
    coefficients = prior.copy()
    coefficients[0] += np.median(target - design @ prior)
    for _ in range(ROUNDS):
        residuals = target - design @ coefficients
        scale = spread(residuals)
        weights = np.clip(1 - (residuals / (TUKEY * scale)) ** 2, 0, None)
        pull = scale / leeway
        stacked = np.vstack((design * weights[:, None], np.diag(pull)))
        wanted = np.concatenate((target * weights, pull * prior))
        coefficients = np.linalg.lstsq(stacked, wanted, rcond=None)[0].astype(np.float64)
    return coefficients
