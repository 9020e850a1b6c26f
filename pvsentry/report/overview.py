"""The report's first screen for a fleet: its sums, what to fix first, and where energy went."""

from collections.abc import Mapping, Sequence

from pvsentry.alarms.records import Place
from pvsentry.energy.account import Json, UnitAccount, figures
from pvsentry.energy.fleet_data import Calendar, Total, fleet_data, unit_row
from pvsentry.energy.priorities import Job, short_list
from pvsentry.report.markup import Markup, tag
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text import job_text
from pvsentry.text.names import UnitNames
from pvsentry.text.terms import amount, money, percent

MOST_CELLS = 150_000
"""Beyond this many days of units, the heat map merges days."""
SHORTEST = 2


def has_overview(accounts: Sequence[UnitAccount]) -> bool:
    return any(account.length >= SHORTEST for account in accounts)


def overview_data(accounts: Sequence[UnitAccount], summaries: Sequence[Summary]) -> Json:
    accounts = [account for account in accounts if account.length >= SHORTEST]
    first = min(account.first_day for account in accounts)
    last = max(account.day(account.length - 1) for account in accounts)
    stride = sum(account.length for account in accounts) // MOST_CELLS + 1
    total, names = (
        Total(Calendar(first, last, stride)),
        UnitNames((s.site, s.unit) for s in summaries),
    )
    numbers = {(summary.site, summary.unit): number for number, summary in enumerate(summaries)}
    rows = []
    for account in accounts:
        total.add(account)
        number = numbers[account.place]
        incidents = summaries[number].incidents.values()
        rows.append(
            unit_row(account, names.of(*account.place), incidents, total.calendar) | {"key": number}
        )
    return fleet_data(total, rows)


def sums(accounts: Sequence[UnitAccount]) -> Markup | None:
    counted = [account for account in accounts if account.adds_to_site]
    if not counted:
        return None
    total = figures([(account, account.sums()) for account in counted])
    lost = sum(energy for name, energy in total["losses"].items() if name != "unexplained")
    told = {"Delivered": amount(total["energy"], "Wh")}
    if total["energy_expected"] > 0:
        share = percent(lost / total["energy_expected"])
        told["Known losses"] = f"{amount(lost, 'Wh')}, {share}"
    if costs := total["costs"]:
        told["Their cost"] = money(sum(costs.values()) - costs["unexplained"], total["currency"])
    for title, name in (
        ("Availability", "availability"),
        ("Performance ratio", "performance_ratio"),
    ):
        if total[name] is not None:
            told[title] = percent(total[name])
    if total["hours_no_data"] >= 0.5:
        told["Daylight with no data"] = percent(total["hours_no_data"] / total["hours_daylight"])
    return tag("dl.facts.sums", (tag("div", tag("dt", k), tag("dd", v)) for k, v in told.items()))


def overview(jobs: Sequence[Job], numbers: Mapping[Place, int]) -> Markup:
    listed, names = short_list(jobs), UnitNames(numbers)
    count = f"{len(listed)} of {len(jobs)}" if len(listed) < len(jobs) else ""
    items = tag("ol.jobs", (_job(job, numbers, names) for job in listed))
    dates = tag("span.soft.dates")
    ranges = tag("div.ranges", id="ranges", role="group", aria_label="Days shown")
    return tag(
        "div.overview",
        tag(
            "section.card.wide",
            _title("Each unit against its reference", dates, ranges),
            tag("noscript", "This needs JavaScript."),
            tag("div", id="heat-map"),
        ),
        tag(
            "section.card",
            _title("What to fix first", tag("span.soft", count)),
            items if listed else tag("p.soft", "No incident was found."),
        ),
        tag("section.card", _title("Where the energy went", dates), tag("div", id="waterfall")),
    )


def _title(text: str, *beside: Markup) -> Markup:
    return tag("div.title", tag("h2", text), beside)


def _job(job: Job, numbers: Mapping[Place, int], names: UnitNames) -> Markup:
    lead, told = job.lead, job_text.summary(job, names)
    link = {"href": "#plots", "data_unit": str(numbers[lead.site, lead.unit]), "data_id": lead.id}
    return tag(
        f"li.job.{told['tone']}",
        tag("a", tag("b", told["where"]), f" · {told['title']}", **link),
        tag("span.cost", told["cost"]),
        tag("p.soft", told["facts"]),
        tag("p.to-do", job_text.advice(job)),
    )
