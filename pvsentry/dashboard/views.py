"""The state as the JSON that the page shows."""

import re
from collections.abc import Iterable
from datetime import datetime
from functools import cache

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.cases import SEVERITIES, Case, shelf
from pvsentry.alarms.export import Json, incident_rows
from pvsentry.alarms.records import Action, Place
from pvsentry.dashboard.state import DashboardState
from pvsentry.report.traces.timeline import timeline
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Layout
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.status.feed import Pulse
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text import incident_text
from pvsentry.text.terms import fault_title

STATES = ("faulted", "failed", "silent", "learning", "idle", "healthy")
"""The worst first."""
MOST_LISTED = 50
MOST_PLOTTED = 500


def places(state: DashboardState) -> set[Place]:
    return (state.watch.pulses.keys() | state.board.places) - {("", "")}


def units(state: DashboardState, now: datetime) -> list[Json]:
    faults: dict[Place, list[Incident]] = {}
    for case in state.board.open.values():
        if isinstance(incident := case.shown, Incident):
            faults.setdefault(case.place, []).append(incident)
    named = sorted(places(state), key=_natural)
    rows = [_unit(state, place, faults.get(place, []), now) for place in named]
    levels = (*SEVERITIES, None)
    return sorted(rows, key=lambda r: (STATES.index(r["state"]), levels.index(r["severity"])))


def unit(state: DashboardState, place: Place, now: datetime) -> Json:
    board, pulse = state.board, state.watch.pulses.get(place)
    still_open = [case for case in board.open.values() if case.place == place]
    cases = {c.id: c for c in (*board.cases_of(place, most=MOST_LISTED), *still_open)}.values()
    faults = [i for case in still_open if isinstance(i := case.shown, Incident)]
    alarms = sorted(filter(None, (board.alarm(c.id, now) for c in cases)), key=lambda a: a.rank)
    return _unit(state, place, faults, now) | {
        "pulse": pulse and pulse.model_dump(mode="json", exclude={"stage", "state"}),
        "alarms": [alarm_row(alarm) for alarm in alarms[:MOST_LISTED]],
        "actions": _log(board.actions_at(place, MOST_LISTED)),
    }


def alarm_row(alarm: OperatorAlarm) -> Json:
    return alarm.model_dump(mode="json") | {"needs_attention": alarm.needs_attention}


def alarm(state: DashboardState, found: OperatorAlarm, case: Case, now: datetime) -> Json:
    """An alarm, with one of its members in full."""
    told: Json = {"incident": None, "account": None, "lapse": None}
    if isinstance(incident := case.shown, Incident):
        pulse = state.watch.pulses.get(case.place)
        account = {
            "finding": incident_text.finding(incident),
            "facts": incident_text.facts(incident, pulse.time if pulse else None),
            "set_points": incident_text.set_points(incident),
            "changes": incident_text.changes(incident),
            "evidence": incident_text.evidence(incident),
        }
        told |= {"incident": next(incident_rows(state.board, [case], now)), "account": account}
    else:
        told["lapse"] = incident.model_dump(mode="json")
    return {
        **told,
        "alarm": alarm_row(found),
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
    return timeline(trace, summary, share=0.5)


def _unit(state: DashboardState, place: Place, faults: list[Incident], now: datetime) -> Json:
    pulse, heard = state.watch.pulses.get(place), state.watch.heard.get(place)
    silent = pulse is None or state.watch.is_silent(place, now)
    worst = min(faults, key=lambda i: SEVERITIES.index(i.severity or "major"), default=None)
    condition: str = pulse.state if pulse else "silent"
    if worst:
        condition = "faulted"
    elif silent and condition != "failed":
        condition = "silent"
    shelved = shelf(state.board.unit_actions.get(place, ()), now)
    return {
        "site": place[0],
        "unit": place[1],
        "state": condition,
        "silent": silent,
        "fault": worst and fault_title(worst.kind, worst.cause),
        "severity": worst and (worst.severity or "major"),
        "power": _power(pulse) if pulse and not silent else None,
        "heard_at": heard and heard.isoformat(timespec="seconds").replace("+00:00", "Z"),
        "shelved": shelved and shelved.model_dump(mode="json"),
    }


@cache
def _natural(place: Place) -> tuple[str, ...]:
    """Puts inverter 2 before inverter 10."""
    return *(re.sub(r"\d+", lambda n: n[0].zfill(20), name.lower()) for name in place), *place


def _power(pulse: Pulse) -> float | None:
    levels = pulse.levels
    if "i_pv" in levels and "v_pv" in levels:
        return round(abs(levels["i_pv"] * levels["v_pv"]), 0)
    return levels.get("p_dc", levels.get("p_ac"))


def _log(actions: Iterable[Action]) -> list[Json]:
    newest = sorted(actions, key=lambda action: action.at, reverse=True)[:MOST_LISTED]
    return [action.model_dump(mode="json") for action in newest]
