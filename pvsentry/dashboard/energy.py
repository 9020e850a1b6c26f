"""The fleet's energy account for the last days, from the pulses and the incidents."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache

import numpy as np

from pvsentry.alarms.board import Board
from pvsentry.alarms.records import Place
from pvsentry.energy.account import SUMS, UnitAccount
from pvsentry.energy.fleet_data import Calendar, Total
from pvsentry.energy.priorities import Job, job_of, ranked
from pvsentry.energy.site_account import inverter_of
from pvsentry.models.performance.intervals import DAY, Series
from pvsentry.models.performance.losses import LOSSES, SUDDEN, Loss, book
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.settings import PlantSettings
from pvsentry.streams.kafka.status.feed import DAY_FIELDS, KEPT_DAYS, Pulse
from pvsentry.text.zones import zone_of


def plant_of(pulse: Pulse | None) -> PlantSettings:
    return _plant(*((pulse.timezone, pulse.price, pulse.currency) if pulse else (None, None, "")))


@lru_cache(maxsize=1024)
def _plant(timezone: str | None, price: float | None, currency: str) -> PlantSettings:
    try:
        return PlantSettings(timezone=timezone, price=price, currency=currency)
    except ValueError:  # Such as a zone that this machine does not know.
        return PlantSettings()


class FleetEnergy:
    """A row for each unit that is compared, and a column for each day up to its last.

    A day's shortfall is booked to the incidents that touched that day.
    """

    def __init__(self, pulses: Mapping[Place, Pulse], board: Board, now: datetime) -> None:
        self._pulses, self._today = dict(pulses), now.astimezone(UTC).date()
        self._days = {place: pulse.days for place, pulse in pulses.items() if pulse.days}
        self.rows = {place: row for row, place in enumerate(self._days)}
        in_watts: dict[str, dict[str, None]] = defaultdict(dict)
        for (site, unit), days in self._days.items():
            if days.watts:
                in_watts[site][unit] = None
        self._inverters = {p: inverter_of(p[1], in_watts[p[0]]) for p in self._days}
        self.sums = self._book(self._given(), self._spans(board))
        self.jobs = self._open_jobs(board, now)
        """By the id of each open alarm, the most pressing first."""

    def plant(self, place: Place) -> PlantSettings:
        return plant_of(self._pulses.get(place))

    def account(self, place: Place) -> UnitAccount | None:
        if (row := self.rows.get(place)) is None:
            return None
        days, sums = self._days[place], {name: table[row] for name, table in self.sums.items()}
        first = days.last - timedelta(days=KEPT_DAYS - 1)
        return UnitAccount(
            *place, self.plant(place), first, sums, days.watts, self._inverters[place]
        )

    def total(self, places: Iterable[Place]) -> Total:
        """Up to the latest day of these units, unless a wrong clock has put that in the future."""
        known = [place for place in places if place in self.rows]
        lasts = {self._days[place].last for place in known}
        last = max((day for day in lasts if (day - self._today).days <= 1), default=self._today)
        total = Total(Calendar(last - timedelta(days=KEPT_DAYS - 1), last))
        alike: dict[tuple[date, int], list[Place]] = defaultdict(list)
        for place in known:
            if self._days[place].watts and not self._inverters[place]:
                alike[self._days[place].last, id(self.plant(place))].append(place)
        for group in alike.values():
            rows = [self.rows[place] for place in group]
            if account := self.account(group[0]):
                account.days = {name: table[rows].sum(axis=0) for name, table in self.sums.items()}
                total.add(account)
        return total

    def costliest(self, places: Iterable[Place], most: int, each: int) -> list[Place]:
        """Those that lost most in all, and those that lost most to each cause."""
        known = [place for place in places if place in self.rows]
        rows = [self.rows[place] for place in known]
        worth = np.array(
            [(self.plant(p).price or 1) if self._days[p].watts else 1e-6 for p in known]
        )
        lost = {name: self.sums[name][rows].sum(axis=1) * worth for name in LOSSES}
        explained = sum((lost[name] for name in LOSSES if name != "unexplained"), 0 * worth)
        chosen = np.argsort(-explained, kind="stable")[:most].tolist()
        for amounts in lost.values():
            chosen += [row for row in np.argsort(-amounts)[:each].tolist() if amounts[row] > 0]
        return [known[row] for row in dict.fromkeys(chosen)]

    def _given(self) -> dict[str, Series]:
        tables = {name: np.zeros((len(self._days), KEPT_DAYS)) for name in DAY_FIELDS}
        for row, days in enumerate(self._days.values()):
            for name, table in tables.items():
                if values := getattr(days, name)[-KEPT_DAYS:]:
                    table[row, -len(values) :] = values
        return tables

    def _spans(self, board: Board) -> dict[Loss, np.ndarray]:
        spans = {name: np.zeros((len(self._days), KEPT_DAYS), bool) for name in LOSSES}
        starts = [
            datetime.combine(days.last, time(), zone_of(self.plant(place))).timestamp()
            - (KEPT_DAYS - 1) * DAY
            for place, days in self._days.items()
        ]
        inputs: dict[Place, list[int]] = defaultdict(list)
        for place, inverter in self._inverters.items():
            if inverter:
                inputs[place[0], inverter].append(self.rows[place])
        for site, unit, loss, began, ended in board.losses_since(min(starts, default=np.inf)):
            if (row := self.rows.get((site, unit))) is None:
                continue
            first = max(int((began - starts[row]) // DAY), 0)
            days = slice(
                first, None if ended is None else max(int((ended - starts[row]) // DAY) + 1, 0)
            )
            spans[loss][row, days] = True
            if inverter := self._inverters[site, unit]:  # A loss shows in both, and is told of one.
                shown = "partial_faults" if loss == "outage" else loss
                spans[shown][self.rows[site, inverter], days] = True
            if (site, unit) in inputs:
                spans[loss][inputs[site, unit], days] = True
        return spans

    def _book(self, given: dict[str, Series], spans: dict[Loss, np.ndarray]) -> dict[str, Series]:
        shape = given["energy"].shape
        unlogged = np.where(spans["outage"], given["unseen"], 0)
        stopped = np.where(spans["snow"], 0, np.maximum(given["stopped"], 0)) + unlogged
        limited = np.maximum(given["limited"], 0)
        slow = np.maximum(given["healthy"] - given["expected"], 0)
        known: dict[Loss, Series] = {
            "outage": stopped,
            "curtailment": limited,
            "soiling": np.where(spans["soiling"], slow, 0),
            "below_peers": np.where(spans["soiling"], 0, slow),
        }
        due = given["expected"] + given["uncompared"] + unlogged
        losses = book(
            given["energy"].ravel(),
            (due - stopped - limited).ravel(),
            {name: energy.ravel() for name, energy in known.items()},
            {name: spans[name].ravel() for name in SUDDEN},
            np.arange(due.size),
        )
        unseen = given["unseen"] - unlogged
        day = np.maximum(due + unseen, 1e-9)
        # A pulse has no hours, so these three are shares of the day's expected energy.
        shares = {"daylight": due, "no_data": unseen, "no_reference": given["uncompared"]}
        return (
            dict.fromkeys(SUMS, np.zeros(shape))
            | {name: np.maximum(energy, 0) / day for name, energy in shares.items()}
            | {str(name): lost.reshape(shape) for name, lost in losses.items()}
            | {"energy": given["energy"], "unseen": unseen}
        )

    def _open_jobs(self, board: Board, now: datetime) -> dict[str, Job]:
        board.alarms(now)
        events: dict[str, list[Incident]] = defaultdict(list)
        for name, case in board.open.items():
            if isinstance(incident := case.shown, Incident):
                events[board.alarm_id(name) or name].append(incident)
        jobs = {name: job_of(event, self.account, self.plant) for name, event in events.items()}
        names = {id(job): name for name, job in jobs.items()}
        return {names[id(job)]: job for job in ranked(list(jobs.values()))}
