"""A trained fault classifier, as `pvsentry train` writes it."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvsentry.schemas.arrays import Integers, Singles
from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Kind

Method = Literal["mlp", "pca-svm", "kica-svm"]


class Layer(Event):
    """`activation(x @ weights + bias)`, or for `rbf`, `exp(-bias · |x - column of weights|²)`."""

    activation: Literal["linear", "tanh", "log_sigmoid", "rbf"]
    weights: Singles
    bias: Singles


class Classifier(Event, wire="Classifier"):
    """Each of the three methods is a stack of layers from features to the kinds' log odds."""

    version: int = Field(ge=1, le=10**9)
    method: Method
    features: tuple[str, ...]
    kinds: tuple[Kind, ...]
    """`unknown` stands for windows with no fault."""
    layers: tuple[Layer, ...]
    examples: Singles
    """The profiles of some training windows, a row each. They tell what is like nothing seen."""
    example_kinds: Integers
    reach: Singles
    """For each kind, how far from its nearest example a window of that kind may lie."""
    rules: tuple[str, ...]
    """The physical rules that no labelled recording has contradicted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        width = len(self.features)
        if self.examples.ndim != 2 or self.example_kinds.shape != self.examples.shape[:1]:
            raise ValueError("the examples do not match their kinds")
        for layer in self.layers:
            if layer.bias.ndim != 1 or layer.weights.shape != (width, len(layer.bias)):
                raise ValueError("the layers do not fit one another")
            width = len(layer.bias)
        if width != len(self.kinds) or self.reach.shape != (width,):
            raise ValueError("the last layer does not match the kinds")
        if width < 2 or set(self.example_kinds.tolist()) != set(range(width)):
            raise ValueError("there must be two kinds or more, each with examples")
        parts = [part for layer in self.layers for part in (layer.weights, layer.bias)]
        if not all(np.isfinite(part).all() for part in (*parts, self.examples, self.reach)):
            raise ValueError("it holds numbers that are not finite")
        return self
