import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvsentry.models.detection.kld import SlidingKld, kl_divergence, reference_density


def test_the_direct_sum_matches_scipy():
    random = np.random.default_rng(0)
    samples, window = random.gamma(4, size=3300), random.gamma(4, 1.2, size=1100) - 0.3
    reference = reference_density(samples, 100)
    grid = reference.first + reference.spacing * np.arange(100)
    p, q = (
        stats.gaussian_kde(x, reference.bandwidth / x.std(ddof=1))(grid) for x in (samples, window)
    )
    np.testing.assert_allclose(reference.values, p, atol=1e-12)
    expected = np.sum(p * np.log(p / q)) * reference.spacing
    assert kl_divergence(reference, window) == pytest.approx(expected, rel=0.01)


def test_a_shifted_gaussian_gives_the_closed_form():
    samples = stats.norm.ppf(np.linspace(0, 1, 20_002)[1:-1])
    reference = reference_density(samples, 100)
    expected = 0.5**2 / (2 * (1 + reference.bandwidth**2))
    assert kl_divergence(reference, samples + 0.5) == pytest.approx(expected, rel=0.01)


@given(st.integers(0, 1000), st.floats(-12, 12), st.floats(0.05, 4), st.sampled_from([0.0, 1.5]))
def test_the_incremental_sum_matches_the_direct_one(seed, shift, spread, bandwidth):
    random = np.random.default_rng(seed)
    reference = reference_density(random.normal(size=3300), 100, bandwidth)
    samples = random.normal(shift, spread, 2500)
    found = SlidingKld.start(reference, 1100).update(reference, samples)
    assert np.isnan(found[:1099]).all()
    assert found[-1] == pytest.approx(kl_divergence(reference, samples[-1100:]), rel=0.01)


def test_it_does_not_drift_in_a_hundred_million_samples():
    random = np.random.default_rng(1)
    reference = reference_density(random.normal(size=3300), 100)
    sliding, samples = SlidingKld.start(reference, 1100), random.normal(size=10**6)
    for block in range(100):
        shifted = samples + (99 - block) / 50
        found = sliding.update(reference, shifted, every=10**6)
    assert sliding.seen == 10**8
    assert found[-1] == pytest.approx(kl_divergence(reference, shifted[-1100:]), rel=0.01)


def test_samples_off_the_grid_count_and_nan_does_not():
    samples = np.random.default_rng(2).normal(size=2000)
    reference = reference_density(samples, 100)
    window = np.concatenate([samples, np.full(50, np.nan), np.full(2000, 1e300)])
    found = SlidingKld.start(reference, 4000).update(reference, window)[-1]
    assert found == pytest.approx(np.log(2), rel=0.001)
