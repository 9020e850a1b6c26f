"""Turns a logged limit in % or W into the flag `limited`: whether it holds the power down."""

import numpy as np
from numpy.typing import NDArray

from pvsentry.streams.readers.columns import Column
from pvsentry.streams.readers.holding import Holder
from pvsentry.streams.readers.sample import Values, peak

Floats = NDArray[np.float64]

_NEAR = 0.8
"""The share of its limit from which a power is taken to be held there."""


class PowerLimit:
    """A limit that stands far above the power explains nothing, so it does not hide a stop."""

    def __init__(self, scale: float, full: float, rating: float | None) -> None:
        """The logged value times `scale` is the limit, which is `full` when there is none.
        `rating` is the power at that limit, if it is known."""
        self._scale, self._full, self._rating = scale, full, rating
        self._holder = Holder(setting=True)
        self.zero_export = False
        """Whether power flows at a limit of zero, which is then the grid's share alone."""

    @staticmethod
    def of(column: Column, sample: Values, kilowatts: bool) -> "PowerLimit | None":
        """None for a column that is the flag already."""
        logged = sample.get("limited", np.empty(0))
        logged = logged[np.isfinite(logged)]
        top, scale = logged.max(initial=0), 1.0
        power = _power(sample)
        at_zero = power[sample["limited"] == 0] if power is not None and len(logged) else logged[:0]
        flows = power is not None and (at_zero > 0.1 * peak(power)).sum() > 20
        # A share that is mostly zero while the plant works is the share that is taken away.
        if flows and (column.rank <= 0 or (column.measure and column.measure.base == "%")):
            return None
        if column.measure:
            percent = column.measure.base == "%"
        elif np.isin(logged, (0, 1)).all() and (
            column.rank <= 0 or 2 * logged.sum() <= len(logged)
        ):
            return None
        elif top <= 1:
            percent, scale = True, 100.0
        else:
            percent = top <= 110 and (top >= 100 or not kilowatts)
            scale = 1e3 if kilowatts and not percent else 1.0
        if not percent:
            full = scale * top if "p_ac" not in sample else np.inf
            limit = PowerLimit(scale, full, None)
            limit.zero_export = flows
            return limit
        if power is None or "limited" not in sample:
            return PowerLimit(scale, 100.0, 0.0)
        share = np.nan_to_num(scale * sample["limited"] / 100, nan=1.0).clip(0.5, 1)
        return PowerLimit(scale, 100.0, peak(power / share))

    def binds(self, times: NDArray[np.int64], values: Values) -> Floats:
        limit = self._scale * self._holder.fill(times, values["limited"])
        if self._rating is None:
            power, allowed = values.get("p_ac"), limit
        else:
            power, allowed = _power(values), self._rating * (limit - 2) / 100
        near = True if power is None else (power >= _NEAR * allowed) | (allowed <= 0)
        if self.zero_export and power is not None:
            near &= power > 0
        return np.where(np.isnan(limit), np.nan, (limit < self._full) & near)


def _power(values: Values) -> Floats | None:
    if "p_ac" in values or "p_dc" in values:
        return values.get("p_ac", values.get("p_dc"))
    return values["i_pv"] * values.get("v_pv", 1.0) if "i_pv" in values else None
