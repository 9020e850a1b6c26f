"""Settles the units of measure that a file leaves unsaid, from how its values fit together."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.energy import is_counter, mean_power
from pvsentry.streams.readers.sample import UnitSample, peak
from pvsentry.streams.readers.table import Notify, quote_all

Floats = NDArray[np.float64]

KILO = {"p_dc": "kW", "p_ac": "kW", "energy": "kWh", "irradiance": "kW/m2", "ghi": "kW/m2"}
LEAST_WATTS = 150.0
"""No inverter on a grid peaks lower, so a power that does is in kW."""
MOST_KILOWATTS = 5_000.0
_ENOUGH_ROWS = 10


class Measures:
    """Which of the channels with no stated unit are in thousands, and which cannot be believed."""

    def __init__(self, source: str, sample: Sequence[UnitSample], notify: Notify) -> None:
        self._source, self._sample, self._notify = source, sample, notify
        self.kilo: dict[str, bool] = {}
        self.left_out: set[tuple[str, str]] = set()
        """The layout's name of a unit, and a channel."""
        self._check_temperatures()
        for channel in ("irradiance", "ghi"):
            self._settle_light(channel)
        for channel in ("p_dc", "p_ac"):
            self._match_array(channel)
        self._match_each_other()
        self.open = next((c for c in ("p_ac", "p_dc", "energy") if self._is_open(c)), None)
        """The channel that nothing in the file shows to be in W or in kW."""

    def peaks(self) -> list[float]:
        """Each working unit's highest power in the open channel, as written."""
        units = self._unstated(self.open) if self.open else []
        levels = (self._power(unit, self.open or "") for unit in units)
        # Whole numbers this low are too coarse to be kW.
        found = [peak(v) if (v % 1 > 0).any() else max(peak(v), LEAST_WATTS) for v in levels]
        return [level for level in found if level > 0]

    def has_fractions(self) -> bool:
        return bool(self.open and (self._pooled(self.open) % 1 > 0).any())

    def assume(self, kilo: bool) -> None:
        """Settles the open channel, and with it those that must match it."""
        if channel := self.open:
            thousands = KILO[channel]
            taken, other = (thousands, thousands[1:]) if kilo else (thousands[1:], thousands)
            self.kilo[channel] = kilo
            self._notify(
                f"{self._subject(channel)} no unit, and nothing shows whether it is "
                f"{thousands[1:]} or {thousands}. {taken} is assumed, which decides the size of "
                f"lost energy. If that is wrong, give --measure {channel}={other}."
            )
            self._match_each_other()
        self._check_balance()

    def factor(self, unit: UnitSample, channel: str) -> float:
        return 1e3 if unit.unstated(channel) and self.kilo.get(channel) else 1.0

    def _unstated(self, channel: str) -> list[UnitSample]:
        return [unit for unit in self._sample if unit.unstated(channel)]

    def _is_open(self, channel: str) -> bool:
        units = self._unstated(channel)
        if channel == "energy":
            units = [unit for unit in units if "p_ac" not in unit.values]
        return channel not in self.kilo and any(peak(u.values[channel]) for u in units)

    def _subject(self, channel: str) -> str:
        titles = list(dict.fromkeys(unit.titles[channel] for unit in self._unstated(channel)))
        return f"{self._source}: {quote_all(titles, 2)} name{'s' * (len(titles) == 1)}"

    def _doubt(self, channel: str, reason: str, likely: str, usual: str) -> str:
        return (
            f"{self._subject(channel)} no unit, and {reason}. "
            f"--measure {channel}={likely} or --measure {channel}={usual} settles it."
        )

    def _pooled(self, channel: str) -> Floats:
        values = np.concatenate([[], *(unit.values[channel] for unit in self._unstated(channel))])
        return values[np.isfinite(values)]

    def _check_temperatures(self) -> None:
        for channel, hottest in (("t_module", 95), ("t_ambient", 55)):
            values = self._pooled(channel)
            if len(np.unique(values)) >= _ENOUGH_ROWS:
                low, high = np.quantile(values, [0.1, 0.9])
                if low > 220 and high < 370:
                    raise InputError(self._doubt(channel, "is too hot for °C", "K", "C"))
                if hottest < high < 200:
                    reason = "is read as °C, though it is hot for that"
                    self._notify(self._doubt(channel, reason, "F", "C"))

    def _settle_light(self, channel: str) -> None:
        values = self._pooled(channel)
        if len(np.unique(values)) < _ENOUGH_ROWS or not 0.02 < peak(values) < 2:
            return
        # A dead sensor's noise is as low, but does not rise and fall as daylight does.
        values = np.clip(values, -2, 2)
        if np.var(np.diff(values)) < np.var(values) and np.quantile(values, 0.05) > -0.02:
            self.kilo[channel] = True
            reason = "is read as kW/m², as it stays below 2"
        else:
            reason = "is read as W/m², though it is low for that"
        self._notify(self._doubt(channel, reason, "kW/m2", "W/m2"))

    def _match_array(self, channel: str) -> None:
        ratio = self._ratio(channel, lambda unit: self._with_inputs(unit, _array_power))
        if ratio is None:
            return
        self.kilo[channel] = 5e-4 < ratio < 1.2e-3
        if not 5e-4 < ratio < 2e-2:
            return
        # Under 100, the current cannot be the one that is out: it would be below 0.1 A.
        currents = self._pooled("i_pv")
        if (currents > 0.5).any() and np.median(currents[currents > 0.5]) > 100:
            raise InputError(
                f"{self._source}: the power is about a thousandth of voltage times current, "
                f"so a unit is ambiguous. Give --measure {channel}=kW or --measure i_pv=mA."
            )
        reason = "is read as W, though it is low for that"
        if self.kilo[channel]:
            reason = "is read as kW, to match voltage times current"
        self._notify(self._doubt(channel, reason, "kW", "W"))

    def _match_each_other(self) -> None:
        for channel, known in (
            ("p_ac", "p_dc"),
            ("p_ac", "energy"),
            ("p_dc", "p_ac"),
            ("energy", "p_ac"),
        ):
            if channel in self.kilo:
                continue
            ratio = self._ratio(channel, lambda unit: self._settled(unit, known))  # noqa: B023
            if ratio is not None:
                self.kilo[channel] = ratio < 0.03
                if self.kilo[channel] and channel != "energy":
                    reason = f"is read as kW, to match {known}"
                    self._notify(self._doubt(channel, reason, "kW", "W"))
        # An input's power has no AC power of its own to match.
        if "p_ac" in self.kilo and "p_dc" not in self.kilo and self._unstated("p_dc"):
            ratio = self._ratio(
                "p_ac", lambda u: self._with_inputs(u, lambda i: i.values.get("p_dc"))
            )
            self.kilo["p_dc"] = (ratio or 1) * (1e3 if self.kilo["p_ac"] else 1) > 30

    def _check_balance(self) -> None:
        """An inverter delivers most of its DC power, and never more."""
        ratios = {}
        for unit in self._sample:
            dc, ac = (self._settled(unit, c, inputs=False) for c in ("p_dc", "p_ac"))
            ratio = None if dc is None or ac is None else _median_ratio([(dc, ac)])
            if ratio is not None and not 0.2 < ratio < 5:
                ratios[unit.name, unit.titles["p_dc"]] = ratio
        if ratios:
            self.left_out = {(name, "p_dc") for name, _ in ratios}
            self._notify(
                f"{self._source}: the DC power in {quote_all((t for _, t in ratios), 2)} is "
                f"{np.median(list(ratios.values())):.2g} times the AC power, which cannot be. It "
                "is left out. If the AC power is the wrong one, give --column p_ac= instead."
            )

    def _power(self, unit: UnitSample, channel: str) -> Floats:
        values = unit.values[channel]
        if channel != "energy":
            return values
        return mean_power(unit.times, values, unit.step, is_counter([values]))

    def _settled(self, unit: UnitSample, channel: str, inputs: bool = True) -> Floats | None:
        def own(unit: UnitSample) -> Floats | None:
            if channel not in unit.values or (unit.unstated(channel) and channel not in self.kilo):
                return None
            return self._power(unit, channel) * self.factor(unit, channel)

        return self._with_inputs(unit, own) if inputs else own(unit)

    def _with_inputs(
        self, unit: UnitSample, power: Callable[[UnitSample], Floats | None]
    ) -> Floats | None:
        """A unit's own power, or else the sum of its inputs'."""
        if (own := power(unit)) is not None:
            return own
        inputs = (u for u in self._sample if (u.owner, u.inverter) == (unit.owner, unit.name))
        # Strings that are logged beside their trackers would count twice.
        each = (power(u) for u in inputs if not u.name.rpartition("/")[2].startswith("str"))
        parts = [part for part in each if part is not None and len(part) == len(unit.times)]
        return np.nansum(parts, axis=0) if parts else None

    def _ratio(self, channel: str, other: Callable[[UnitSample], Floats | None]) -> float | None:
        # A few units show a column's unit as well as a thousand.
        units = [unit for unit in self._unstated(channel) if peak(unit.values[channel])][:20]
        pairs = ((self._power(unit, channel), other(unit)) for unit in units)
        return _median_ratio([(own, known) for own, known in pairs if known is not None])


def _array_power(unit: UnitSample) -> Floats | None:
    if "i_pv" not in unit.values or "v_pv" not in unit.values:
        return None
    current, voltage = unit.values["i_pv"], unit.values["v_pv"]
    working = (current > 0.5) & (current < 1e6) & (voltage > 10) & (voltage < 1e4)
    return np.where(working, current * voltage, np.nan)


def _median_ratio(pairs: Sequence[tuple[Floats, Floats]]) -> float | None:
    both = [(one > 0) & (other > 0.1 * peak(other)) for one, other in pairs]
    ratios = [one[rows] / other[rows] for (one, other), rows in zip(pairs, both, strict=True)]
    pooled = np.concatenate([[], *ratios])
    return float(np.median(pooled)) if len(pooled) >= _ENOUGH_ROWS else None
