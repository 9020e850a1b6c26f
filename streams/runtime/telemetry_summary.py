"""What the agents of DC telemetry have said of a stream, for `Summary`."""

from collections import Counter
from dataclasses import dataclass, field

from pvsentry.schemas.telemetry import ArrayModel, Operation, Readings, Status


@dataclass
class TelemetrySummary:
    model: ArrayModel | None = None
    version: int | None = None
    """None while the baseline is being learned."""
    status: Status | None = None
    monitored_from: int | None = None
    postponed: str = ""
    skipped: dict[str, float] = field(default_factory=dict)
    """Seconds, by status."""
    rejected: Counter[str] = field(default_factory=Counter)

    def take(self, event: Readings | Operation) -> None:
        if isinstance(event, Readings):
            if event.rejected:
                self.rejected.update(event.rejected)
            return
        self.status = event.status
        self.postponed = event.note or self.postponed
        if event.model and event.renewed:
            self.model = event.model
            if self.monitored_from is None:
                self.monitored_from = event.learned_until
        for reason, seconds in event.skipped.items():
            self.skipped[reason] = self.skipped.get(reason, 0.0) + seconds
