"""Runs a trained classifier, in NumPy alone."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pvsentry.models.diagnosis.features import has_passed, profile
from pvsentry.schemas.arrays import Floats, Singles
from pvsentry.schemas.classifier import Classifier, Layer
from pvsentry.schemas.kinds import COMPONENT_OF, Component, Kind

SURE_OF_KIND, SURE_OF_COMPONENT = 0.6, 0.7
SURE_OF_HEALTH, MAYBE_HEALTHY = 0.75, 0.25
"""The share that "no fault" needs to stand: if the levels have moved, and if they have not."""
COMPONENT_REACH = 2.0
"""A window within this many of a kind's reaches may still be given that kind's component."""
MOST_CONFIDENCE = 0.99
"""Certainty is left to an operator's label."""


class Answer(NamedTuple):
    kind: Kind
    component: Component | None
    confidence: float


NO_ANSWER = Answer("unknown", None, 0.0)


def forward(layers: Iterable[Layer], x: Floats) -> Floats:
    """`x` is one window's features, or has a row for each window."""
    for layer in layers:
        weights, bias = layer.weights, layer.bias
        if layer.activation == "rbf":
            squares = np.einsum("ij,ij->j", weights, weights) - 2 * (x @ weights)
            x = np.exp(-bias * (squares + (x * x).sum(axis=-1, keepdims=True)))
            continue
        x = x @ weights + bias
        if layer.activation == "tanh":
            x = np.tanh(x)
        elif layer.activation == "log_sigmoid":
            x = -np.logaddexp(0, -x)
    return x


def probabilities(layers: Iterable[Layer], x: Floats) -> Floats:
    """The softmax of the last layer: each kind's probability, from 0 to 1."""
    odds = forward(layers, x)
    odds = np.exp(odds - odds.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def distances(examples: Floats | Singles, x: Floats) -> Floats:
    """From the profile `x` to each of the profiles `examples`."""
    away = examples - x.astype(examples.dtype)
    return np.sqrt(np.einsum("ij,ij->i", away, away))


def classify(model: Classifier, x: Floats) -> Answer:
    """The likeliest kind, unless another is nearly as likely or the window is like none of it."""
    shares = probabilities(model.layers, x).tolist()
    if "unknown" in model.kinds:
        index = model.kinds.index("unknown")
        healthy, shares[index] = shares[index], 0.0
        if healthy > (MAYBE_HEALTHY if has_passed(x) else SURE_OF_HEALTH):
            return NO_ANSWER
        shares = [share / (1 - healthy) for share in shares]
    best = shares.index(max(shares))
    kind = model.kinds[best]
    nearest = distances(model.examples[model.example_kinds == best], profile(x)).min()
    component, reach = COMPONENT_OF[kind], model.reach[best]
    if shares[best] >= SURE_OF_KIND and nearest <= reach:
        return Answer(kind, component, min(round(shares[best], 2), MOST_CONFIDENCE))
    together = zip(model.kinds, shares, strict=True)
    share = sum(share for other, share in together if COMPONENT_OF.get(other) == component)
    if share >= SURE_OF_COMPONENT and nearest <= COMPONENT_REACH * reach:
        return Answer("unknown", component, min(round(share, 2), MOST_CONFIDENCE))
    return NO_ANSWER
