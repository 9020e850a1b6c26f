"""Trains a classifier on a user's labelled windows, beside the simulated ones or alone."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from pvsentry.models.diagnosis.features import encode, measure, profile
from pvsentry.models.diagnosis.fitting import Examples, fit
from pvsentry.models.diagnosis.network import distances
from pvsentry.models.diagnosis.rules import RULES
from pvsentry.schemas.classifier import Classifier, Method
from pvsentry.schemas.errors import InputError
from pvsentry.training.recorded import LabelledFault
from pvsentry.training.stock import read_stock

WEIGHT = 20
"""A recorded window counts as this many simulated ones."""
MOST_COPIES, NOISE = 15_000, 0.03
OVERRULED = 0.2
"""Simulated faults this near a recorded one of another kind are left out."""


def teach(
    recordings: Sequence[Sequence[LabelledFault]], method: Method, version: int, alone: bool
) -> Classifier:
    looks = [
        (measure(window), case.onset.kind, number)
        for number, cases in enumerate(recordings)
        for case in cases
        for window in case.looks
    ]
    kinds = {kind for _, kind, _ in looks}
    if not kinds - {"unknown"}:
        raise InputError("No recording holds a labelled fault with a healthy start. Add one.")
    own = Examples(
        np.array([encode(measures) for measures, _, _ in looks]),
        np.array([kind for _, kind, _ in looks]),
        np.array([number for _, _, number in looks]),
    )
    if alone and (len(kinds) < 2 or len(np.unique(own.features, axis=0)) < 4):
        raise InputError("--alone needs two kinds of fault, or one and a healthy recording.")
    rules = [
        name
        for name, rule in RULES.items()
        if not any(rule.contradicts(measures, kind) for measures, kind, _ in looks)
    ]
    with threadpool_limits(1):
        return fit(_varied(own) if alone else _with_stock(own), method, version, rules, own)


def _varied(own: Examples) -> Examples:
    """Noisy copies, so that a few recordings' own noise is not taken for a sign of their kind."""
    copies = max(1, min(WEIGHT, MOST_COPIES // len(own.kinds)))
    many = own[np.repeat(np.arange(len(own.kinds)), copies)]
    noise = np.random.default_rng(0).normal(0, NOISE, many.features.shape)
    return Examples(many.features + noise, many.kinds, many.recordings)


def _with_stock(own: Examples) -> Examples:
    stock, faults = read_stock(), own[own.kinds != "unknown"]
    kept = np.ones(len(stock.kinds), bool)
    profiles = profile(stock.features)
    for x, kind in zip(profile(faults.features), faults.kinds, strict=True):
        kept &= np.isin(stock.kinds, (kind, "unknown")) | (distances(profiles, x) > OVERRULED)
    stock, own = stock[kept], _varied(own)
    return Examples(
        np.vstack((stock.features, own.features)),
        np.append(stock.kinds, own.kinds),
        np.append(stock.recordings, own.recordings + stock.recordings.max() + 1),
    )
