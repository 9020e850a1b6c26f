"""One alarm for all the ways in which a unit's values contradict each other."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.telemetry.power_repair import NEGATIVE, WATTS_AN_AMPERE, PowerRepair
from pvsentry.models.telemetry.watch import HOUR, Watch
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm

DELAY = HOUR
RECOVERY = 30 * HOUR
"""Of production, so that a logger which errs every other day gives one incident."""
SUBJECT = "logged data"
DC_TOO_LOW = (
    "the DC current or voltage is zero or far too low for the AC power, so the AC power was judged"
)
_QUANTITIES = {"p_ac": "AC power", "p_dc": "DC power", "i_pv": "DC current"}


def wrong_clock(lag: int) -> str:
    """In words, a lag in seconds between the weather's clock and the output's."""
    return (
        f"the weather's clock runs {abs(lag) / HOUR:.0f} h {'behind' if lag > 0 else 'ahead of'} "
        "the output's, and the two were matched again"
    )


@dataclass
class BadData(State):
    repairs: dict[str, PowerRepair] = field(default_factory=dict)
    watch: Watch = field(default_factory=Watch)
    seen: dict[str, float] = field(default_factory=dict)
    """What was wrong, in words, and for how many seconds."""
    past: list[tuple[Alarm, int]] = field(default_factory=list)
    """The alarms that have ended since the last report, with their ends."""

    def repair(
        self, name: str, times: Integers, values: Floats, light: Floats | None
    ) -> dict[int, str]:
        """Changes `values`, and says what was wrong with each that was put right."""
        repair = self.repairs.get(name) or self.repairs.setdefault(name, PowerRepair())
        flaws = repair.repair(times, values, light, WATTS_AN_AMPERE if name == "i_pv" else 1.0)
        if not flaws.any():
            return {}
        subject, units = f"the {_QUANTITIES[name]}", "A and mA" if name == "i_pv" else "W and kW"
        sign = f"{subject} is negative in daylight, and was read as positive"
        scale = f"{subject} switches between {units}, and was converted"
        rows = np.flatnonzero(flaws).tolist()
        return {index: sign if flaws[index] == NEGATIVE else scale for index in rows}

    def judge(
        self, times: Integers, seconds: Floats, output: Floats, wrong: dict[int, str]
    ) -> None:
        watch = self.watch
        if watch.quiet and not wrong:
            return
        rows = zip(times.tolist(), seconds.tolist(), output.tolist(), strict=True)
        for index, (time, span, value) in enumerate(rows):
            if index in wrong:
                self._blame(time, span, wrong[index])
            elif value > 0:
                alarm = watch.alarm
                watch.good(time, span, RECOVERY)
                if alarm and watch.ended:
                    self.past.append((alarm, watch.ended[1]))
                    watch.ended = None

    def report(self) -> tuple[tuple[Alarm, ...], dict[str, int]]:
        """The alarms that held since the last report, and the ends of those that have ended."""
        past, self.past, held = self.past, [], self.watch.alarm
        alarms = (*(alarm for alarm, _ in past), *([held] if held else []))
        return alarms, {alarm.subject: end for alarm, end in past}

    def _free_subject(self) -> str:
        """A frame has one episode on each subject, and a long one may hold several alarms."""
        subject = SUBJECT
        while any(alarm.subject == subject for alarm, _ in self.past):
            subject += " again"
        return subject

    def _blame(self, time: int, seconds: float, words: str) -> None:
        watch = self.watch
        if watch.quiet:
            self.seen = {}
        before = self.seen.get(words, 0.0)
        self.seen[words] = before + seconds
        watch.bad(time, seconds)
        if watch.alarm is None and watch.evidence > DELAY:
            watch.alarm = Alarm(
                since=watch.since,
                at=time,
                signal="values contradict each other for",
                value=watch.evidence / HOUR,
                limit=DELAY / HOUR,
                unit="h",
                kind="sensor_fault",
                subject=self._free_subject(),
                cause="bad_data",
                detail=max(self.seen, key=self.seen.__getitem__),
            )
        elif watch.alarm and before <= DELAY < before + seconds and words not in watch.alarm.detail:
            detail = f"{watch.alarm.detail}; {words}"
            watch.alarm = watch.alarm.model_copy(update={"detail": detail})
