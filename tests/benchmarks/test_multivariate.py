import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import PCA

from benchmarks.rivals import multivariate

STEP = 0.01


def correlated(length, seed):
    """Seven variables with two common causes."""
    mixing = np.random.default_rng(0).standard_normal((2, 7))
    random = np.random.default_rng([1, seed])
    return 50 + random.standard_normal((length, 2)) @ mixing + random.normal(0, 0.4, (length, 7))


def test_pca_statistics_are_those_of_scikit_learn():
    baseline, later = correlated(500, 1), correlated(50, 2)
    scaled = (later - baseline.mean(axis=0)) / baseline.std(axis=0, ddof=1)
    library = PCA(0.7, whiten=True, svd_solver="full").fit(stats.zscore(baseline, ddof=1))
    scores = library.transform(scaled)
    expected = [(scores**2).sum(1), ((scaled - library.inverse_transform(scores)) ** 2).sum(1)]
    limits = expected / multivariate.pca(baseline, later, STEP)
    assert limits == pytest.approx(np.repeat(limits[:, :1], 50, axis=1))


def test_each_pca_limit_is_passed_by_one_gaussian_sample_in_a_hundred():
    shares = multivariate.pca(correlated(20_000, 1), correlated(100_000, 2), STEP)
    assert (shares > 1).mean(axis=1) == pytest.approx([0.01, 0.01], abs=0.0025)


def test_the_gaussian_kld_is_the_mean_log_ratio_of_the_two_densities():
    reference, samples = correlated(300, 1), 1.01 * correlated(60, 2)
    divergences = multivariate.gaussian_divergences(reference, samples, 40)
    assert len(divergences) == 21
    usual, window = (
        stats.multivariate_normal(part.mean(axis=0), np.cov(part.T))
        for part in (reference, samples[-40:])
    )
    draws = usual.rvs(200_000, random_state=0)
    ratio = usual.logpdf(draws) - window.logpdf(draws)
    assert divergences[-1] == pytest.approx(ratio.mean(), rel=0.01)


@pytest.mark.parametrize(
    "monitor", [multivariate.pca, multivariate.gaussian_kld, multivariate.half_space_trees]
)
def test_a_monitor_sees_a_step_and_nothing_ahead_of_its_sample(monitor):
    baseline, later = correlated(460, 1), correlated(200, 2)
    baseline[:, 6] = later[:, 6] = 50  # A constant variable divides nothing by zero.
    faulty = later.copy()
    faulty[100:, :3] += 10
    healthy, found = (np.atleast_2d(monitor(baseline, part, STEP)) for part in (later, faulty))
    assert found.shape[1] == 200
    assert found[:, :100] == pytest.approx(healthy[:, :100])
    assert found[:, 100].max() > healthy[:, 100].max()
    assert found[:, 100:130].max() > 2 * healthy.max()
