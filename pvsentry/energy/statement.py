"""The accounts as rows: for each unit or site, over the whole span or by day or month."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import Literal

from pvsentry.energy.account import Json, Sums, UnitAccount, figures
from pvsentry.models.performance.losses import LOSSES

Period = Literal["day", "month"]

COLUMNS = (
    *("site", "unit", "part_of", "period", "first_day", "last_day", "energy", "energy_expected"),
    *(f"loss_{name}" for name in LOSSES),
    *("availability", "availability_energy"),
    *("hours_daylight", "hours_stopped", "hours_no_data", "hours_no_reference"),
    *("energy_expected_no_data", "energy_counted_no_data"),
    *("specific_yield", "performance_ratio", "performance_ratio_corrected"),
    *("degradation_rate", "degradation_low", "degradation_high", "degradation_basis"),
    *(f"cost_{name}" for name in LOSSES),
    "currency",
)
"""Of a row that has been made `flat`."""
TEXT_COLUMNS = (*COLUMNS[:6], "degradation_basis", "currency")


def unit_rows(accounts: Sequence[UnitAccount], by: Period | None) -> Iterator[Json]:
    for account in accounts:
        trend = None
        if by is None and account.degradation:
            rates = {name: round(rate, 3) for name, rate in account.degradation._asdict().items()}
            trend = rates | {"basis": account.degradation_basis}
        for period, first, last, sums in _periods(account, by):
            head = _head(account.site, account.unit, period, first, last)
            told = figures([(account, sums)])
            yield head | {"part_of": account.part_of} | told | {"degradation": trend}


def site_rows(accounts: Sequence[UnitAccount], by: Period | None) -> Iterator[Json]:
    """An input is counted through its inverter, where that has an account of its own."""
    found: dict[tuple[str, str | None], list[tuple[UnitAccount, date, date, Sums]]]
    found = defaultdict(list)
    for account in accounts:
        for period, first, last, sums in _periods(account, by) if account.adds_to_site else ():
            found[account.site, period].append((account, first, last, sums))
    for (site, period), parts in sorted(found.items()):
        head = _head(site, None, period, min(p[1] for p in parts), max(p[2] for p in parts))
        told = figures([(account, sums) for account, _, _, sums in parts])
        yield head | {"part_of": None} | told | {"degradation": None}


def flat(row: Json) -> Json:
    nested = {"loss": row["losses"], "cost": row["costs"], "degradation": row["degradation"]}
    cells = {f"{key}_{name}": v for key, part in nested.items() for name, v in (part or {}).items()}
    return {name: cells.get(name, row.get(name)) for name in COLUMNS}


def _head(site: str, unit: str | None, period: str | None, first: date, last: date) -> Json:
    return {
        "site": site,
        "unit": unit,
        "period": period,
        "first_day": first.isoformat(),
        "last_day": last.isoformat(),
    }


def _periods(
    account: UnitAccount, by: Period | None
) -> Iterator[tuple[str | None, date, date, Sums]]:
    def period(number: int) -> str | None:
        return by and account.day(number).isoformat()[: 7 if by == "month" else 10]

    for name, numbers in groupby(range(account.length), period):
        days = list(numbers)
        sums = account.sums(slice(days[0], days[-1] + 1))
        yield name, account.day(days[0]), account.day(days[-1]), sums
