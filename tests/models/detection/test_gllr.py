import numpy as np
import pytest
from scipy.signal import lfilter

from pvsentry.models.detection import gllr

ROWS, STEP = np.arange(3), 0.01
MIXING = np.array([[1, 0, 0], [0.8, 0.6, 0], [-3, 1, 5]])


def noise(count, correlation, seed):
    white = np.random.default_rng(seed).normal(size=(3, count))
    return MIXING @ lfilter([1], [1, -correlation], white) + [[8], [400], [700]]


def fitted(correlation, b, period):
    model = gllr.fit_whitening(ROWS, noise(100_000, correlation, 0), 5, STEP, np.zeros(3))
    return model.model_copy(update={"threshold": gllr.calibrated_threshold(3, 5, b, period)})


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
@pytest.mark.parametrize(("b", "period"), [(0.5, 10_000), (3.0, 1000), (3.0, 60_000)])
def test_false_alarms_come_as_often_as_asked(b, period, correlation):
    model, count = fitted(correlation, b, period), max(80 * period, 400_000)
    statistic = gllr.GllrTest.start(3, 5).update(model, noise(count, correlation, 1), STEP, b)
    assert period / 2 < count / (statistic > model.threshold).sum() < period * 2


def test_the_statistic_is_that_of_the_papers_algorithm():
    model = fitted(0.0, 0.5, 10_000).model_copy(
        update={"coefficients": np.zeros((2, 3, 3)), "whitener": np.eye(3), "threshold": np.inf}
    )
    samples = np.random.default_rng(3).uniform(-2, 2, size=(400, 3))
    test = gllr.GllrTest.start(3, 2)
    test.level[:], test.past[:] = 0, 0
    found = test.update(model, samples.T.copy(), 0.0, 2.0)
    past, total, count, expected = np.zeros(6), 0, 0, []
    for e in samples:
        square = np.outer(e, e) - np.eye(3)
        z = [e, np.kron(past, e), np.diag(square) / np.sqrt(2), square[np.triu_indices(3, 1)]]
        total, count = total + np.concatenate(z), count + 1
        expected.append(2.0 * np.linalg.norm(total) - count * 2.0**2 / 2)
        if expected[-1] <= 0:
            total, count = 0, 0
        past = np.concatenate([e, past[:3]])
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert min(expected) <= 0


@pytest.mark.parametrize("change", ["mean", "variance", "dynamics"])
def test_a_change_is_found_within_half_a_second(change):
    model, values = fitted(0.5, 3.0, 60_000), noise(1100, 0.5, 4)
    if change == "mean":
        values[0, 1000:] += 8
    elif change == "variance":
        values[2, 1000:] += np.random.default_rng(5).normal(0, 15, 100)
    else:
        values[0, 1000:] += 2 * (-1) ** np.arange(100)
    statistic = gllr.GllrTest.start(3, 5).update(model, values, STEP, 3.0)
    assert 1000 <= np.argmax(statistic > model.threshold) < 1050


@pytest.mark.parametrize("case", gllr.TABULATED)
def test_the_tabulated_thresholds_are_the_simulated_ones(case):
    assert gllr.TABULATED[case] == pytest.approx(gllr.simulated_threshold(*case), rel=0.01)
