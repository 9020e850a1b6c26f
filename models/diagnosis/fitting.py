"""Trains the three classifiers with scikit-learn, and writes each out as plain layers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from pvsentry.models.detection.kica import fit_kica
from pvsentry.models.diagnosis.features import FEATURES, profile
from pvsentry.models.diagnosis.network import distances, forward, probabilities
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.classifier import Classifier, Layer, Method
from pvsentry.schemas.kinds import Kind

NETWORKS, HIDDEN, EPOCHS = 3, 64, 100
STRETCH = 3
"""Features are scaled up, so that the tanh units can bend within their range."""
MOST_SVM_WINDOWS = 6000
EXAMPLES_OF_A_KIND, CLOSE_ENOUGH = 500, 0.08
LEAST_REACH, MOST_REACH = 0.24, 0.6
REACHED = 0.97
"""The share of a kind's windows that lie within reach of another recording's example."""


@dataclass(frozen=True)
class Examples:
    features: Floats
    """A row for each window."""
    kinds: np.ndarray
    recordings: Integers
    """The windows of one recording are never split between training and validation."""

    def __getitem__(self, chosen: np.ndarray) -> "Examples":
        return Examples(self.features[chosen], self.kinds[chosen], self.recordings[chosen])


def fit(
    examples: Examples,
    method: Method,
    version: int,
    rules: Sequence[str],
    familiar: Examples | None = None,
) -> Classifier:
    """Windows like the `familiar` ones are sure not to be taken for something never seen."""
    kinds: list[Kind] = sorted(set(examples.kinds.tolist()))
    targets = np.searchsorted(kinds, examples.kinds)
    layers = _METHODS[method](examples.features, targets, examples.recordings)
    kept, reach = zip(
        *(_cover(examples[targets == index]) for index in range(len(kinds))), strict=True
    )
    if familiar:
        kept = tuple(
            np.unique(np.vstack((part, profile(familiar[familiar.kinds == kind].features))), axis=0)
            for kind, part in zip(kinds, kept, strict=True)
        )
    return Classifier(
        version=version,
        method=method,
        features=FEATURES,
        kinds=tuple(kinds),
        layers=tuple(layers),
        examples=np.vstack(kept),
        example_kinds=np.repeat(np.arange(len(kinds)), [len(part) for part in kept]),
        reach=np.array(reach),
        rules=tuple(rules),
    )


def _cover(examples: Examples) -> tuple[Floats, float]:
    """Examples that cover one kind, each the farthest from those before it, and their reach."""
    x, chosen = profile(examples.features), [0]
    away = [distances(x, x[0])]
    nearest = away[0]
    while len(chosen) < EXAMPLES_OF_A_KIND and nearest.max() > CLOSE_ENOUGH:
        chosen.append(int(nearest.argmax()))
        away.append(distances(x, x[chosen[-1]]))
        nearest = np.minimum(nearest, away[-1])
    apart = examples.recordings[chosen, None] != examples.recordings
    reach = np.quantile(np.where(apart, away, MOST_REACH).min(axis=0), REACHED)
    return x[chosen], float(np.clip(reach, LEAST_REACH, MOST_REACH))


def _mlp(x: Floats, targets: Integers, recordings: Integers) -> list[Layer]:
    """The mean log odds of a few networks, which is itself one wider tanh layer."""
    epochs = max(EPOCHS, 400_000 // max(len(x), 200))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        networks = [
            MLPClassifier(
                (HIDDEN,),
                activation="tanh",
                alpha=0.01,
                learning_rate_init=0.005,
                max_iter=epochs,
                random_state=seed,
            ).fit(STRETCH * x.astype(np.float32), targets)
            for seed in range(NETWORKS)
        ]
    hidden = Layer(
        activation="tanh",
        weights=STRETCH * np.hstack([network.coefs_[0] for network in networks]),
        bias=np.hstack([network.intercepts_[0] for network in networks]),
    )
    weights = np.vstack([network.coefs_[1] for network in networks]) / NETWORKS
    bias = np.mean([network.intercepts_[1] for network in networks], axis=0)
    if len(bias) == 1:  # Two kinds share one output.
        weights, bias = np.hstack((0 * weights, weights)), np.append(0.0, bias)
    return [hidden, _linear(weights, bias)]


def _pca_svm(x: Floats, targets: Integers, recordings: Integers) -> list[Layer]:
    pca = PCA(0.99, svd_solver="full").fit(x)
    front = [_linear(pca.components_.T, -pca.components_ @ pca.mean_)]
    return front + _svm(forward(front, x), targets, recordings)


def _kica_svm(x: Floats, targets: Integers, recordings: Integers) -> list[Layer]:
    # The paper's width was for seven variables.
    width = 20 * x.shape[1] / 7
    kica = fit_kica(x.T, landmarks=300, components=40, most_scores=40, width=width, iterations=30)
    found, marks = len(kica.overlap), kica.landmarks.shape[1]
    front = [
        _linear(np.diag(1 / kica.scale), -kica.mean / kica.scale),
        Layer(activation="rbf", weights=kica.landmarks, bias=np.full(marks, 1 / width)),
        _linear(kica.weights[:found].T, kica.offsets[:found]),
    ]
    return front + _svm(forward(front, x), targets, recordings)


def _svm(x: Floats, targets: Integers, recordings: Integers) -> list[Layer]:
    """One against one, with C and γ chosen by three-fold cross-validation over recordings."""
    shuffled = np.random.default_rng(0).permutation(len(x))
    # A window of each kind first, so that thinning loses no kind.
    firsts = np.unique(targets, return_index=True)[1]
    chosen = np.union1d(firsts, shuffled[:MOST_SVM_WINDOWS])
    x, targets, folds = x[chosen], targets[chosen], recordings[chosen] % 3
    usual = 1 / x.var(axis=0).sum()
    splits = [
        (folds != fold, folds == fold)
        for fold in np.unique(folds)
        if len(set(targets[folds != fold])) == len(firsts)
    ]

    def trial(c: float, gamma: float) -> tuple[float, float, float, float]:
        fitted = [(SVC(C=c, gamma=gamma).fit(x[used], targets[used]), out) for used, out in splits]
        losses = {
            slope: sum(_loss(svm_layers(svm, slope), x[out], targets[out]) for svm, out in fitted)
            for slope in (2.0, 1.0, 4.0)
        }
        slope = min(losses, key=losses.__getitem__)
        return losses[slope], c, gamma, slope

    trials = [trial(c, share * usual) for c, share in product((10.0, 100.0), (0.5, 2.0))]
    _, c, gamma, slope = min(trials)
    return svm_layers(SVC(C=c, gamma=gamma).fit(x, targets), slope)


def _loss(layers: list[Layer], x: Floats, targets: Integers) -> float:
    return -np.log(probabilities(layers, x)[np.arange(len(x)), targets] + 1e-6).sum()


def svm_layers(svm: Any, slope: float) -> list[Layer]:
    """A kind's odds are the product of its chances against each other kind."""
    kinds = len(svm.classes_)
    owner = np.repeat(np.arange(kinds), svm.n_support_)
    pairs = list(combinations(range(kinds), 2))
    duals = [
        svm.dual_coef_[j - 1] * (owner == i) + svm.dual_coef_[i] * (owner == j) for i, j in pairs
    ]
    slope *= -1 if kinds == 2 else 1  # scikit-learn turns the sign of a lone pair.
    winners = [i for i, _ in pairs] + [j for _, j in pairs]
    both_ways = np.hstack((np.eye(len(pairs)), -np.eye(len(pairs)))) * slope
    return [
        Layer(
            activation="rbf", weights=svm.support_vectors_.T, bias=np.full(len(owner), svm.gamma)
        ),
        _linear(np.array(duals).T, svm.intercept_),
        Layer(activation="log_sigmoid", weights=both_ways, bias=np.zeros(len(winners))),
        _linear(np.eye(kinds)[winners], np.zeros(kinds)),
    ]


def _linear(weights: Floats, bias: Floats) -> Layer:
    return Layer(activation="linear", weights=weights, bias=bias)


_METHODS: dict[Method, Callable[[Floats, Integers, Integers], list[Layer]]] = {
    "mlp": _mlp,
    "pca-svm": _pca_svm,
    "kica-svm": _kica_svm,
}
