"""A place in the list of what to fix first, told in words."""

from pvsentry.energy.priorities import Job
from pvsentry.models.advice.guidance import check_first
from pvsentry.text.incident_text import finding
from pvsentry.text.names import UnitNames
from pvsentry.text.terms import amount, fault_title, money
from pvsentry.text.zones import local_time, zone_of

MOST_NAMED = 3


def summary(job: Job, names: UnitNames) -> dict[str, str]:
    """The parts of a page's list."""
    costs = list(filter(None, (daily_loss(job), loss_so_far(job))))
    state = f"{job.severity.capitalize()}, {when(job)}"
    return {
        "tone": job.severity if job.is_open or job.is_hazard else "neutral",
        "where": where(job, names),
        "title": title(job),
        "cost": costs[0] if costs else "",
        "facts": f"{evidence(job, names)} {'; '.join([state, *costs[1:]])}.".lstrip(),
    }


def title(job: Job) -> str:
    return fault_title(job.lead.kind, job.lead.cause)


def where(job: Job, names: UnitNames) -> str:
    units = [names.within_site(unit) for unit in job.units]
    named = ", ".join(sorted(units))
    if len(units) > MOST_NAMED:
        named = f"{len(units)} units"
    return names.at(job.lead.site, named)


def when(job: Job) -> str:
    zone, seconds = zone_of(job.plant), job.lead.counts_seconds
    if job.is_open:
        return f"open since {local_time(min(i.started_at for i in job.incidents), zone, seconds)}"
    ended = local_time(max(i.ended_at for i in job.incidents if i.ended_at), zone, seconds)
    return f"{job.events} times, last until {ended}" if job.events > 1 else f"ended {ended}"


def daily_loss(job: Job) -> str:
    """What it costs from here on, if that is known."""
    if loss := _loss(job.daily_loss, job.daily_cost, job.plant.currency):
        return f"{loss} a day"
    power = sum(i.power_lost or 0 for i in job.incidents if i.ended_at is None)
    return f"{amount(power, 'W')} lost" if power >= 1 else ""


def loss_so_far(job: Job) -> str:
    loss = _loss(job.energy_lost, job.cost, job.plant.currency)
    return loss and f"{loss} lost{' so far' if job.is_open else ''}"


def evidence(job: Job, names: UnitNames) -> str:
    """That of the costliest incident."""
    if len(job.units) > 1:
        return f"{names.within_site(job.lead.unit)}: {finding(job.lead)}"
    return finding(job.lead)


def advice(job: Job) -> str:
    return job.lead.advice or check_first(job.lead.kind, job.lead.component)


def _loss(energy: float | None, cost: float | None, currency: str) -> str:
    if not energy or energy < 1:
        return ""
    return (
        amount(energy, "Wh")
        if cost is None
        else f"{money(cost, currency)} ({amount(energy, 'Wh')})"
    )
