"""A sag's depth and duration, followed for as long as its incident is open."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.diagnosis.normal import change
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.diagnosis import Change
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.signals import ROW, rows

BEGINS, ENDS = 0.9, 0.92
SETTLED = 0.06
"""Seconds that a PMU takes to show a sag's whole depth."""
_PHASES = rows("v_peak_a", "v_peak_b", "v_peak_c")


@dataclass
class Sags(State):
    rows: Integers
    reference: Floats
    lowest: Floats
    """Each row's lowest share of its reference so far."""
    since: int | None = None
    """When the sag in progress began."""
    latest: int = 0
    count: int = 0
    longest: float = 0.0
    """The duration of the longest that is over, in seconds."""
    told: list[float] = field(default_factory=list)
    """The depth, the count and the duration that `text` holds."""
    text: str = ""
    changes: tuple[Change, ...] = ()
    """The voltages that sagged, at their lowest."""

    @classmethod
    def start(cls, before: Floats) -> "Sags | None":
        """Watches the phases that are wired, or else the positive sequence."""
        level = np.median(before, axis=1)
        if not level[ROW["v_mag"]] > 0:
            return None
        wired = [row for row in _PHASES if level[row] > 0.2 * level[ROW["v_mag"]]]
        watched = np.array(wired or rows("v_mag"), np.int64)
        return cls(watched, level[watched], np.ones(len(watched)))

    def follow(self, times: Integers, values: Floats, ended: bool) -> None:
        """Rewrites `text` when there is news, and in full once the incident has `ended`."""
        shares = values[self.rows] / self.reference[:, None]
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(shares, axis=1, initial=1.0))
        for time, share in zip(times.tolist(), shares.min(axis=0).tolist(), strict=True):
            self.latest = time
            if self.since is None and share < BEGINS:
                self.since, self.count = time, self.count + 1
            elif self.since is not None and share > ENDS:
                self.longest, self.since = max(self.longest, (time - self.since) / NS), None
        young = self.since is not None and self.latest - self.since < SETTLED * NS
        if not self.count or (young and not ended):
            return
        facts = [float(self.lowest.mean()), min(self.count, 2), self.longest]
        if ended or not self.told or _is_news(facts, self.told):
            self.told, self.text = facts, self._words()
            self.changes = tuple(
                change(self.rows[at], self.reference[at], self.reference[at] * self.lowest[at])
                for at in np.argsort(self.lowest, kind="stable")
                if self.lowest[at] < BEGINS
            )

    def _words(self) -> str:
        low = [(row, at) for row, at in zip(self.rows, self.lowest, strict=True) if at < BEGINS]
        depth = f"{100 * self.lowest.min():.0f} %"
        if len(self.rows) > 1 and len(low) == 3 and np.ptp(self.lowest) < 0.05:
            depth += " on all phases"
        elif len(self.rows) > 1:
            names = (f"{100 * at:.0f} % on phase {'abc'[_PHASES.index(row)]}" for row, at in low)
            depth = ", ".join(names)
        if self.count > 1:
            return f"repeated sags to {depth}, for up to {self.longest:.2f} s"
        return f"sag to {depth}" + (f", for {self.longest:.2f} s" if self.longest else "")


def _is_news(facts: list[float], told: list[float]) -> bool:
    return facts[0] < told[0] - 0.05 or facts[1] != told[1] or facts[2] > 2 * told[2]
