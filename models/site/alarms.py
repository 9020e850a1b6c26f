"""One unit's alarms, from the context that its site's join gives it."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.site import tables as t
from pvsentry.models.site.loss import judge_intervals
from pvsentry.models.site.naming import name_trouble
from pvsentry.models.site.tables import Records, named
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import PLANT, Alarm
from pvsentry.schemas.site import MISSING, SiteContext

SUBJECTS = {
    t.NO_OUTPUT: "no output",
    t.STEP: "partial loss",
    t.SHADE: "shade",
    t.SOILING: "soiling",
    t.BELOW_PEERS: "below peers",
}
"""Each has a subject of its own, so that a slow finding never hides a sudden one."""
SUDDEN = (t.NO_OUTPUT, t.STEP)
"""The first of these to open takes `PLANT`, on which other detectors report the same fault."""
FIRST_DAYS = 30 * 86400 * NS
"""A unit that proves weak or dead within so long has been so from its first row."""
REWORDED_AT = 1.05
"""The words are renewed when the trouble has lasted so many times as long. Each is a revision."""


@dataclass
class Raised(State):
    alarm: Alarm
    worded_at: float
    worst_power: float = 0.0
    """Of the alarms that went before it on its subject."""

    def inherit(self, gone: "Raised") -> None:
        """One episode goes on, which began with the earlier of the two."""
        self.worst_power = max(self.worst_power, gone.alarm.power_lost or 0.0)
        if gone.alarm.at < self.alarm.at:
            first = gone.alarm.model_dump(include={"since", "at", "value", "limit"})
            self.alarm = self.alarm.model_copy(update=first)


@dataclass
class UnitAlarms(State):
    watches: Floats = field(default_factory=lambda: np.zeros((t.WATCHES, t.width(t.WATCH))))
    shade: Floats = field(default_factory=lambda: np.zeros((t.KNOTS, t.width(t.SHADE_HOUR))))
    raised: dict[int, Raised] = field(default_factory=dict)
    first_seen: int | None = None
    snow_energy: float = 0.0
    """Wh lost under a snow cover whose alarm has ended, while the rest of it is still there."""

    def take(
        self, context: SiteContext, margin: float, steps: bool, soiling: bool = True
    ) -> tuple[tuple[Alarm, ...], dict[str, int]]:
        """The alarms that held at some time in the context, and the ends of those that ended."""
        watches, hours = named(self.watches, t.WATCH), named(self.shade, t.SHADE_HOUR)
        intervals, times = context.intervals, context.times / NS
        if not soiling and t.SOILING not in self.raised:
            intervals = intervals.copy()
            intervals["clean_share"] = np.nan
        if self.first_seen is None and (heard := intervals["state"] != MISSING).any():
            self.first_seen = int(context.times[heard.argmax()])
        steps = steps or any(which in self.raised for which in SUDDEN)
        ended: dict[str, Alarm] = {}
        cleared: dict[str, int] = {}
        done = 0
        while done < len(times):
            # An open alarm is looked at each day, so that a longer frame says the same of it.
            midnight = (times[done] // t.DAY + 1) * t.DAY if self.raised else np.inf
            until = max(int(times.searchsorted(midnight)), done + 1)
            done = judge_intervals(watches, hours, intervals, times[:until], done, margin, steps)
            opened, like_units = watches["opened"].nonzero()[0].tolist(), intervals["like_units"]
            for which in opened:
                self._follow(which, watches[which], context, int(like_units[done - 1]), ended)
            for which in opened:
                if end := watches["ended"][which]:
                    gone = self.raised.pop(which)
                    last = gone.alarm
                    if heirs := [
                        e for e in self.raised.values() if e.alarm.subject == last.subject
                    ]:
                        self.snow_energy += last.energy_lost or 0.0
                        heirs[0].inherit(gone)
                    else:
                        ended[last.subject] = self._whole(last)
                        cleared[last.subject] = _nanoseconds(end)
                        self.snow_energy *= last.cause != "snow"
                    watches["opened"][which] = 0  # The next interval resets the rest.
        return (*ended.values(), *self.alarms()), cleared

    def alarms(self) -> tuple[Alarm, ...]:
        """Those that are open."""
        first = {each.alarm.subject: each.alarm for each in reversed(self.raised.values())}
        return tuple(self._whole(alarm) for alarm in first.values())

    @property
    def is_stuck(self) -> bool:
        return t.NO_OUTPUT in self.raised and bool(named(self.watches, t.WATCH)["stuck"].any())

    def healthy_share(self) -> float:
        """The reference as a share of what the unit would give but for its slow findings."""
        share = 1.0
        for which in (t.SOILING, t.BELOW_PEERS):
            share *= named(self.watches, t.WATCH)["share"][which] if which in self.raised else 1.0
        return share or 1.0

    def _follow(
        self,
        which: int,
        watch: Records,
        context: SiteContext,
        like_units: int,
        ended: dict[str, Alarm],
    ) -> None:
        trouble, old = (
            name_trouble(which, watch, context.is_input, like_units),
            self.raised.get(which),
        )
        known = trouble.energy_lost is not None and context.watts
        power, share = max(float(watch["power"]), 0.0), trouble.share_lost
        if watch["ended"]:
            power = max(float(watch["worst_power"]), old.worst_power if old else 0.0)
        if old and old.alarm.share_lost is not None and share is not None:
            share = max(share, old.alarm.share_lost)
        fields = {
            "kind": trouble.kind,
            "cause": trouble.cause,
            "power_lost": power if known and trouble.energy_lost else None,
            "energy_lost": float(trouble.energy_lost or 0) if known else None,
            "share_lost": None if share is None else float(share),
        }
        if old is None:
            since = _nanoseconds(watch["since"])
            if (which == t.BELOW_PEERS or watch["never"]) and since - (
                self.first_seen or 0
            ) < FIRST_DAYS:
                since = self.first_seen or since
            alarm = Alarm(
                since=since,
                at=_nanoseconds(watch["opened"]),
                signal="output of reference",
                value=100 * watch["first_share"],
                limit=100 * trouble.limit,
                unit="%",
                subject=self._subject(which, trouble.cause, ended),
                detail=trouble.detail,
            )
            old = self.raised[which] = Raised(alarm, float(watch["last"]))
        aged = watch["last"] - watch["since"] > REWORDED_AT * (old.worded_at - watch["since"])
        if aged or watch["ended"] or watch["calm"] or trouble.cause != old.alarm.cause:
            fields["detail"], old.worded_at = trouble.detail, float(watch["last"])
        old.alarm = old.alarm.model_copy(update=fields)

    def _subject(self, which: int, cause: str, ended: dict[str, Alarm]) -> str:
        held = {each.alarm.subject: each.alarm for each in self.raised.values()}
        for subject, alarm in held.items():
            if cause == alarm.cause == "snow":  # A cover that thins is still the same snow.
                return subject
        subject = SUBJECTS[which]
        if which in SUDDEN and PLANT not in held and PLANT not in ended:
            return PLANT
        while subject in held or subject in ended:  # A frame has one episode on each subject.
            subject += " again"
        return subject

    def _whole(self, alarm: Alarm) -> Alarm:
        """The alarm with all the energy that was lost on its subject."""
        if alarm.cause != "snow" or alarm.energy_lost is None:
            return alarm
        others = [each.alarm for each in self.raised.values() if each.alarm is not alarm]
        lost = sum(each.energy_lost or 0.0 for each in others if each.subject == alarm.subject)
        return alarm.model_copy(update={"energy_lost": alarm.energy_lost + lost + self.snow_energy})


def _nanoseconds(seconds: float) -> int:
    """Seconds since 1970 are exact to a microsecond."""
    return round(seconds * 1e6) * 1000
