"""Turns statistics and bands into findings, for the detectors to share."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.detection.limits import NEVER, summarise, watch_bands
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Alarm, Finding
from pvsentry.schemas.kinds import Component, Kind
from pvsentry.schemas.signals import SIGNAL_UNITS

Statistics = dict[str, tuple[float, float, float]]


def judge(
    times: Integers, *series: tuple[str, Floats, float]
) -> tuple[Statistics, tuple[Alarm, ...]]:
    """Summarises each named statistic, with an alarm for each that passed its limit."""
    statistics, alarms = {}, []
    for name, values, limit in series:
        peak, mean, first = summarise(values, limit)
        if peak == peak:
            statistics[name] = (peak, mean, limit)
        if first >= 0:
            at = int(times[first])
            alarms.append(Alarm(since=at, at=at, signal=name, value=values[first], limit=limit))
    return statistics, tuple(alarms)


@dataclass
class Bands(State):
    """Signals that should stay within bands, and the alarms of those that have left them."""

    marks: Integers = field(default_factory=lambda: np.empty((0, 2), np.int64))
    alarms: dict[str, Alarm] = field(default_factory=dict)

    @property
    def breached(self) -> bool:
        """Whether any signal is outside its band, if not yet for long enough."""
        return bool((self.marks != NEVER).any())

    def held(self) -> Finding | None:
        """The finding for a frame that is not judged: an alarm stands until it is disproved."""
        return Finding(alarms=tuple(self.alarms.values())) if self.alarms else None

    def clear(self) -> None:
        self.marks[:] = NEVER
        self.alarms.clear()

    def watch(
        self,
        statistic: str,
        names: tuple[str, ...],
        rows: Integers,
        times: Integers,
        values: Floats,
        bands: Floats,
        kind: Kind = "unknown",
        components: tuple[Component, ...] = (),
    ) -> Finding:
        """Each band is a centre, the room below and above it, and the seconds of patience."""
        if len(self.marks) != len(names):
            self.marks = np.full((len(names), 2), NEVER, np.int64)
        peak, mean, raised = watch_bands(times, values, rows, bands, self.marks)
        if peak > 1 or self.alarms:
            for band, name in enumerate(names):
                since, at = self.marks[band].tolist()
                if at == NEVER:
                    self.alarms.pop(name, None)
                elif raised[band] >= 0:
                    value, (centre, below, above, _) = values[rows[band], raised[band]], bands[band]
                    self.alarms[name] = Alarm(
                        since=since,
                        at=at,
                        signal=name,
                        value=value,
                        limit=centre + above if value > centre else centre - below,
                        unit=SIGNAL_UNITS.get(name, ""),
                        kind=kind,
                        component=components[band] if components else None,
                    )
        statistics = {statistic: (peak, mean, 1.0)} if peak == peak else {}
        return Finding(statistics=statistics, alarms=tuple(self.alarms.values()))
