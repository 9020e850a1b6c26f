"""Monitors of several variables at once. Each learns from `baseline` and judges `later`.

Both have a row for each sample. A monitor returns a statistic for each row of `later`, as a share
of its limit, and a row for each statistic if it has several.
"""

import numpy as np
from river.anomaly import HalfSpaceTrees
from scipy import stats

from pvsentry.models.detection.pca import RETAINED_VARIANCE
from pvsentry.schemas.settings import KldSettings

CONFIDENCE = 0.99
TREES_REACH = 6.0
"""The trees split this many of the baseline's deviations to each side of its mean."""
TREES_SMOOTHING = 0.1
"""Seconds over which the trees' score is averaged."""


def standardise(baseline, later):
    """Both in the baseline's deviations, without the variables that are constant in it."""
    moving = np.ptp(baseline, axis=0) > 0
    mean, scale = baseline[:, moving].mean(axis=0), baseline[:, moving].std(axis=0, ddof=1)
    return (baseline[:, moving] - mean) / scale, (later[:, moving] - mean) / scale


def pca(baseline, later, step):
    """Hotelling's T² with its F limit, and SPE with the limit of Jackson and Mudholkar (1979)."""
    baseline, later = standardise(baseline, later)
    variances, loadings = np.linalg.eigh(np.cov(baseline.T))
    variances, scores = variances[::-1], later @ loadings[:, ::-1]
    share = np.cumsum(variances) / variances.sum()
    n, kept = len(baseline), min(np.searchsorted(share, RETAINED_VARIANCE) + 1, len(share) - 1)
    t2 = (scores[:, :kept] ** 2 / variances[:kept]).sum(axis=1)
    t2_limit = kept * (n**2 - 1) / (n * (n - kept)) * stats.f.ppf(CONFIDENCE, kept, n - kept)
    spe = (scores[:, kept:] ** 2).sum(axis=1)
    theta1, theta2, theta3 = ((variances[kept:] ** power).sum() for power in (1, 2, 3))
    h = 1 - 2 * theta1 * theta3 / (3 * theta2**2)
    deviate = stats.norm.ppf(CONFIDENCE) * h * np.sqrt(2 * theta2) / theta1
    spe_limit = theta1 * (deviate + 1 + theta2 * h * (h - 1) / theta1**2) ** (1 / h)
    return np.array([t2 / t2_limit, spe / spe_limit])


def gaussian_divergences(reference, samples, width):
    """Bakdi et al., eq. 10, of `reference` from each whole window of `samples`, in nats."""
    size = reference.shape[1]
    centred = samples - reference.mean(axis=0)
    shift = _moving_mean(centred, width)
    products = _moving_mean(centred[:, :, None] * centred[:, None, :], width)
    window = (products - shift[:, :, None] * shift[:, None, :]) * width / (width - 1)
    # A stuck variable would make the window singular.
    window, usual = (matrix + 1e-6 * np.eye(size) for matrix in (window, np.cov(reference.T)))
    inverse = np.linalg.inv(window)
    distance = np.einsum("ni,nij,nj->n", shift, inverse, shift)
    volume = np.linalg.slogdet(window)[1] - np.linalg.slogdet(usual)[1]
    return (distance + volume + np.einsum("nij,ji->n", inverse, usual) - size) / 2


def gaussian_kld(baseline, later, step):
    """With the paper's windows. The limit is the largest value in the baseline (eq. 36)."""
    samples = np.vstack(standardise(baseline, later))
    reference = min(round(KldSettings().reference / step), round(0.75 * len(baseline)))
    divergences = gaussian_divergences(
        samples[:reference], samples, round(KldSettings().window / step)
    )
    return divergences[-len(later) :] / divergences[: -len(later)].max()


def plant_trees(baseline):
    """river's defaults, on a space that has the baseline in its middle."""
    mean, reach = baseline.mean(axis=0), TREES_REACH * baseline.std(axis=0)
    limits = dict(enumerate(zip((mean - reach).tolist(), (mean + reach).tolist(), strict=True)))
    return HalfSpaceTrees(limits=limits, seed=0)


def as_features(samples):
    return [dict(enumerate(row)) for row in samples.tolist()]


def tree_scores(trees, features):
    """Scores each sample, then learns it."""
    scores = []
    for sample in features:
        scores.append(trees.score_one(sample))
        trees.learn_one(sample)
    return np.array(scores)


def half_space_trees(baseline, later, step):
    """The scarcity of mass about a sample. The limit is its 99th percentile in the baseline."""
    baseline, later = standardise(baseline, later)
    trees = plant_trees(baseline)
    scores = tree_scores(trees, as_features(np.vstack([baseline, later])))[trees.window_size :]
    # Scores crowd towards 1, where no multiple of a limit would mean anything.
    scarcity = 1 / _moving_mean(1 - scores, max(round(TREES_SMOOTHING / step), 1))
    return scarcity[-len(later) :] / np.quantile(scarcity[: -len(later)], CONFIDENCE)


def _moving_mean(values, width):
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
    return (sums[width:] - sums[:-width]) / width
