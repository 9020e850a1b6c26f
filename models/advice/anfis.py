"""A first-order Sugeno ANFIS with Gaussian memberships and hybrid learning (Jang, 1993).

Inputs have a row for each input and a column for each sample. There is a rule for each
combination of memberships.
"""

import math

import numpy as np

from pvsentry.models.compiled import compiled
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import Event

FIRST_STEP = 0.02
"""The length of the first gradient step, with each input's range as its unit."""


class Anfis(Event):
    low: Floats
    high: Floats
    """Inputs are held within these, as no rule was learned beyond them, and scaled to 0 to 1."""
    centres: Floats
    widths: Floats
    """A row for each input, and a column for each of its memberships."""
    consequents: Floats
    """A row for each rule: a weight for each input, then a constant."""


def infer(unit: Anfis, inputs: Floats) -> Floats:
    """The output for each sample of `inputs`, in the unit of the targets that it was fitted to.

    It is the rules' linear outputs, weighted by their normalised strengths (Jang, 1993).
    """
    scaled = _scaled(inputs, unit.low, unit.high)
    strengths = _strengths(scaled, unit.centres, unit.widths)
    return (strengths * (unit.consequents @ _with_constant(scaled))).sum(axis=0)


def infer_one(unit: Anfis, inputs: tuple[float, ...]) -> float:
    """As `infer` on one sample, but quicker."""
    return _infer_one(inputs, unit.low, unit.high, unit.centres, unit.widths, unit.consequents)


@compiled
def _infer_one(
    inputs: tuple[float, ...],
    low: Floats,
    high: Floats,
    centres: Floats,
    widths: Floats,
    consequents: Floats,
) -> float:
    count, memberships = centres.shape
    scaled, grades, strengths = np.empty(count), np.empty(memberships), np.empty(len(consequents))
    strengths[0], rules = 1.0, 1
    for k in range(count):
        scaled[k] = min(max((inputs[k] - low[k]) / (high[k] - low[k]), 0.0), 1.0)
        least = math.inf
        for m in range(memberships):
            grades[m] = ((scaled[k] - centres[k, m]) / widths[k, m]) ** 2 / 2
            least = min(least, grades[m])
        for m in range(memberships):
            grades[m] = math.exp(least - grades[m])
        for rule in range(rules - 1, -1, -1):
            strength = strengths[rule]
            for m in range(memberships):
                strengths[rule * memberships + m] = strength * grades[m]
        rules *= memberships
    total = weight = 0.0
    for rule in range(rules):
        answer = consequents[rule, count]
        for k in range(count):
            answer += consequents[rule, k] * scaled[k]
        total, weight = total + strengths[rule] * answer, weight + strengths[rule]
    return total / weight


def fit_anfis(
    inputs: Floats,
    targets: Floats,
    low: Floats,
    high: Floats,
    memberships: int = 5,
    epochs: int = 100,
    ridge: float = 1e-6,
) -> tuple[Anfis, list[float]]:
    """The best unit, and each epoch's RMS error.

    An epoch solves for the consequents by least squares, then moves the memberships down the
    error's gradient. The step grows by 1.1 when the error fell, and shrinks by 0.9 when it did not.
    `ridge` draws each rule to the best plane, which is what a rule with no samples then gives.
    """
    scaled = _scaled(inputs, low, high)
    regressors = _with_constant(scaled)
    plane = np.linalg.lstsq(regressors.T, targets)[0]
    centres = np.tile(np.linspace(0, 1, memberships), (len(scaled), 1))
    widths = np.full_like(centres, 0.4 / (memberships - 1))
    narrowest, step = widths[0, 0] / 4, FIRST_STEP
    errors: list[float] = []
    for _ in range(epochs):
        strengths = _strengths(scaled, centres, widths)
        design = (strengths[:, None] * regressors).reshape(-1, len(targets))
        normal = design @ design.T + ridge * len(targets) * np.eye(len(design))
        solved = np.linalg.solve(normal, design @ (targets - plane @ regressors))
        consequents = plane + solved.reshape(len(strengths), -1)
        unit = Anfis(low=low, high=high, centres=centres, widths=widths, consequents=consequents)
        error, by_centre, by_width = premise_gradient(unit, inputs, targets)
        if not errors or error**0.5 < min(errors):
            best = unit
        if errors:
            step *= 1.1 if error**0.5 < errors[-1] else 0.9
        errors.append(error**0.5)
        length = np.sqrt((by_centre**2 + by_width**2).sum()) + 1e-300
        centres = centres - step * by_centre / length
        widths = np.maximum(widths - step * by_width / length, narrowest)
    return best, errors


def premise_gradient(unit: Anfis, inputs: Floats, targets: Floats) -> tuple[float, Floats, Floats]:
    """The mean squared error, and its derivatives by the centres and by the widths."""
    scaled = _scaled(inputs, unit.low, unit.high)
    strengths = _strengths(scaled, unit.centres, unit.widths)
    answers = unit.consequents @ _with_constant(scaled)
    outputs = (strengths * answers).sum(axis=0)
    misses = outputs - targets
    count, memberships = unit.centres.shape
    by_log_strength = 2 * misses / len(misses) * strengths * (answers - outputs)
    grid = by_log_strength.reshape(*(memberships,) * count, -1)
    by_log_grade = np.array(
        [grid.sum(axis=tuple(k for k in range(count) if k != own)) for own in range(count)]
    )
    away = (scaled[:, None] - unit.centres[..., None]) / unit.widths[..., None]
    by_centre, by_width = ((by_log_grade * away**k).sum(axis=2) / unit.widths for k in (1, 2))
    return float((misses**2).mean()), by_centre, by_width


def _scaled(inputs: Floats, low: Floats, high: Floats) -> Floats:
    return ((inputs - low[:, None]) / (high - low)[:, None]).clip(0, 1)


def _with_constant(scaled: Floats) -> Floats:
    return np.concatenate((scaled, np.ones((1, scaled.shape[1]))))


def _strengths(scaled: Floats, centres: Floats, widths: Floats) -> Floats:
    """Each rule's share of the firing. On a full grid, each input can be normalised alone."""
    exponents = ((scaled[:, None] - centres[..., None]) / widths[..., None]) ** 2 / 2
    grades = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    grades /= grades.sum(axis=1, keepdims=True)
    strengths = grades[0]
    for grade in grades[1:]:
        strengths = (strengths[:, None] * grade).reshape(-1, scaled.shape[1])
    return strengths
