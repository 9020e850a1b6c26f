"""Sums a unit's energy against its reference for each of the last days, for the feed."""

from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo

import numpy as np

from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.site import Comparison
from pvsentry.streams.kafka.status.feed import DAY_FIELDS, KEPT_DAYS, Days

NO_OUTPUT = 0.01
"""Below this share of what was expected, the unit has stopped."""
GOOD_LIGHT = 0.15
"""The share of its peak that must be expected for no output to count as a stop."""
ENERGY, EXPECTED, HEALTHY, STOPPED, LIMITED, UNSEEN, UNCOMPARED = range(len(DAY_FIELDS))


@dataclass
class DailyEnergy(State):
    last_day: int = 0
    """As an ordinal, in the site's zone."""
    rows: Floats = field(default_factory=lambda: np.empty((0, len(DAY_FIELDS))))
    """Each of `DAY_FIELDS` for each day, up to the last."""
    watts: bool = True
    peak: float = 0.0
    measured_until: int | None = None
    missed_until: int | None = None
    """An interval that was missed is given again if its rows come after all."""

    def take(self, found: Comparison, zone: tzinfo) -> None:
        self.watts = found.watts
        columns = found.times, found.seconds, found.actual, found.expected, found.healthy
        for time, seconds, actual, expected, healthy, limited in zip(
            *(column.tolist() for column in (*columns, found.limited)), strict=True
        ):
            if self.measured_until is not None and time <= self.measured_until:
                continue
            row = self._row(datetime.fromtimestamp(time // NS, zone).toordinal())
            again, hours = (
                self.missed_until is not None and time <= self.missed_until,
                seconds / 3600,
            )
            due = expected * hours if expected > 0 else 0.0
            if actual != actual:
                if not again:
                    row[UNSEEN], self.missed_until = row[UNSEEN] + due, time
                continue
            self.measured_until, energy = time, actual * hours
            row[ENERGY] += energy
            if again:
                row[UNSEEN] = max(row[UNSEEN] - due, 0.0)
            if expected != expected:
                row[UNCOMPARED] += energy
                continue
            self.peak = max(self.peak, expected)
            row[EXPECTED] += due
            row[HEALTHY] += healthy * hours if healthy > 0 else due
            if limited:
                row[LIMITED] += due - energy
            elif energy < NO_OUTPUT * due and expected >= GOOD_LIGHT * self.peak:
                row[STOPPED] += due - energy

    def days(self) -> Days | None:
        if not len(self.rows):
            return None
        shown = np.where(abs(self.rows) < 1e30, self.rows, 0.0).round(1)
        sums = dict(zip(DAY_FIELDS, shown.T.tolist(), strict=True))
        return Days.model_validate(
            {"last": date.fromordinal(self.last_day), "watts": self.watts} | sums
        )

    def _row(self, day: int) -> Floats:
        new = min(day - self.last_day, KEPT_DAYS) if len(self.rows) else 1
        if new > 0:
            self.rows = np.vstack((self.rows, np.zeros((new, len(DAY_FIELDS)))))[-KEPT_DAYS:]
            self.last_day = day
        back = self.last_day - day
        return self.rows[-1 - back] if back < len(self.rows) else np.zeros(len(DAY_FIELDS))
