import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import PCA

from pvsentry.models.detection import pca

ROWS, NONE = np.arange(5), np.zeros(5)


def correlated(count, seed):
    mixing = np.random.default_rng(0).normal(size=(5, 5)) * [3, 2, 0.5, 0.3, 0.1]
    return (
        mixing @ np.random.default_rng(seed).normal(size=(5, count)) * [[1], [10], [100], [1], [5]]
        + 50
    )


def test_scores_and_statistics_match_scikit_learn():
    data, later = correlated(2000, 1), correlated(50, 2)
    projection = pca.fit_projection(ROWS, data, NONE, 3.0)
    scores, (t2, spe) = pca.project(projection, later)
    mean, scale = data.mean(axis=1), data.std(axis=1, ddof=1)
    scaled = (later.T - mean) / scale
    theirs = PCA().fit((data.T - mean) / scale)
    np.testing.assert_allclose(np.abs(scores.T), np.abs(theirs.transform(scaled)), atol=1e-8)
    reduced = PCA(pca.RETAINED_VARIANCE, whiten=True).fit((data.T - mean) / scale)
    np.testing.assert_allclose(t2, (reduced.transform(scaled) ** 2).sum(axis=1))
    rebuilt = reduced.inverse_transform(reduced.transform(scaled))
    np.testing.assert_allclose(spe, ((scaled - rebuilt) ** 2).sum(axis=1))


def test_the_limits_pass_one_healthy_sample_in_a_hundred():
    projection = pca.fit_projection(ROWS, correlated(20_000, 1), NONE, stats.norm.isf(0.01))
    _, (t2, spe) = pca.project(projection, correlated(100_000, 2))
    assert (t2 > projection.t2_limit).mean() == pytest.approx(0.01, rel=0.3)
    assert (spe > projection.spe_limit).mean() == pytest.approx(0.01, rel=0.3)


def test_components_keep_their_order_and_signs():
    old = pca.fit_projection(ROWS, correlated(2000, 1), NONE, 3.0)
    like = old.loadings[:, [1, 0, 2, 3, 4]] * [1, -1, -1, 1, -1]
    new = pca.fit_projection(ROWS, correlated(2000, 2), NONE, 3.0, like)
    assert ((new.loadings * like).sum(axis=0) > 0.95).all()
    assert not pca.has_turned(old.model_copy(update={"loadings": like}), new)
    assert pca.has_turned(old, new)
