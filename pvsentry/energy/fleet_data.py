"""Accounts as the JSON that web/energy.js draws. docs/report.md describes it."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

import numpy as np

from pvsentry.energy.account import Json, UnitAccount, empty_days, shared_currency
from pvsentry.models.performance.intervals import Series, sum_by
from pvsentry.models.performance.losses import LOSSES, loss_of
from pvsentry.schemas.incidents import Incident
from pvsentry.text.terms import fault_title, loss_title, significant
from pvsentry.text.zones import zone_name, zone_of


class Calendar:
    """The columns of a heat map: `stride` days each, of which the last ends with the day `last`."""

    def __init__(self, first: date, last: date, stride: int = 1) -> None:
        self.stride, self.columns = stride, (last - first).days // stride + 1
        self.first = date.fromordinal(last.toordinal() + 1 - self.columns * stride)

    def column(self, day: date) -> int:
        return (day - self.first).days // self.stride

    def spread(self, account: UnitAccount, days: Series) -> Series:
        """A unit's daily amounts, summed for each column."""
        columns = ((account.first_day - self.first).days + np.arange(len(days))) // self.stride
        within = (columns >= 0) & (columns < self.columns)
        return sum_by(columns[within], days[within], self.columns)


class Total:
    """The sum of the accounts that are added to it."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar, self.sums = calendar, empty_days(calendar.columns)
        self.costs: dict[str, Series] = {name: np.zeros(calendar.columns) for name in LOSSES}
        self.currencies: set[str | None] = set()

    def add(self, account: UnitAccount) -> None:
        if not account.adds_to_site:
            return
        self.currencies.add(shared_currency([account.plant]))
        for name, days in account.days.items():
            if days.any():
                columns = self.calendar.spread(account, days)
                self.sums[name] += columns
                if name in self.costs:
                    self.costs[name] += columns * (account.plant.price or 0) / 1000

    @property
    def currency(self) -> str | None:
        return next(iter(self.currencies)) if len(self.currencies) == 1 else None


def fleet_data(total: Total, units: Sequence[Json], unlisted: int = 0) -> Json:
    calendar, whole = total.calendar, None
    if total.currencies:
        whole = {"label": "All units", "watts": True, "incidents": [], **_columns(total.sums)}
        whole["costs"] = {
            name: significant(total.costs[name][whole["start"] :], 6) for name in whole["losses"]
        }
    return {
        "first": calendar.first.isoformat(),
        "columns": calendar.columns,
        "stride": calendar.stride,
        "currency": total.currency,
        "titles": {name: loss_title(name) for name in LOSSES},
        "total": whole,
        "units": units,
        "unlisted": unlisted,
    }


def unit_row(
    account: UnitAccount, label: str, incidents: Iterable[Incident], calendar: Calendar
) -> Json:
    zone = zone_of(account.plant)

    def column(time: datetime) -> int:
        return calendar.column(time.astimezone(zone).date())

    spans = [
        {
            "id": incident.id,
            "title": fault_title(incident.kind, incident.cause),
            "loss": loss_of(incident.kind, incident.cause),
            "from": column(incident.started_at),
            "to": column(incident.ended_at) + 1 if incident.ended_at else calendar.columns,
        }
        for incident in incidents
    ]
    return {
        "site": account.site,
        "unit": account.unit,
        "label": label,
        "zone": zone_name(zone),
        "watts": account.watts,
        "price": account.plant.price,
        "incidents": spans,
        **_columns(
            {name: calendar.spread(account, days) for name, days in account.days.items()}, 4
        ),
    }


def _columns(sums: dict[str, Series], digits: int = 7) -> Json:
    """A column's state is `c` if it was compared, `u` if it had no reference, `n` with no data."""
    seen = np.flatnonzero((sums["daylight"] + sums["no_data"] > 0) | (sums["energy"] > 0))
    kept = slice(seen[0], seen[-1] + 1) if len(seen) else slice(0, 0)
    state = np.where(sums["no_reference"] > sums["daylight"] / 2, "u", "c")
    state[sums["no_data"] > sums["daylight"]] = "n"
    state[sums["outage"] + sums["snow"] > sums["energy"] / 10] = "c"
    state[sums["daylight"] + sums["no_data"] == 0] = "-"
    return {
        "start": int(kept.start),
        "state": "".join(state[kept]),
        "energy": significant(sums["energy"][kept], digits),
        "losses": {n: significant(sums[n][kept], digits - 1) for n in LOSSES if sums[n].any()},
    }
