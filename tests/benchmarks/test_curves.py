import numpy as np
import pytest

from benchmarks import curves


def test_the_white_case_is_white_and_has_the_plants_own_noise():
    _, after = curves.meters(curves.WHITE, curves.HEALTHY, 7000)
    assert after[:, 1].std() / after[:, 1].mean() == pytest.approx(0.001, rel=0.03)
    for meter in after.T:
        assert abs(np.corrcoef(meter[:-1], meter[1:])[0, 1]) < 0.02


def test_a_ground_fault_shows_from_the_first_sample_that_is_counted():
    before, after = curves.meters(curves.WHITE, "Ground fault", 7000)
    assert before[-1, 1] == pytest.approx(5 * 54.7, rel=0.01)
    assert after[0, 1] < 0.5 * before[-1, 1]
