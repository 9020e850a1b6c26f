"""Evidence that must last before it is believed, both for a fault and for its end."""

from dataclasses import dataclass

from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm

HOUR = 3600.0
DAY = 24 * HOUR


@dataclass
class Watch(State):
    """Counts seconds of bad samples less those of good ones. Night counts for neither."""

    evidence: float = 0.0
    since: int = 0
    alarm: Alarm | None = None
    calm: float = 0.0
    calm_since: int = 0
    energy_lost: float = 0.0
    power_lost: float | None = None
    ended: tuple[str, int] | None = None
    """The subject and the end of an alarm, until they have been reported."""

    @property
    def quiet(self) -> bool:
        return self.alarm is None and not self.evidence

    def bad(self, time: int, seconds: float) -> None:
        if self.quiet:
            self.since, self.energy_lost, self.power_lost = time, 0.0, None
        if self.alarm:
            self.calm = max(self.calm - seconds, 0.0)
        else:
            self.evidence += seconds

    def good(self, time: int, seconds: float, needed: float, forgiveness: float = 1.0) -> None:
        """An alarm ends after `needed` seconds, and its end is dated to the first of them."""
        if self.alarm is None:
            self.evidence = max(self.evidence - forgiveness * seconds, 0.0)
            return
        if not self.calm:
            self.calm_since = time
        self.calm += seconds
        if self.calm >= needed:
            self.ended = (self.alarm.subject, self.calm_since)
            self.alarm, self.evidence, self.calm = None, 0.0, 0.0

    def withdraw(self, time: int) -> None:
        """Something else has explained the evidence."""
        self.evidence = 0.0
        self.good(time, 1.0, needed=0.0)

    def lose(self, power: float, seconds: float) -> None:
        if power == power:
            self.power_lost = max(power, 0.0)
            self.energy_lost += self.power_lost * seconds / HOUR


def report(*watches: Watch) -> tuple[tuple[Alarm, ...], dict[str, int]]:
    """The alarms that hold, and the ends of those that have ended since the last report."""
    alarms, cleared = [], {}
    for watch in watches:
        if watch.ended:
            cleared[watch.ended[0]] = watch.ended[1]
            watch.ended = None
        if alarm := watch.alarm:
            if watch.power_lost is not None and watch.energy_lost != alarm.energy_lost:
                losses = {"power_lost": watch.power_lost, "energy_lost": watch.energy_lost}
                alarm = watch.alarm = alarm.model_copy(update=losses)
            alarms.append(alarm)
    return tuple(alarms), cleared


def follow(reference: float, value: float, share: float, reach: float, bound: float) -> float:
    """Moves a reference by `share` towards a value, by no more than `reach` and within `bound`.

    So it follows the seasons, but neither an outlier nor a slow fault for ever.
    """
    reference += share * max(-reach, min(reach, value - reference))
    return max(-bound, min(bound, reference))
