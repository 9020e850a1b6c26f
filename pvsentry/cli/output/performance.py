"""The energy account on a terminal."""

from collections.abc import Callable, Sequence

from pvsentry.cli.output.tables import print_table
from pvsentry.cli.output.terminal import printable
from pvsentry.energy.account import Json
from pvsentry.streams.readers.frames import DEFAULT_SITE
from pvsentry.text.names import UnitNames
from pvsentry.text.terms import amount, loss_title, money, percent

NOTABLE = 0.0005
"""A smaller share of the expected energy is not named among a unit's losses."""


def print_accounts(units: Sequence[Json], sites: Sequence[Json]) -> None:
    """Over the whole span the costliest unit comes first. Each site's losses end it."""
    by_period = any(row["period"] for row in (*units, *sites))
    in_money = len({row["currency"] for row in units if row["energy"] is not None}) == 1
    if not by_period:
        units = sorted(units, key=lambda row: (row["site"], -_explained(row, in_money)))
    alone = (
        len({(row["site"], row["unit"]) for row in units}) == len({r["site"] for r in units}) > 0
    )
    rows = [*units, *(() if alone else sites)]
    names = UnitNames((row["site"], row["unit"]) for row in units)
    columns: dict[str, Callable[[Json], str]] = {
        "Unit": lambda row: _name(row, names),
        "Period": lambda row: row["period"] or "",
        "Delivered": lambda row: _energy(row["energy"]),
        "Expected": lambda row: _energy(row["energy_expected"]),
        "Available": lambda row: _share(row["availability"]),
        "No data": lambda row: f"{row['hours_no_data']:,.0f} h" * (row["hours_no_data"] >= 0.5),
        "kWh/kWp": lambda row: f"{y:,.1f}" if (y := row["specific_yield"]) is not None else "",
        "PR": lambda row: _share(row["performance_ratio"]),
        "PR, 25 °C": lambda row: _share(row["performance_ratio_corrected"]),
        "Change a year": _degradation,
        "Cost": lambda row: money(_explained(row, True), row["currency"]) if row["costs"] else "",
        "Largest losses": _largest,
    }
    cells = {heading: [printable(cell(row)) for row in rows] for heading, cell in columns.items()}
    shown = {heading: column for heading, column in cells.items() if any(column)}
    print_table(list(shown), zip(*shown.values(), strict=True))
    for site in () if by_period else sites:
        _print_balance(site)


def _print_balance(site: Json) -> None:
    name = "the" if site["site"] == DEFAULT_SITE else f"{printable(site['site'])}'s"
    print(f"\nWhere {name} energy went, from {site['first_day']} to {site['last_day']}:\n")
    expected, costs = site["energy_expected"], site["costs"]
    order = costs or site["losses"]
    names = sorted(order, key=lambda name: (name == "unexplained", -order[name]))
    lines = [
        ("Expected", expected, None),
        *(
            (loss_title(n), site["losses"][n], costs and costs[n])
            for n in names
            if site["losses"][n]
        ),
        ("Delivered", site["energy"], None),
    ]
    rows = [
        (
            title,
            _energy(energy),
            percent(energy / expected) if expected > 0 else "",
            "" if cost is None else money(cost, site["currency"]),
        )[: 4 if costs else 3]
        for title, energy, cost in lines
    ]
    print_table(("", "Energy", "Share", "Cost")[: len(rows[0])], rows)
    if site["hours_no_data"] >= 0.5:
        share = percent(site["hours_no_data"] / site["hours_daylight"])
        print(
            f"\nThere is no data for {share} of the units' daylight. That is in none of the sums."
        )


def _name(row: Json, names: UnitNames) -> str:
    if row["unit"] is None:
        return "All units" if row["site"] == DEFAULT_SITE else f"All of {row['site']}"
    return names.of(row["site"], row["unit"])


def _explained(row: Json, in_money: bool) -> float:
    losses = (in_money and row["costs"]) or row["losses"]
    return sum(value or 0 for name, value in losses.items() if name != "unexplained")


def _largest(row: Json) -> str:
    if not (expected := row["energy_expected"]):
        return ""
    if row["hours_no_reference"] > (row["hours_daylight"] - row["hours_no_data"]) / 2:
        rest = ["others not known"]
    else:
        rest = []
    shares = [(lost / expected, name) for name, lost in row["losses"].items()]
    largest = [entry for entry in sorted(shares, reverse=True) if entry[0] >= NOTABLE][:2]
    return ", ".join([*(f"{loss_title(n).lower()} {percent(s)}" for s, n in largest), *rest])


def _degradation(row: Json) -> str:
    if not (found := row["degradation"]):
        return ""
    return f"{found['rate']:+.1f} % ({found['low']:+.1f} to {found['high']:+.1f})".replace("-", "−")


def _energy(energy: float | None) -> str:
    return "" if energy is None else amount(energy, "Wh", 4)


def _share(share: float | None) -> str:
    return "" if share is None else percent(share)
