"""What to fix first: hazards, then what costs most each day, then what has cost most."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pvsentry.alarms.cases import SEVERITIES
from pvsentry.alarms.records import Place
from pvsentry.energy.account import UnitAccount, shared_currency
from pvsentry.models.advice.guidance import FIRE_RISKS
from pvsentry.models.performance.losses import loss_of
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.config import Config
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.settings import PlantSettings
from pvsentry.text.zones import zone_of

RECENT_DAYS, USUAL_DAYS = 7, 14
SHORT_LIST = 5


@dataclass(frozen=True)
class Job:
    """An open event, or the ended events of one kind on the same units."""

    incidents: tuple[Incident, ...]
    """The costliest first."""
    plant: PlantSettings
    """That of the first."""
    events: int
    energy_lost: float | None
    daily_loss: float | None
    """In Wh so far, and in Wh for each further day that it stays open."""
    cost: float | None
    daily_cost: float | None

    @property
    def lead(self) -> Incident:
        return self.incidents[0]

    @property
    def units(self) -> list[str]:
        return list(dict.fromkeys(incident.unit for incident in self.incidents))

    @property
    def is_open(self) -> bool:
        return any(incident.ended_at is None for incident in self.incidents)

    @property
    def is_hazard(self) -> bool:
        """An ended one too: a fault of the insulation comes and goes with the damp."""
        return self.lead.kind in FIRE_RISKS

    @property
    def severity(self) -> Severity:
        return min((i.severity or "major" for i in self.incidents), key=SEVERITIES.index)


def daily_loss(incident: Incident, account: UnitAccount | None) -> float | None:
    """The Wh that an open incident takes from a usual day, by its share of the latest days."""
    loss = loss_of(incident.kind, incident.cause)
    if incident.ended_at or not (loss and account and account.watts):
        return None
    expected, lost = account.expected, account.days[loss]
    days = np.flatnonzero(expected > 0)
    if len(days) < 2:
        return None
    usual = expected[days[:-1][-USUAL_DAYS:]].mean()  # The last day may not be over.
    began = (incident.started_at.astimezone(zone_of(account.plant)).date() - account.first_day).days
    whole = days[days > began][-RECENT_DAYS:]
    if loss == "outage" and len(whole) < 2:
        return float(usual)
    recent = whole if len(whole) else days[-1:]
    return float(usual * lost[recent].sum() / expected[recent].sum()) or None


def job_of(
    incidents: Sequence[Incident],
    account_of: Callable[[Place], UnitAccount | None],
    plant_of: Callable[[Place], PlantSettings],
    events: int = 1,
) -> Job:
    accounts = {place: account_of(place) for place in {(i.site, i.unit) for i in incidents}}
    plants = {place: plant_of(place) for place in accounts}
    rows = [(i, i.energy_lost, daily_loss(i, accounts[i.site, i.unit])) for i in incidents]
    rows.sort(key=lambda row: (row[0].ended_at is not None, -(row[2] or 0), -(row[1] or 0)))
    ordered, so_far, daily = zip(*rows, strict=True)
    prices = [(plants[i.site, i.unit].price or 0) / 1000 for i in ordered]
    priced = shared_currency(plants.values()) is not None

    def total(energies: Iterable[float | None], weights: Iterable[float]) -> float | None:
        known = [e * weight for e, weight in zip(energies, weights, strict=True) if e is not None]
        return sum(known) if known else None

    ones = [1.0] * len(rows)
    return Job(
        ordered,
        plants[ordered[0].site, ordered[0].unit],
        events,
        total(so_far, ones),
        total(daily, ones),
        total(so_far, prices) if priced else None,
        total(daily, prices) if priced else None,
    )


def ranked_jobs(
    events: Iterable[Sequence[Incident]],
    accounts: Iterable[UnitAccount],
    config: Config,
    merge_ended: bool = True,
) -> list[Job]:
    def plant_of(place: Place) -> PlantSettings:
        return config.settings_for(place[1]).plant

    account_of = {account.place: account for account in accounts}.get
    jobs: list[Job] = []
    ended: dict[object, list[Sequence[Incident]]] = defaultdict(list)
    for event in events:
        if not merge_ended or any(incident.ended_at is None for incident in event):
            jobs.append(job_of(event, account_of, plant_of))
        else:
            lead = event[0]
            ended[lead.site, len(event) > 1 or lead.unit, lead.kind, lead.cause].append(event)
    for alike in ended.values():
        incidents = [incident for event in alike for incident in event]
        jobs.append(job_of(incidents, account_of, plant_of, len(alike)))
    return ranked(jobs)


def ranked(jobs: Sequence[Job]) -> list[Job]:
    """Money decides only where every loss has a price, in one currency."""
    sized = (job.plant for job in jobs if job.energy_lost or job.daily_loss)
    in_money = shared_currency(sized) is not None

    def rank(job: Job) -> tuple[bool | float, ...]:
        daily, so_far = (
            (job.daily_cost, job.cost) if in_money else (job.daily_loss, job.energy_lost)
        )
        power = sum(i.power_lost or 0 for i in job.incidents if i.ended_at is None)
        level = SEVERITIES.index(job.severity)
        unsized_critical = job.is_open and level == 0 and not daily
        return (
            *(not job.is_hazard, not job.is_open, not unsized_critical),
            job.lead.cause == "snow",  # It goes by itself.
            *(-(daily or 0), level if job.is_open else 0, -power, -(so_far or 0), level),
            job.lead.started_at.timestamp(),
        )

    return sorted(jobs, key=rank)


def short_list(jobs: Sequence[Job], most: int = SHORT_LIST) -> Sequence[Job]:
    """The first few, and every hazard however many there are."""
    return jobs[: max(most, sum(job.is_hazard for job in jobs))]
