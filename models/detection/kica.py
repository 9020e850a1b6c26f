"""Kernel PCA and kernel ICA, with I² and SPE (Abdaoui et al., eqs. 2.29 to 2.55).

Data has a row for each variable and a column for each sample.
"""

import math
from statistics import NormalDist

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import Event

WIDTH = 20.0
"""The paper's c in exp(-‖x - y‖² / c), which it chose for seven scaled variables."""
LEAST_SHARE = 1e-4
"""The paper keeps the eigenvalues with more than this share of their sum."""


class KicaModel(Event):
    """Everything after the kernel is linear, so it is held as weights on the landmarks' kernels."""

    mean: Floats
    scale: Floats
    landmarks: Floats
    """Scaled, with a column for each."""
    width: float
    weights: Floats
    """A row for each of the d independent components s, then d rows for Aᵀt, then one for the
    centred k(x, x). Here t holds the kernel principal scores, and A mixes s into them."""
    offsets: Floats
    overlap: Floats
    """AᵀA."""


def fit_kica(
    data: Floats,
    *,
    landmarks: int = 200,
    components: int = 4,
    width: float = WIDTH,
    least_share: float = LEAST_SHARE,
    most_scores: int | None = None,
    iterations: int = 200,
) -> KicaModel:
    """Fits to finite `data`. Evenly spaced samples are the landmarks, and all of them give the ICA.

    Among many whitened scores the kurtosis finds rare samples, which suits detection. For features,
    set `most_scores` at or near `components`. Data of low rank gives fewer components.
    """
    mean, scale = data.mean(axis=1), data.std(axis=1)
    scale = np.where(scale > 1e-12 * np.abs(mean), scale, 1.0)
    scaled = (data - mean[:, None]) / scale[:, None]
    total = data.shape[1]
    marks = scaled[:, np.linspace(0, total - 1, min(landmarks, total)).round().astype(np.int64)]
    gram = rbf(marks, marks, width)
    axes = kernel_axes(gram, least_share)[:most_scores]
    if not len(axes):
        raise ValueError("kernel ICA needs samples that differ")
    kernels = rbf(marks, scaled, width)
    centre = kernels.mean(axis=1)
    scores = axes @ (kernels - centre[:, None])
    # Eq. 2.50, over all samples: the axes leave only the landmarks' scores uncorrelated.
    factor = np.linalg.cholesky(scores @ scores.T / total)
    whitener = np.linalg.inv(factor)
    rotation = unmix(whitener @ scores, min(components, len(axes)), iterations)
    mixing = factor @ rotation.T
    linear = np.vstack((rotation @ whitener @ axes, mixing.T @ axes))
    # The centre in feature space is the landmarks' mean, moved along the axes to that of all.
    shift = axes @ (centre - gram.mean(axis=1))
    origin = 1 / len(gram) + shift @ axes
    return KicaModel(
        mean=mean,
        scale=scale,
        landmarks=marks,
        width=width,
        weights=np.vstack((linear, -2 * origin)),
        offsets=np.append(-linear @ centre, 1 + origin @ gram @ origin),
        overlap=mixing.T @ mixing,
    )


def transform(model: KicaModel, data: Floats) -> Floats:
    """The independent components, a row for each, by falling kurtosis."""
    d = len(model.overlap)
    scaled = (data - model.mean[:, None]) / model.scale[:, None]
    return model.weights[:d] @ rbf(model.landmarks, scaled, model.width) + model.offsets[:d, None]


def statistics(model: KicaModel, data: Floats) -> Floats:
    """The rows I² (eq. 2.53) and SPE (eq. 2.54), NaN where a variable is missing.

    SPE is the squared distance in feature space from what the components rebuild.
    """
    m = model
    return _statistics(data, m.mean, m.scale, m.landmarks, m.width, m.weights, m.offsets, m.overlap)


def rbf(left: Floats, right: Floats, width: float) -> Floats:
    """The kernel exp(-‖x - y‖² / width), with a row for each sample of `left`.

    Samples are columns, in standard deviations.

    >>> rbf(np.array([[0.0]]), np.array([[0.0, 2.0]]), width=4.0).round(4).tolist()
    [[1.0, 0.3679]]
    """
    exponent = left.T @ (right * (2 / width))
    exponent -= (left**2).sum(axis=0)[:, None] / width
    exponent -= (right**2).sum(axis=0) / width
    return np.exp(exponent, out=exponent)


def kernel_axes(gram: Floats, least_share: float) -> Floats:
    """The principal axes in feature space, a row of weights for each (eqs. 2.29 to 2.34)."""
    means = gram.mean(axis=1)
    values, vectors = np.linalg.eigh(gram - means - means[:, None] + means.mean())
    kept = np.flatnonzero(values > max(least_share * values.sum(), 1e-9))[::-1]
    axes = (vectors[:, kept] / np.sqrt(values[kept])).T
    largest = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return axes * np.sign(largest)[:, None]


def unmix(white: Floats, components: int, iterations: int = 200) -> Floats:
    """Orthonormal directions of extreme kurtosis in whitened data, the greatest first.

    This is the fixed point w ← E[z (wᵀz)³] - 3w of the gradient in eq. 2.45, which needs no step
    size. It starts from the first axes, so it always gives the same answer.
    """
    rotation = np.eye(components, len(white))
    for _ in range(iterations):
        sources = rotation @ white
        step = (sources * sources * sources) @ white.T / white.shape[1] - 3 * rotation
        left, _, right = np.linalg.svd(step, full_matrices=False)
        before, rotation = rotation, left @ right
        if np.abs((before * rotation).sum(axis=1)).min() > 1 - 1e-8:
            break
    squares = (rotation @ white) ** 2
    return rotation[np.argsort(-(squares * squares).mean(axis=1), kind="stable")]


def kde_limit(values: Floats, confidence: float) -> float:
    """The `confidence` quantile of a Gaussian KDE (Abdaoui et al., eq. 2.55), in the values' unit.

    The bandwidth is Silverman's.

    >>> round(kde_limit(np.linspace(0, 10, 101), 0.5), 2)
    5.0
    """
    bandwidth = float(values.std(ddof=1)) * (0.75 * len(values)) ** -0.2
    if not bandwidth > 0:
        return float(values[0])
    reach = bandwidth * NormalDist().inv_cdf(confidence)
    return _quantile(values, bandwidth, confidence, values.min() + reach, values.max() + reach)


@compiled
def _quantile(values: Floats, bandwidth: float, share: float, low: float, high: float) -> float:
    for _ in range(24):
        middle, above = (low + high) / 2, 0.0
        for value in values:
            if middle - value < 7 * bandwidth:
                above += math.erfc((middle - value) / (bandwidth * math.sqrt(2))) / 2
        if above > (1 - share) * len(values):
            low = middle
        else:
            high = middle
    return high


@compiled
def _statistics(
    data: Floats,
    mean: Floats,
    scale: Floats,
    landmarks: Floats,
    width: float,
    weights: Floats,
    offsets: Floats,
    overlap: Floats,
) -> Floats:
    d, marks = len(overlap), landmarks.shape[1]
    out, kernels, linear = np.empty((2, data.shape[1])), np.empty(marks), np.empty(len(offsets))
    for column in range(data.shape[1]):
        for mark in range(marks):
            kernels[mark] = 0.0
        for variable in range(len(mean)):
            scaled = (data[variable, column] - mean[variable]) / scale[variable]
            for mark in range(marks):
                kernels[mark] += (scaled - landmarks[variable, mark]) ** 2
        for row in range(len(offsets)):
            linear[row] = offsets[row]
        for mark in range(marks):
            kernel = math.exp(-kernels[mark] / width)
            for row in range(len(offsets)):
                linear[row] += weights[row, mark] * kernel
        i2, spe = 0.0, linear[2 * d]
        for row in range(d):
            i2 += linear[row] ** 2
            spe -= 2 * linear[row] * linear[d + row]
            for other in range(d):
                spe += linear[row] * overlap[row, other] * linear[other]
        out[0, column], out[1, column] = i2, spe
    return out
