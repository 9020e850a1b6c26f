"""The normal-behaviour model, deviation signals and root cause (Sobahi et al., eqs. 1 to 9)."""

from dataclasses import dataclass

import numpy as np

from pvsentry.models.diagnosis.window import ROWS, Window, wander
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.diagnosis import Change
from pvsentry.schemas.signals import ROW, SIGNAL_UNITS, SIGNALS, rows

CAUSES = rows("irradiance", "t_module", "v_mag", "i_pv", "v_pv", "i_mag")
"""Each signal is predicted from those before it here, so that an effect never excuses its cause."""
LEAST_CORRELATION = 0.4
MOST_CHANGES = 6
_CENTRES = np.array([0.2, 0.5, 0.8])
_RIDGE = 0.003
_POWERS = rows("p_ac", "q_ac")
_LISTED = [row for row in range(ROWS) if SIGNALS[row] not in ("irradiance", "t_module")]
_SIZED_BY = {"i_offset": "i_mag", "i_zero": "i_mag", "i_negative": "i_mag", "q_ac": "p_ac"}
_SIZED_BY |= {"v_negative": "v_mag", "v_dc_ripple": "v_dc"}
_SIZES = [
    ROW[next((size for part, size in _SIZED_BY.items() if name.startswith(part)), name)]
    for name in SIGNALS[:ROWS]
]


def pearson(inputs: Floats, target: Floats) -> Floats:
    """The correlation of each row with `target` (Sobahi et al., eq. 2), from -1 to 1.

    It is 0 for a constant or absent row.

    >>> pearson(np.array([[3.0, 2, 1], [5, 5, 5]]), np.array([1.0, 2, 3])).tolist()
    [-1.0, 0.0]
    """
    x, y = inputs - inputs.mean(axis=1, keepdims=True), target - target.mean()
    norms = np.sqrt((x * x).sum(axis=1) * (y @ y))
    varies = (np.ptp(inputs, axis=1) > 0) & (np.ptp(target) > 0)
    return np.divide(x @ y, norms, out=np.zeros(len(x)), where=varies)


@dataclass(frozen=True)
class NormalModel:
    """One signal as a network of others: a tanh layer and a linear output (eqs. 3 to 6).

    The hidden units are fixed, three across each input's range. The output is then a least-squares
    fit, which is quick enough to make for each fault from the unit's own last seconds of health.
    """

    inputs: Integers
    low: Floats
    span: Floats
    weights: Floats
    bias: float

    @classmethod
    def fit(cls, healthy: Floats, target: int) -> "NormalModel":
        causes = np.array(CAUSES[: CAUSES.index(target)] if target in CAUSES else CAUSES, np.int64)
        inputs = causes[np.abs(pearson(healthy[causes], healthy[target])) > LEAST_CORRELATION]
        low, span = healthy[inputs].min(axis=1), np.ptp(healthy[inputs], axis=1)
        hidden = _hidden(healthy[inputs], low, span)
        centre, level = hidden.mean(axis=1), healthy[target].mean()
        hidden -= centre[:, None]
        gram = hidden @ hidden.T + _RIDGE * hidden.shape[1] * np.eye(len(hidden))
        weights = np.linalg.solve(gram, hidden @ (healthy[target] - level))
        return cls(inputs, low, span, weights, level - weights @ centre)

    def predict(self, values: Floats) -> Floats:
        return self.weights @ _hidden(values[self.inputs], self.low, self.span) + self.bias


def _hidden(inputs: Floats, low: Floats, span: Floats) -> Floats:
    """Eq. 1, held within the range that was learned, then eq. 5."""
    scaled = np.clip((inputs - low[:, None]) / span[:, None], 0, 1)
    return np.tanh(2 * (scaled[:, None] - _CENTRES[:, None])).reshape(-1, inputs.shape[1])


def deviation(window: Window, target: int) -> tuple[Floats, Floats]:
    """Measured less predicted, before the fault and during it, in the target signal's unit.

    It is Sobahi et al., eq. 7, with its sign kept.
    """
    model = NormalModel.fit(window.before, target)
    before, during = (part[target] - model.predict(part) for part in (window.before, window.during))
    return before, during


def root_cause(window: Window) -> tuple[Change, ...]:
    """The signals that moved, by their weight in the deviations' first principal component."""
    width = window.settled.shape[1]
    was, now = window.before.mean(axis=1), window.settled.mean(axis=1)
    stopped = now[ROW["i_mag"]] < 0.1 * was[ROW["i_mag"]]
    idle = _moved_alike(was, now) + rows("i_freq") * bool(stopped)
    if was[ROW["p_ac"]] < 0:  # The sensors face inward, and people count delivered power.
        was[_POWERS], now[_POWERS] = -was[_POWERS], -now[_POWERS]
    moved, scaled = [], []
    for row in _LISTED:
        if np.isnan(was[row]) or row in idle:
            continue
        before, during = deviation(window, row)
        least = _least_share(row, was) * np.nan_to_num(abs(was[_SIZES[row]])) + 1e-12
        limit = max(4 * wander(before[None], width)[0], least)
        if min(abs(during[-width:].mean()), 2 * abs(now[row] - was[row])) > limit:
            moved.append(row)
            scaled.append(np.append(before, during[-width:]) / max(before.std(), least))
    if not moved:
        return ()
    loadings = np.linalg.eigh(np.atleast_2d(np.cov(scaled)))[1][:, -1]  # Eqs. 8 and 9.
    order = np.argsort(-np.abs(loadings).round(9), kind="stable")[:MOST_CHANGES]
    return tuple(change(moved[index], was[moved[index]], now[moved[index]]) for index in order)


def _moved_alike(was: Floats, now: Floats) -> list[int]:
    """The rows of phases that tell no more than the positive sequence does."""
    alike = []
    for side in "iv":
        phases = rows(*(f"{side}_peak_{phase}" for phase in "abc"))
        moves = (now - was)[phases]
        if not np.ptp(moves) > 0.03 * was[ROW[f"{side}_mag"]]:
            alike += phases
    return alike


def _least_share(row: int, level: Floats) -> float:
    """Signals wander further than two seconds show, and most where harmonics alias into them."""
    if SIGNALS[row].startswith("i_offset"):
        return 0.03 if np.isfinite(level[ROW["i_peak_a"]]) else 0.12
    return 0.003


def change(row: int, before: float, after: float) -> Change:
    """A row of `Signals` before and after, in its own unit and to five digits."""
    name, was, now = SIGNALS[row], float(f"{before:.5g}"), float(f"{after:.5g}")
    return Change(signal=name, before=was, after=now, unit=SIGNAL_UNITS[name])
