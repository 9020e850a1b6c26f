"""Principal components, with T² and SPE (Bakdi et al., eqs. 16 to 24, 33 and 34)."""

import math

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.model import Projection

RETAINED_VARIANCE = 0.7
TURNED = math.cos(math.radians(25))
"""A monitored component has turned when its cosine with the old one is below this."""


def scaling(data: Floats, resolution: Floats) -> tuple[Floats, Floats]:
    """Each row's mean and deviation, in its own unit (Bakdi et al., eqs. 33 and 34).

    `resolution` counts as noise that is always there.

    >>> [part.tolist() for part in scaling(np.array([[397.0, 400, 403]]), np.array([4.0]))]
    [[400.0], [5.0]]
    """
    return data.mean(axis=1), np.sqrt(data.var(axis=1, ddof=1) + resolution**2)


def fit_projection(
    rows: Integers, data: Floats, resolution: Floats, sigmas: float, like: Floats | None = None
) -> Projection:
    """PCA of `data`, a row for each variable. Its limits are `sigmas` normal deviates out.

    The components keep the order and the signs of the loadings `like`, where those are given.
    """
    mean, scale = scaling(data, resolution)
    covariance = (np.atleast_2d(np.cov(data)) + np.diag(resolution**2)) / np.outer(scale, scale)
    variances, loadings = np.linalg.eigh(covariance)
    variances, loadings = np.maximum(variances[::-1], 1e-12), loadings[:, ::-1]
    share = np.cumsum(variances) / variances.sum()
    retained = max(1, min(int(np.searchsorted(share, RETAINED_VARIANCE)) + 1, len(rows) - 1))
    if like is None:
        signs = loadings[np.abs(loadings).argmax(axis=0), np.arange(len(rows))]
    else:
        order = _matching(like, loadings)
        variances, loadings = variances[order], loadings[:, order]
        signs = (like * loadings).sum(axis=0)
    rest = variances[retained:] if retained < len(rows) else np.ones(1)
    theta1, theta2 = rest.sum(), (rest**2).sum()
    return Projection(
        rows=rows,
        mean=mean,
        scale=scale,
        loadings=loadings * np.where(signs < 0, -1, 1),
        variances=variances,
        retained=retained,
        t2_limit=chi2_quantile(retained, sigmas),
        spe_limit=theta2 / theta1 * chi2_quantile(theta1**2 / theta2, sigmas),  # Box, 1954
    )


def has_turned(old: Projection, new: Projection) -> bool:
    """Whether the cosine between the old and the new first or last component is below `TURNED`."""
    cosines = np.abs((old.loadings * new.loadings).sum(axis=0))
    return bool(min(cosines[0], cosines[-1]) < TURNED)


def chi2_quantile(freedom: float, sigmas: float) -> float:
    """The χ² value as unlikely as `sigmas` normal deviates (Wilson and Hilferty, 1931).

    >>> round(chi2_quantile(10, 1.645), 1)  # Tables give 18.3 at 95 %.
    18.3
    """
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread + sigmas * math.sqrt(spread)) ** 3


def project(projection: Projection, values: Floats) -> tuple[Floats, Floats]:
    """The scores of signals, and the two rows T² and SPE (Bakdi et al., eqs. 16 to 24).

    Signals are in their own units, and the results have none. A missing variable makes all NaN.
    """
    p = projection
    return _project(values, p.rows, p.mean, p.scale, p.loadings, p.variances, p.retained)


def _matching(old: Floats, new: Floats) -> Integers:
    """For each old component the new one most like it, the closest pairs first."""
    likeness = np.abs(old.T @ new)
    order = np.empty(len(likeness), np.int64)
    for _ in order:
        before, after = divmod(int(likeness.argmax()), len(likeness))
        order[before] = after
        likeness[before, :] = likeness[:, after] = -1
    return order


@compiled
def _project(
    values: Floats,
    rows: Integers,
    mean: Floats,
    scale: Floats,
    loadings: Floats,
    variances: Floats,
    retained: int,
) -> tuple[Floats, Floats]:
    scores = np.zeros((len(rows), values.shape[1]))
    statistics = np.zeros((2, values.shape[1]))
    for column in range(values.shape[1]):
        for variable, row in enumerate(rows):
            scaled = (values[row, column] - mean[variable]) / scale[variable]
            for component in range(len(rows)):
                scores[component, column] += scaled * loadings[variable, component]
        for component in range(len(rows)):
            square = scores[component, column] ** 2
            if component < retained:
                statistics[0, column] += square / variances[component]
            else:
                statistics[1, column] += square
    return scores, statistics
