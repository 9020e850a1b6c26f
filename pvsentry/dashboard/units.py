"""The state of every unit, and rows for those that are asked for."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from pvsentry.alarms.cases import SEVERITIES, shelf
from pvsentry.alarms.export import Json
from pvsentry.alarms.records import Place
from pvsentry.dashboard.energy import plant_of
from pvsentry.dashboard.state import DashboardState
from pvsentry.schemas.incidents import Incident
from pvsentry.streams.kafka.status.feed import Pulse
from pvsentry.text.terms import fault_title
from pvsentry.text.zones import zone_name, zone_of

STATES = ("faulted", "failed", "silent", "learning", "idle", "healthy")
"""The worst first."""


@dataclass(frozen=True)
class UnitFilter:
    site: str | None = None
    state: str | None = None
    search: str = ""
    """Words that must all be in the site's name or the unit's."""

    def named(self, places: set[Place]) -> list[Place]:
        words = self.search.casefold().split()
        return [
            place
            for place in places
            if self.site in (None, place[0])
            and (not words or all(word in " ".join(place).casefold() for word in words))
        ]


class Units:
    """The fleet at one moment."""

    def __init__(self, state: DashboardState, now: datetime) -> None:
        self._state, self._now = state, now
        self._worst: dict[Place, Incident] = {}
        for case in state.board.open.values():
            if isinstance(incident := case.shown, Incident):
                known = self._worst.setdefault(case.place, incident)
                self._worst[case.place] = min(known, incident, key=_level)

    def condition(self, place: Place) -> str:
        pulse = self._state.watch.pulses.get(place)
        if place in self._worst:
            return "faulted"
        if pulse and (pulse.failure or not self.is_silent(place)):
            return pulse.state
        return "silent"

    def is_silent(self, place: Place) -> bool:
        watch = self._state.watch
        return place not in watch.pulses or watch.is_silent(place, self._now)

    def find(self, wanted: UnitFilter) -> tuple[list[Place], dict[str, Counter[str]]]:
        """The worst first. Also how many of each site are in each state, whichever is wanted."""
        counts: dict[str, Counter[str]] = defaultdict(Counter)
        ranks = []
        for place in wanted.named(self._state.places):
            condition, worst = self.condition(place), self._worst.get(place)
            counts[place[0]][condition] += 1
            if wanted.state in (None, condition):
                level = _level(worst) if worst else len(SEVERITIES)
                ranks.append((STATES.index(condition), level, natural(*place), place))
        return [rank[-1] for rank in sorted(ranks)], counts

    def row(self, place: Place) -> Json:
        watch, worst, silent = self._state.watch, self._worst.get(place), self.is_silent(place)
        pulse, heard = watch.pulses.get(place), watch.heard.get(place)
        shelved = shelf(self._state.board.unit_actions.get(place, ()), self._now)
        return {
            "site": place[0],
            "unit": place[1],
            "state": self.condition(place),
            "silent": silent,
            "fault": worst and fault_title(worst.kind, worst.cause),
            "severity": worst and (worst.severity or "major"),
            "power": power_of(pulse) if pulse and not silent else None,
            "power_expected": expected_of(pulse) if pulse and not silent else None,
            "heard_at": heard and heard.isoformat(timespec="seconds").replace("+00:00", "Z"),
            "shelved": shelved and shelved.model_dump(mode="json"),
            "timezone": zone_name(zone_of(plant_of(pulse))),
        }


def power_of(pulse: Pulse) -> float | None:
    levels = pulse.levels
    if "i_pv" in levels and "v_pv" in levels:
        return round(abs(levels["i_pv"] * levels["v_pv"]), 0)
    if pulse.reference and pulse.reference.watts and pulse.reference.actual:
        return pulse.reference.actual[-1]
    return levels.get("p_dc", levels.get("p_ac"))


def expected_of(pulse: Pulse) -> float | None:
    found = pulse.reference
    return found.expected[-1] if found and found.watts and found.expected else None


@cache
def natural(*names: str) -> tuple[str, ...]:
    """Puts inverter 2 before inverter 10."""
    return *(re.sub(r"\d+", lambda n: n[0].zfill(20), name.lower()) for name in names), *names


def _level(incident: Incident) -> int:
    return SEVERITIES.index(incident.severity or "major")
