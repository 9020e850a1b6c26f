"""One stream's signals, statistics and model updates, taken from its agents' answers."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvsentry.agents.catalog import AGENTS
from pvsentry.report.traces.track import Sizes, Times, Track
from pvsentry.schemas.findings import Adaptation, Finding, PluginFindings
from pvsentry.schemas.frames import LONG_AGO, Samples, Tick
from pvsentry.schemas.incidents import EPOCH, Revisions
from pvsentry.schemas.model import Commission
from pvsentry.schemas.signals import ROW, SIGNALS, Signals
from pvsentry.schemas.site import Comparison
from pvsentry.streams.runtime.stage import Emission

Outputs = NDArray[np.floating]

SIZES = Sizes()
# Buckets hold a whole cycle, or their extremes would beat with the waveform.
WAVEFORM_SIZES = Sizes(overview=6000, detail=40_000, reach=1000, recent=40_000, narrowest=2**25)
REFERENCE_SIZES = Sizes(overview=36_000)
"""Any day may be asked for from the heat map. This holds a year of quarter hours."""
MOST_UPDATES = 2000
_WATCHED = [agent.name for agent in AGENTS if agent.output is Signals][-1]
"""The agent whose signals the detectors see."""


def nanoseconds(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1) * 1000


class Update(NamedTuple):
    at: int
    version: int
    mode: str
    reason: str


class Trace:
    """`take` each frame's emissions. Any of them may be left out."""

    def __init__(self) -> None:
        self.signals = Track(SIZES)
        self.waveforms = Track(WAVEFORM_SIZES)
        """The samples of a fast stream's channels that are no signal."""
        self.reference = Track(REFERENCE_SIZES)
        """The unit's output, and what its neighbours or the weather predict."""
        self.watts = True
        self._compared_until = LONG_AGO
        self.statistics: dict[str, Track] = {}
        """For each agent, each frame's peaks as multiples of their limits."""
        self.updates: list[Update] = []
        """Every version, or in a long run every second, fourth ... one."""
        self._stride = 1

    def take(self, emissions: Iterable[Emission]) -> None:
        for agent, tick, event in emissions:
            if isinstance(event, Finding):
                peaks = {name: (peak, limit) for name, (peak, _, limit) in event.statistics.items()}
                self._take_statistics(agent, tick, peaks)
                if type(event) is Comparison:
                    self.compare(event.times, event.actual, event.healthy, event.watts)
            elif isinstance(event, PluginFindings):
                self.take(Emission(name, tick, said) for name, said in event.findings.items())
            elif isinstance(event, Adaptation):
                self._take_statistics(agent, tick, {"AD": (event.index, event.limit)})
            elif isinstance(event, Samples):
                self._take_samples(tick, event)
            elif isinstance(event, Signals) and agent == _WATCHED:
                self.signals.add(SIGNALS, event.times, event.values)
            elif isinstance(event, Commission) and (model := event.model):
                self._take_update(Update(tick.end, model.version, model.mode, model.reason))
            elif isinstance(event, Revisions):
                for incident in event.incidents:
                    self.mark(incident.started_at, incident.detected_at, incident.ended_at)

    def compare(self, times: Times, actual: Outputs, expected: Outputs, watts: bool) -> None:
        """Intervals that are given again are passed over."""
        if (new := times > self._compared_until).any():
            self.reference.add(
                ("actual", "expected"), times[new], np.array([actual, expected])[:, new]
            )
            self.watts, self._compared_until = watts, int(times[-1])

    def _take_samples(self, tick: Tick, samples: Samples) -> None:
        assert tick.layout
        channels = tick.layout.channels
        if not tick.layout.fast:
            self.signals.add(channels, samples.times, samples.values)
        elif rows := [row for row, name in enumerate(channels) if name not in ROW]:
            self.waveforms.add([channels[row] for row in rows], samples.times, samples.values[rows])

    def _take_statistics(
        self, agent: str, tick: Tick, peaks: dict[str, tuple[float, float]]
    ) -> None:
        ratios = {name: min(peak / limit, 1e30) for name, (peak, limit) in peaks.items() if limit}
        if ratios:
            if agent not in self.statistics:
                self.statistics[agent] = Track(SIZES)
            values = np.array(list(ratios.values()))[:, None]
            self.statistics[agent].add(list(ratios), np.array([tick.end]), values)

    def _take_update(self, update: Update) -> None:
        if (update.version - 1) % self._stride == 0:
            self.updates.append(update)
        if len(self.updates) > MOST_UPDATES:
            self.updates, self._stride = self.updates[::2], 2 * self._stride

    def mark(self, *times: datetime | None) -> None:
        """Keeps the detail around these times."""
        for track in (self.signals, self.waveforms, self.reference, *self.statistics.values()):
            for time in filter(None, times):
                track.mark(nanoseconds(time))
