"""Joins the slow streams of one site, before their frames enter the log.

The join holds a unit's frame until the site's interval of its last row has closed. It then adds
the site's weather and the unit's reference, so that the unit's agents, a replay and a bundle need
that one stream alone. It reads no clock: the same frames in the same order give the same result.
"""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.site import binning
from pvsentry.models.site.binning import EARLY, interval_start
from pvsentry.models.site.model import SiteModel, SiteRows, UnitFacts
from pvsentry.schemas.arrays import Integers, Singles
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LATEST_TIME, LONG_AGO, Frame
from pvsentry.schemas.settings import PeersSettings, Settings
from pvsentry.schemas.site import INTERVAL, LIMITED, MEASURED, MISSING
from pvsentry.streams.runtime.framing import by_day, needs_day_frames
from pvsentry.streams.runtime.site_member import REMEMBERED, SiteMember
from pvsentry.streams.runtime.site_weather import SiteWeather, is_weather

ARRIVALS = 5
"""The site's time is the median of so many last frames', so that one wrong clock cannot move it."""
REMINDER, LONGEST_SILENCE = 6 * 3600 * NS, 60 * 86400 * NS
"""How often a silent unit's agents are told what it has missed, and for how long."""
MOST_CELLS = 1_000_000
"""Intervals times units that are closed in one go, to bound the memory."""


@dataclass
class SiteJoin(State, wire="SiteJoin"):
    site: str = ""
    members: dict[str, SiteMember] = field(default_factory=dict)
    compared: list[str] = field(default_factory=list)
    """The units that have given a value, in the order of the model's rows."""
    weather: SiteWeather = field(default_factory=SiteWeather)
    model: SiteModel = field(default_factory=SiteModel)
    changed: bool = False
    """Whether the model has yet to hear of a new unit or new settings."""
    pending: list[SiteRows] = field(default_factory=list)
    grace: float = PeersSettings().grace
    length: int = binning.INTERVALS[0] * NS
    closed: int = LONG_AGO
    """The start of the first interval that is still open."""
    last_heard: int = LONG_AGO
    """The last row in a closed interval. A unit that was silent long before it is not awaited."""
    arrivals: list[int] = field(default_factory=list)
    awaited: dict[str, int] = field(default_factory=dict)
    """The units that the next interval waits for, and up to when each must report."""
    due: int = LONG_AGO
    """The site's time at which the next interval closes without them."""

    def knows(self, unit: str) -> bool:
        return unit in self.members

    def configure(self, unit: str, settings: Settings) -> None:
        self.members.setdefault(unit, SiteMember()).plant = settings.plant
        self.grace, self.changed = settings.peers.grace, True

    def renew(self, unit: str) -> None:
        """Forgets what was learned of a unit, for a new baseline."""
        if unit in self.members:
            self.model.forget(self.members[unit].row)

    def take(self, frame: Frame, hold_from: int | None = None) -> list[Frame]:
        """The frames that can go on now, each unit's in order. Weather never does.

        Whoever knows what is still to come, as with files, says so in `hold_from`: no later frame
        has a unit's row before that time. The join then waits for exactly those, with no grace.
        """
        self.site, ready = frame.site, []
        if is_weather(frame):
            self.weather.take(frame)
        else:
            ready = self._take_unit(frame)
        until = self._live_horizon(frame) if hold_from is None else self._file_horizon(hold_from)
        return ready + self._close(until) if until > self.closed else ready

    def _take_unit(self, frame: Frame) -> list[Frame]:
        member = self.members.get(frame.unit) or self.members.setdefault(frame.unit, SiteMember())
        times, values = member.new_rows(frame)
        if member.row < 0 and member.output:
            member.row, self.changed = len(self.compared), True
            self.compared.append(frame.unit)
        if member.row >= 0 and len(times):
            late = int(np.searchsorted(times, self.closed - EARLY))
            if late:
                self._take_late(member, times[:late], values[:, :late])
            if late < len(times):
                units = np.full(len(times) - late, member.row)
                self.pending.append(SiteRows(units, times[late:], values[:, late:]))
        member.held.append(frame)
        if self._reach(member) >= self.awaited.get(frame.unit, LATEST_TIME):
            del self.awaited[frame.unit]
        return self._release(member)

    def _take_late(self, member: SiteMember, times: Integers, values: Singles) -> None:
        """Rows of closed intervals get the reference that was kept for them."""
        missed, owed = member.missed, member.owed
        missed.pop(int(np.searchsorted(missed.times, interval_start(int(times[0]), self.length))))
        again = missed.pop(int(np.searchsorted(missed.times, times[-1] + EARLY, "right")))
        owed.times, owed.values = (
            np.append(again[0], owed.times),
            np.vstack((again[1], owed.values)),
        )
        starts, places = np.unique(
            (times + EARLY) // self.length * self.length, return_inverse=True
        )
        rows = SiteRows(np.zeros(len(times), np.int64), times, values)
        means, last = rows.binned(places, len(starts), 1)
        _, kept, came = np.intersect1d(owed.times, starts, return_indices=True)
        intervals = owed.values.view(INTERVAL)[:, 0]
        usable = (intervals["state"][kept] == MISSING) & np.isfinite(means[binning.OUTPUT, came, 0])
        kept, came = kept[usable], came[usable]
        intervals["actual"][kept] = means[binning.OUTPUT, came, 0]
        intervals["state"][kept] = np.where(means[binning.LIMIT, came, 0] > 0, LIMITED, MEASURED)
        owed.times[kept] = last[came, 0]
        self.model.take_late(member.row, owed.times[kept], intervals[kept])

    def _reach(self, member: SiteMember) -> int:
        """The start of the interval in which the unit's next row is due."""
        return interval_start(member.latest + round(member.step * NS), self.length)

    def _file_horizon(self, hold_from: int) -> int:
        if hold_from < LATEST_TIME:
            if interval_start(hold_from, self.length) > self.closed:
                self._choose_length()
            return interval_start(hold_from, self.length)
        self._choose_length()
        latest = max((member.latest for member in self.members.values()), default=LONG_AGO)
        return interval_start(latest, self.length) + self.length

    def _live_horizon(self, frame: Frame) -> int:
        self.arrivals = [*self.arrivals[1 - ARRIVALS :], int(frame.times[-1])]
        now = sorted(self.arrivals)[(len(self.arrivals) - 1) // 2]
        if self.awaited and now < self.due:
            return self.closed
        self._choose_length()
        grace = max(round(self.grace * NS), 2 * self.length)
        reaches = {
            unit: self._reach(member)
            for unit in self.compared
            if (member := self.members[unit]).latest + member.step * NS >= self.last_heard - grace
        }
        weather, step = self.weather.known_until(self.length, self.last_heard - grace)
        grace += step if step > self.length else 0
        until = min(reaches.values(), default=LATEST_TIME if weather else LONG_AGO)
        if weather is not None:
            until = min(until, interval_start(weather, self.length))
        until = max(until, interval_start(now - grace, self.length), self.closed)
        if not any(self.members[unit].step for unit in self.compared):
            until = self.closed  # Until one unit reports again, others may still be on their way.
        wanted = max(until, min(reaches.values(), default=until)) + 1
        self.awaited = {unit: wanted for unit, reach in reaches.items() if reach < wanted}
        self.due = (until if until > LONG_AGO else now) + self.length + grace
        return until

    def _choose_length(self) -> None:
        steps = [member.output_step for member in self.members.values() if member.row >= 0]
        self.length = binning.choose_interval(np.array(steps))

    def _close(self, until: int) -> list[Frame]:
        members = [self.members[unit] for unit in self.compared]
        if self.changed:
            self._describe_units()
        rows, later = SiteRows.joined(self.pending).split(until - EARLY)
        self.pending = [later] if len(later.times) else []
        if members:
            self._compare(members, rows, until)
        self.closed = until
        ready = [frame for member in members if member.held for frame in self._release(member)]
        for row in self.model.silent_units():
            member, owed = members[row], members[row].owed.times
            told = member.missed.times[-1] if len(member.missed.times) else LONG_AGO
            if len(owed) and owed[-1] > max(told + REMINDER, member.latest) and not member.held:
                ready.append(self._lend(member, member.stand_in(self.site, self.compared[row])))
        self.weather.forget_before(until)
        return ready

    def _compare(self, members: list[SiteMember], rows: SiteRows, until: int) -> None:
        first = int(rows.times.min(initial=until)) if self.closed == LONG_AGO else self.closed
        lit = self.weather.times_between(first - EARLY, until - EARLY)
        # An interval in which nothing at all was heard shows nothing.
        numbers = (np.append(rows.times, lit) + EARLY) // self.length
        starts = _distinct(numbers) * self.length
        self.last_heard = int(rows.times.max(initial=self.last_heard))
        steps, most = np.array([m.output_step for m in members]), max(MOST_CELLS // len(members), 1)
        for first in range(0, len(starts), most):
            some = starts[first : first + most]
            part, rows = rows.split(int(some[-1]) + self.length - EARLY)
            times, values, wanted = self.model.compare(
                part, some, self.length, steps, self.weather.at
            )
            whole: list[bool] = np.all(wanted, axis=1).tolist()
            for row, member in enumerate(members):
                if whole[row]:
                    member.owed.extend(times[row], values[row])
                elif some[0] < member.latest + LONGEST_SILENCE:
                    member.owed.extend(times[row][wanted[row]], values[row][wanted[row]])
                    if not member.held:
                        oldest = some[0] - 2 * REMEMBERED
                        member.owed.pop(int(np.searchsorted(member.owed.times, oldest)))

    def _release(self, member: SiteMember) -> list[Frame]:
        ready = []
        waits = member.row >= 0 and not member.prompt
        while member.held and not (waits and member.held[0].times.max() >= self.closed - EARLY):
            frame = member.held.pop(0)
            parts = by_day(frame) if needs_day_frames(self.weather.series) else (frame,)
            ready += [self._lend(member, member.with_context(part)) for part in parts]
        return ready

    def _lend(self, member: SiteMember, frame: Frame) -> Frame:
        return self.weather.lend(frame, round(member.step * NS)) if self.weather.series else frame

    def _describe_units(self) -> None:
        rows, facts = {unit: row for row, unit in enumerate(self.compared)}, []
        for unit in self.compared:
            member, parent = self.members[unit], rows.get(unit.rpartition("/")[0], -1)
            member.is_input = parent >= 0 or not member.watts
            facts.append(UnitFacts(parent, 2 * unit.count("/") + member.watts, member.plant))
        self.model.describe(facts)
        self.changed = False


def _distinct(numbers: Integers) -> Integers:
    """As `np.unique`, but quick for the many rows of few intervals."""
    if not len(numbers) or np.ptp(numbers) > len(numbers):
        return np.unique(numbers)
    least = numbers.min()
    return np.flatnonzero(np.bincount(numbers - least)) + least
