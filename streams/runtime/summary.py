"""What has happened on a stream, gathered from its agents' answers."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from pvsentry.agents.prepare.quality import has_output
from pvsentry.models.site.reference import DAYS_TO_KNOW_THE_SUN
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.durations import NS
from pvsentry.schemas.findings import PluginFindings
from pvsentry.schemas.frames import Layout
from pvsentry.schemas.incidents import Incident, Revisions
from pvsentry.schemas.means import Residuals
from pvsentry.schemas.model import Commission, Model
from pvsentry.schemas.signals import Conditions
from pvsentry.schemas.site import Comparison
from pvsentry.schemas.telemetry import Operation, Readings
from pvsentry.streams.runtime.site_summary import PeersSummary
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.telemetry_summary import TelemetrySummary
from pvsentry.streams.runtime.topology import INTAKE


@dataclass
class Summary:
    site: str
    unit: str
    start: int = 0
    end: int = 0
    frames: int = 0
    counts_seconds: bool = False
    layout: Layout | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    frozen: set[str] = field(default_factory=set)
    idle: int = 0
    """Nanoseconds in which the unit was not producing."""
    first_level: Floats | None = None
    """The variables' means when monitoring began."""
    first_model: Model | None = None
    monitored_from: int | None = None
    model_updates: int = 0
    postponed: str = ""
    """Why the baseline had to be taken later, if it had."""
    incidents: dict[str, Incident] = field(default_factory=dict)
    telemetry: TelemetrySummary = field(default_factory=TelemetrySummary)
    peers: PeersSummary = field(default_factory=PeersSummary)
    plugins_from: int | None = None
    """When a plug-in first judged the stream."""
    failed_plugins: dict[str, str] = field(default_factory=dict)

    def take(self, emissions: Iterable[Emission]) -> None:
        for agent, tick, event in emissions:
            if agent == INTAKE:
                if not self.frames:
                    self.start = tick.start
                self.end, self.frames = tick.end, self.frames + 1
                self.layout, self.counts_seconds = tick.layout, tick.counts_seconds
                if tick.skipped:
                    self.skipped.update(tick.skipped)
            elif event is None:
                continue
            elif type(event) is Readings or type(event) is Operation:
                self.telemetry.take(event)
                if self.layout and not self.layout.fast:
                    self.monitored_from = self.monitored_from or self.telemetry.monitored_from
                    self.postponed = self.telemetry.postponed
            elif type(event) is Residuals:
                if self.monitored_from is None and self.layout and self.layout.polled:
                    self.monitored_from = int(event.times[0])
            elif type(event) is Comparison:
                self._take_comparison(event)
            elif type(event) is Conditions:
                if self.first_level is None and event.level[0] == event.level[0]:
                    self.first_level = event.level
                if event.producing_since is None:
                    self.idle += tick.end - tick.start
                elif event.frozen:
                    self.frozen.update(event.frozen)
            elif type(event) is Commission:
                self._take_commission(event)
            elif type(event) is PluginFindings:
                self.failed_plugins |= event.failed
                if event.findings and self.plugins_from is None:
                    self.plugins_from = tick.start
            elif type(event) is Revisions:
                self.incidents.update((incident.id, incident) for incident in event.incidents)

    def _take_comparison(self, comparison: Comparison) -> None:
        self.peers.take(comparison)
        if self.monitored_from is None and self.layout and self.peers.seen_from is not None:
            # With no reference, a unit's own first days show when it should produce.
            alone = self.peers.seen_from + DAYS_TO_KNOW_THE_SUN * 86400 * NS
            if self.peers.peers or comparison.alarms:
                self.monitored_from = self.peers.compared_from or self.peers.seen_from
            elif not has_output(self.layout):
                self.monitored_from = self.peers.compared_from or (
                    alone if self.end > alone else None
                )

    def _take_commission(self, commission: Commission) -> None:
        if self.layout and not self.layout.fast:
            self.telemetry.version = commission.array.version if commission.array else None
            return
        self.postponed = commission.note or self.postponed
        if commission.model and self.first_model:
            self.model_updates += 1
        elif commission.model:
            self.first_model = commission.model
            self.monitored_from = commission.model.learned_until
