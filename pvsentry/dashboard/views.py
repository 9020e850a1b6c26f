"""The state as the JSON that the page shows."""

from collections import Counter
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, time, tzinfo

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.cases import Case
from pvsentry.alarms.export import Json, incident_rows
from pvsentry.alarms.records import Action, Place
from pvsentry.dashboard.state import DashboardState
from pvsentry.dashboard.units import UnitFilter, Units, natural
from pvsentry.energy.fleet_data import fleet_data, unit_row
from pvsentry.energy.priorities import SHORT_LIST
from pvsentry.report.traces.timeline import timeline
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Layout
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text import incident_text, job_text
from pvsentry.text.names import UnitNames
from pvsentry.text.zones import zone_name, zone_named

MOST_LISTED = 50
MOST_PLOTTED = 500
MAPPED_UNITS, UNITS_OF_A_LOSS = 72, 5
"""The costliest units that the heat map gets, and those that each loss of the waterfall gets."""


def fleet(state: DashboardState, wanted: UnitFilter, page: slice, now: datetime) -> Json:
    units, places = Units(state, now), state.places
    found, tallies = units.find(wanted)
    counts = sum(tallies.values(), Counter())
    size = sum(wanted.site in (None, site) for site, _ in places)
    waiting = state.board.waiting(now)
    return {
        "sites": sorted({site for site, _ in places}, key=natural),
        "size": size,
        "all_healthy": counts["healthy"] == size,
        "waiting": sum(
            count for (site, _), count in waiting.items() if wanted.site in (None, site)
        ),
        "counts": counts,
        "matched": len(found),
        "units": [units.row(place) for place in found[page]],
        "tallies": [(site, tallies[site]) for site in {site for site, _ in found[page]}],
    }


def energy(state: DashboardState, places: Collection[Place], now: datetime) -> Json:
    """Of these units: the heat map and the waterfall, and what to fix first."""
    found, board = state.energy(now), state.board
    total, names = found.total(places), UnitNames(places)
    chosen = found.costliest(
        sorted(places, key=lambda p: natural(*p)), MAPPED_UNITS, UNITS_OF_A_LOSS
    )
    since = datetime.combine(total.calendar.first, time(), UTC).timestamp() - 86400
    rows = []
    for account in filter(None, map(found.account, chosen)):
        shown = (case.shown for case in board.cases_of(account.place, since, most=MOST_LISTED))
        incidents = [incident for incident in shown if isinstance(incident, Incident)]
        rows.append(unit_row(account, names.of(*account.place), incidents, total.calendar))
    jobs: list[Json] = []
    for name, job in found.jobs.items():
        if len(jobs) >= (MOST_LISTED if job.is_hazard else SHORT_LIST):
            break
        wanted = any((i.site, i.unit) in places and i.id in board.open for i in job.incidents)
        if wanted and (alarm := board.alarm(name, now)) and (job.is_hazard or not alarm.shelved):
            jobs.append({"id": job.lead.id, **job_text.summary(job, names)})
    unlisted = sum(place in found.rows for place in places) - len(rows)
    return {"jobs": jobs, "account": fleet_data(total, rows, unlisted)}


def unit(state: DashboardState, place: Place, now: datetime) -> Json:
    board, pulse = state.board, state.watch.pulses.get(place)
    still_open = [case for case in board.open.values() if case.place == place]
    cases = {c.id: c for c in (*board.cases_of(place, most=MOST_LISTED), *still_open)}.values()
    alarms = sorted(filter(None, (board.alarm(c.id, now) for c in cases)), key=lambda a: a.rank)
    return Units(state, now).row(place) | {
        "pulse": pulse and pulse.model_dump(mode="json", exclude={"stage", "state", "days"}),
        "alarms": [alarm_row(state, alarm, now) for alarm in alarms[:MOST_LISTED]],
        "actions": _log(board.actions_at(place, MOST_LISTED)),
    }


def alarm_row(state: DashboardState, alarm: OperatorAlarm, now: datetime) -> Json:
    job = None if alarm.closed_at else state.energy(now).jobs.get(alarm.id)
    return alarm.model_dump(mode="json") | {
        "needs_attention": alarm.needs_attention,
        "timezone": zone_name(_zone(state, (alarm.site, alarm.units[0]))),
        "daily_energy_lost": job and job.daily_loss and round(job.daily_loss, 1),
        "daily_cost": job and job.daily_cost and round(job.daily_cost, 2),
        "currency": job.plant.currency if job and job.daily_cost else None,
    }


def alarm(state: DashboardState, found: OperatorAlarm, case: Case, now: datetime) -> Json:
    """An alarm, with one of its members in full."""
    told: Json = {"incident": None, "account": None, "lapse": None}
    if isinstance(incident := case.shown, Incident):
        pulse = state.watch.pulses.get(case.place)
        facts = incident_text.facts(
            incident, pulse.time if pulse else None, _zone(state, case.place)
        )
        job = None if found.closed_at else state.energy(now).jobs.get(found.id)
        if job and job.daily_loss:
            facts.append(
                ("Costs" if len(found.units) == 1 else "All cost", job_text.daily_loss(job))
            )
        account = {
            "finding": incident_text.finding(incident),
            "facts": facts,
            "set_points": incident_text.set_points(incident),
            "changes": incident_text.changes(incident),
            "evidence": incident_text.evidence(incident),
        }
        told |= {"incident": next(incident_rows(state.board, [case], now)), "account": account}
    else:
        told["lapse"] = incident.model_dump(mode="json")
    return {
        **told,
        "alarm": alarm_row(state, found, now),
        "open_members": [name for name in found.members if name in state.board.open],
        "actions": _log(case.actions),
    }


def plot(
    state: DashboardState,
    place: Place,
    trace: Trace,
    start: int,
    end: int,
    layout: Layout | None = None,
) -> Json:
    pulse, incidents = state.watch.pulses.get(place), {}
    for case in state.board.cases_of(place, start / NS, end / NS, MOST_PLOTTED):
        if isinstance(incident := case.shown, Incident):
            incidents[case.id] = incident
    told = pulse or next(iter(incidents.values()), None)
    summary = Summary(*place, start, end, layout=layout, incidents=incidents)
    summary.counts_seconds = bool(told and told.counts_seconds)
    return timeline(trace, summary, 0.5, _zone(state, place))


def _zone(state: DashboardState, place: Place) -> tzinfo:
    pulse = state.watch.pulses.get(place)
    return zone_named(pulse.timezone if pulse else None)


def _log(actions: Iterable[Action]) -> list[Json]:
    newest = sorted(actions, key=lambda action: action.at, reverse=True)[:MOST_LISTED]
    return [action.model_dump(mode="json") for action in newest]
