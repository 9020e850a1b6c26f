"""A unit's account, day by day, and the figures that follow from its sums."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from pvsentry.alarms.records import Place
from pvsentry.models.performance.degradation import Degradation
from pvsentry.models.performance.intervals import Series
from pvsentry.models.performance.losses import LOSSES
from pvsentry.schemas.settings import PlantSettings

Json = dict[str, Any]
Sums = Mapping[str, float]

SUMS = (
    # In Wh. The energy and the losses add up to what was expected.
    *("energy", *LOSSES),
    # Hours of daylight: with data or an outage, stopped, with no data, and with no reference.
    *("daylight", "stopped", "no_data", "no_reference"),
    # The Wh that the reference predicts, and that the counter shows, for the time with no data.
    *("unseen", "counted"),
    # While both are known: the Wh delivered, and those of the nameplate in that light. Then the
    # same while the temperature is known too.
    *("lit_energy", "lit_nameplate", "warm_energy", "warm_nameplate"),
)


@dataclass
class UnitAccount:
    site: str
    unit: str
    plant: PlantSettings
    first_day: date
    """In the site's zone."""
    days: dict[str, Series]
    """Each of `SUMS`, for each day."""
    watts: bool = True
    """If not, the unit logs a current alone. Its sums are in Ah, and only their shares are told."""
    part_of: str | None = None
    """The inverter whose account holds this input's energy too."""
    degradation: Degradation | None = None
    degradation_basis: str | None = None

    @property
    def place(self) -> Place:
        return self.site, self.unit

    @property
    def length(self) -> int:
        return len(self.days["energy"])

    @property
    def expected(self) -> Series:
        return sum((self.days[name] for name in LOSSES), self.days["energy"])

    @property
    def nameplate(self) -> float | None:
        return (self.plant.peak_power or self.plant.rated_power) if self.watts else None

    @property
    def adds_to_site(self) -> bool:
        return self.watts and self.part_of is None

    def day(self, number: int) -> date:
        return self.first_day + timedelta(days=number)

    def sums(self, days: slice = slice(None)) -> dict[str, float]:
        return {name: float(values[days].sum()) for name, values in self.days.items()}


def empty_days(length: int) -> dict[str, Series]:
    return {name: np.zeros(length) for name in SUMS}


def figures(parts: Sequence[tuple[UnitAccount, Sums]]) -> Json:
    """What is told of one unit's sums, or of those of a site's units together."""
    total = {name: sum(sums[name] for _, sums in parts) for name in SUMS}
    watts = all(account.watts for account, _ in parts)
    compared = total["daylight"] > total["no_reference"] or total["stopped"] > 0

    def energy(value: float) -> float | None:
        return round(value, 3) + 0.0 if watts else None

    losses = {name: energy(total[name]) for name in LOSSES}
    nameplates = [account.nameplate or np.nan for account, _ in parts]
    rated = not np.isnan(nameplates).any()
    unsized = total["stopped"] > 0 and not total["outage"] > 0
    return {
        "energy": energy(total["energy"]),
        "energy_expected": energy(total["energy"] + sum(total[name] for name in LOSSES)),
        "losses": losses,
        "availability": _share(total["daylight"] - total["stopped"], total["daylight"]),
        "availability_energy": (
            _share(total["energy"], max(total["energy"], 0) + total["outage"])
            if compared and not unsized
            else None
        ),
        "hours_daylight": round(total["daylight"] + total["no_data"], 3),
        "hours_stopped": round(total["stopped"], 3),
        "hours_no_data": round(total["no_data"], 3),
        "hours_no_reference": round(total["no_reference"], 3),
        "energy_expected_no_data": energy(total["unseen"]),
        "energy_counted_no_data": energy(total["counted"]),
        "specific_yield": _share(total["energy"], sum(nameplates), None) if rated else None,
        "performance_ratio": _ratio(total, "lit") if rated else None,
        "performance_ratio_corrected": _ratio(total, "warm") if rated else None,
        **_costs(parts if watts else ()),
    }


def shared_currency(plants: Iterable[PlantSettings]) -> str | None:
    """None unless all have a price, in one currency."""
    currencies = {plant.currency if plant.price else None for plant in plants}
    return currencies.pop() if len(currencies) == 1 else None


def _costs(parts: Sequence[tuple[UnitAccount, Sums]]) -> Json:
    currency = shared_currency(account.plant for account, _ in parts)
    if currency is None:
        return {"costs": None, "currency": None}
    costs = {
        name: round(sum(sums[name] * (a.plant.price or 0) for a, sums in parts) / 1000, 2) + 0.0
        for name in LOSSES
    }
    return {"costs": costs, "currency": currency}


def _ratio(total: Sums, known: str) -> float | None:
    return _share(total[f"{known}_energy"], total[f"{known}_nameplate"], None)


def _share(part: float, whole: float, most: float | None = 1.0) -> float | None:
    if not whole > 0:
        return None
    return round(max(part / whole if most is None else min(part / whole, most), 0.0), 6)
