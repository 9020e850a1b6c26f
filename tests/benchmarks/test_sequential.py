import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.rivals import sequential
from benchmarks.rivals.sequential import Passages


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def since_restart(statistic, index):
    """The samples that a test which restarts at zero has summed at `index`."""
    return slice(np.flatnonzero(np.append(0, statistic[:index]) <= 0)[-1], index + 1)


@pytest.mark.parametrize("meters", [1, 2])
def test_gllr_is_eq_19_with_the_pseudo_inverse_of_the_information(meters):
    order, b, white = 2, 2.5, noise(60, meters)
    padded, identity = np.vstack([np.zeros((order, meters)), white]), np.eye(meters)
    scores = np.array(
        [
            [*y, *np.kron(padded[i : i + order].ravel(), y), *(np.outer(y, y) - identity).ravel()]
            for i, y in enumerate(white)
        ]
    )
    swap = np.einsum("il,jk->ijkl", identity, identity).reshape(meters**2, -1)
    information = np.eye(scores.shape[1])
    information[-(meters**2) :, -(meters**2) :] += swap
    statistic = sequential.gllr(white, order, b)
    assert 5 < (statistic <= 0).sum() < 55
    for index, found in enumerate(statistic):
        run = scores[since_restart(statistic, index)]
        norm = np.sqrt(run.sum(axis=0) @ np.linalg.pinv(information) @ run.sum(axis=0))
        assert found == pytest.approx(b * norm - len(run) * b**2 / 2)


def test_per_meter_gllr_adds_what_each_meter_has_above_zero():
    # At the first sample ‖z‖² is y² + (y² − 1)² / 2: 8.5 for 2, 1 for 1, and 0.5 for 0.
    (found,) = sequential.per_meter_gllr(np.array([[2.0, 1.0, 0.0]]), 2, 1.5)
    assert found == pytest.approx(1.5 * (8.5**0.5 + 1) - 1.5**2)


def test_weighted_cusum_is_the_integral_over_its_prior():
    values, spread = noise(30) + np.repeat([0, 1], 15), 0.7
    statistic, shifts = sequential.weighted_cusum(values, spread), np.linspace(-8, 8, 4001)
    for index, found in enumerate(statistic):
        run = values[since_restart(statistic, index), None]
        ratios = np.exp((stats.norm.logpdf(run, shifts) - stats.norm.logpdf(run)).sum(axis=0))
        mean = integrate.trapezoid(ratios * stats.norm.pdf(shifts, scale=spread), shifts)
        assert found == pytest.approx(np.log(mean))


@pytest.mark.parametrize(("shift", "samples", "tabled"), [(0, 1500, 168), (1, 60, 8.38)])
def test_sprt_has_the_tabled_run_lengths_of_a_two_sided_cusum(shift, samples, tabled):
    """The classic design with k = 0.5 and h = 4."""
    passages = Passages()
    for run in noise(1500, samples):
        passages.add(sequential.sprt(run + shift, 1.0))
    assert passages.mean_length(4) == pytest.approx(tabled, rel=0.06)


def test_the_deviation_test_takes_its_reference_from_the_window_before():
    found = sequential.deviation(np.array([8.0, 10, 9, 20, 15, 16, 4]), 2)
    assert found == pytest.approx([0.1, 1, 0.25, 0.2, 0.75])


def test_passages_count_the_alarms_own_sample_and_all_of_a_quiet_run():
    passages = Passages()
    for run in ([1.0, 0, 3, 2], [0.0, 0, 1, 1, 0]):
        passages.add(np.array(run))
    assert [passages.mean_length(h) for h in (-1, 0.5, 1, 3)] == [1, 2, 8, np.inf]


def test_the_threshold_for_independent_samples_is_their_quantile():
    passages = Passages()
    for run in noise(600, 150):  # Runs so short that a fifth hold no alarm.
        passages.add(run)
    assert passages.threshold_for(100) == pytest.approx(stats.norm.isf(0.01), abs=0.05)
