import itertools
import math

import numpy as np
import pytest

from pvsentry.models.advice.anfis import Anfis, fit_anfis, infer, infer_one, premise_gradient

LOW, HIGH = np.full(3, -1.0), np.full(3, 1.0)


@pytest.fixture
def unit():
    random = np.random.default_rng(0)
    return Anfis(
        low=LOW,
        high=HIGH,
        centres=np.sort(random.uniform(size=(3, 5))),
        widths=random.uniform(0.1, 0.3, (3, 5)),
        consequents=random.normal(size=(125, 4)),
    )


def test_inference_is_the_five_layers_written_out(unit):
    point = np.array([0.3, -0.7, 5.0])
    x = [0.65, 0.15, 1.0]
    total = weight = 0.0
    for rule, picks in zip(unit.consequents, itertools.product(range(5), repeat=3), strict=True):
        firing = math.prod(
            math.exp(-((x[k] - unit.centres[k, m]) ** 2) / (2 * unit.widths[k, m] ** 2))
            for k, m in enumerate(picks)
        )
        total, weight = total + firing * (rule[:3] @ x + rule[3]), weight + firing
    assert infer(unit, point[:, None])[0] == pytest.approx(total / weight)
    assert infer_one(unit, tuple(point.tolist())) == pytest.approx(total / weight)


def test_gradient_matches_finite_differences(unit):
    inputs, targets = np.split(np.random.default_rng(1).uniform(-1, 1, (4, 50)), [3])
    _, *gradients = premise_gradient(unit, inputs, targets[0])
    for name, gradient in zip(("centres", "widths"), gradients, strict=True):
        for place in np.ndindex(3, 5):
            errors = []
            for nudge in (-1e-6, 1e-6):
                moved = getattr(unit, name).copy()
                moved[place] += nudge
                outputs = infer(unit.model_copy(update={name: moved}), inputs)
                errors.append(((outputs - targets) ** 2).mean())
            assert gradient[place] == pytest.approx((errors[1] - errors[0]) / 2e-6, abs=1e-6)


def test_least_squares_gives_a_plane_exactly_also_where_there_were_no_samples():
    inputs = np.random.default_rng(2).uniform(-1, 0, (3, 200))
    fitted, _ = fit_anfis(inputs, [2, -1, 0.5] @ inputs + 3, LOW, HIGH, epochs=1)
    assert infer_one(fitted, (1.0, 1.0, 1.0)) == pytest.approx(4.5)


def test_gradient_steps_beat_least_squares_alone_on_held_out_samples():
    seen, unseen = np.random.default_rng(3).uniform(-1, 1, (2, 2, 600))

    def cliff(x):
        return np.tanh(12 * (x[0] - 0.2)) + x[1] ** 2

    alone, hybrid = (
        np.std(
            infer(fit_anfis(seen, cliff(seen), LOW[:2], HIGH[:2], epochs=n)[0], unseen)
            - cliff(unseen)
        )
        for n in (1, 30)
    )
    assert hybrid < min(alone / 2, 0.03)
