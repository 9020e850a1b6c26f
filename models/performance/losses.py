"""Books the difference between expected and delivered energy, each part of it to one cause."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.performance.intervals import Mask, Series, sum_by

Loss = Literal[
    "outage",
    "partial_faults",
    "below_peers",
    "snow",
    "soiling",
    "shade",
    "curtailment",
    "clipping",
    "unexplained",
]
LOSSES: tuple[Loss, ...] = get_args(Loss)
SUDDEN: tuple[Loss, ...] = ("curtailment", "snow", "outage", "clipping", "partial_faults", "shade")
"""Where two of these hold at once, the earlier takes the loss."""

_BY_CAUSE: dict[str, Loss | None] = {
    "snow": "snow",
    "soiling": "soiling",
    "shade": "shade",
    "below_peers": "below_peers",
    "held_back": "curtailment",
    "no_data": None,
    "bad_data": None,
}
_BY_KIND: dict[str, Loss | None] = {"outage": "outage", "shading": "shade", "sensor_fault": None}


def loss_of(kind: str, cause: str | None) -> Loss | None:
    """Where an incident's loss is booked. None if it is about the data, and not the plant."""
    if cause is not None and cause in _BY_CAUSE:
        return _BY_CAUSE[cause]
    return _BY_KIND.get(kind, "partial_faults")


def book(
    actual: Series,
    expected: Series,
    slow: Mapping[Loss, Series],
    reasons: Mapping[Loss, Mask],
    days: NDArray[np.intp],
) -> dict[Loss, Series]:
    """Each day's losses, from energies for each interval. `days` numbers the intervals' days.

    `expected` is what the unit would give as it is, and `slow` what weakness and dirt take before
    that. So a stop of a soiled array is not counted twice. Scatter cancels within a day. A day's
    gain is no loss of any cause, so it goes to the unexplained rest.
    """

    def daily(energy: Series) -> Series:
        return sum_by(days, energy)

    short = expected - actual
    losses: dict[Loss, Series] = {name: daily(np.zeros(len(days))) for name in LOSSES}
    losses["unexplained"] = daily(short)
    for name in SUDDEN:
        if name in reasons:
            losses[name] = np.maximum(daily(np.where(reasons[name], short, 0)), 0)
            losses["unexplained"] -= losses[name]
            short = np.where(reasons[name], 0, short)
    for name, energy in slow.items():
        losses[name] += daily(energy)
    return losses
