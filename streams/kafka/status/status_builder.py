"""Gathers a stream's pulses from the answers of one stage's agents."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.catalog import AGENTS
from pvsentry.schemas.channels import CURRENTS, VARIABLES, VOLTAGES
from pvsentry.schemas.commands import Deploy
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding, PluginFindings
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.incidents import Revisions, moment
from pvsentry.schemas.model import Commission
from pvsentry.schemas.reading import parse_zone
from pvsentry.schemas.signals import Conditions, Signals
from pvsentry.schemas.site import Comparison
from pvsentry.streams.kafka.status.daily_energy import DailyEnergy
from pvsentry.streams.kafka.status.feed import Pulse, Reference
from pvsentry.streams.runtime.stage import Emission, Failure
from pvsentry.streams.runtime.topology import INTAKE, applicable

MOST_INTERVALS = 300
_COMMISSIONERS = [agent for agent in AGENTS if agent.output is Commission]


@dataclass
class Tally(State, wire="Tally"):
    """What must outlast a restart of all that is known of one agent's answers."""

    skipped: dict[str, int] = field(default_factory=dict)
    model_version: int | None = None
    note: str = ""
    judged: bool = False
    open: list[str] = field(default_factory=list)
    ledger: int = 0
    """The sum of its decisions' fingerprints, by which a snapshot vouches for those before it."""
    marked_frame: int = 0
    marked_at: int | None = None
    """The frame, and its time of publishing, at which the intake last called for a snapshot."""
    amended: bool = False
    """Whether other code has taken over since then, which calls for one at once."""
    energy: DailyEnergy | None = None
    held_for: float = 0.0
    stand_ins: int = 0
    failed_plugins: dict[str, str] = field(default_factory=dict)


class StatusBuilder:
    def __init__(self, agents: Iterable[str]) -> None:
        self.agents = tuple(agents)
        self.tallies: dict[str, Tally] = defaultdict(Tally)
        """Most agents never need one."""
        self.tick: Tick | None = None
        self.seen_at = 0
        """Milliseconds since 1970."""
        self.unsent = False
        self.changed = False
        """Whether the stream's state has changed since the last pulse."""
        self._second: int | None = None
        self._findings: list[tuple[str, Finding]] = []
        self._statistics: dict[str, dict[str, dict[str, float]]] = {}
        self._fresh = False
        self._samples: Samples | None = None
        self._signals: Signals | None = None
        self._producing: bool | None = None
        self._comparison: Comparison | None = None
        self.failure: Failure | None = None

    def begin(self, tick: Tick, seen_at: int) -> None:
        self.tick, self.seen_at, self.unsent, self._fresh = tick, seen_at, True, True
        if tick.commands and starts_afresh(tick):
            self.failure, self.changed = None, True
            for tally in self.tallies.values():
                tally.judged = False
        if tick.commands and (starts_afresh(tick) or any(type(c) is Deploy for c in tick.commands)):
            for tally in self.tallies.values():
                tally.failed_plugins = {}

    def take(self, emissions: list[Emission]) -> None:
        for agent, tick, event in emissions:
            if agent == INTAKE:
                self._samples = event if type(event) is Samples else None
                self.skip(tick.skipped)
            elif event is None:
                continue
            elif type(event) is Signals:
                self._signals = event
            elif type(event) is Conditions:
                self._producing = event.producing_since is not None
            elif type(event) is Commission:
                tally, self.changed = self.tallies[agent], True
                tally.model_version = event.version
                tally.note = event.note
            elif type(event) is Revisions:
                tally, self.changed = self.tallies[agent], True
                for incident in event.incidents:
                    tally.open = [other for other in tally.open if other != incident.id]
                    tally.open += [incident.id] if incident.ended_at is None else []
            elif type(event) is PluginFindings:
                tally = self.tallies[agent]
                self._findings += event.findings.items()
                tally.judged |= any(finding.statistics for finding in event.findings.values())
                tally.failed_plugins |= event.failed
                self.changed |= bool(event.failed)
            elif type(event) is Failure:
                self.changed |= self.failure is None
                self.failure = self.failure or event
            elif Finding in type(event).__mro__:  # pydantic makes isinstance slow.
                self._findings.append((agent, event))  # type: ignore[arg-type]
                if event.statistics:  # type: ignore[attr-defined]
                    self.tallies[agent].judged = True
                if type(event) is Comparison and len(event.times):
                    tally, self._comparison = self.tallies[agent], event
                    tally.energy = tally.energy or DailyEnergy()
                    tally.energy.take(event, parse_zone(tick.settings.plant.timezone or "UTC"))

    def skip(self, counts: dict[str, int]) -> None:
        skipped = self.tallies[INTAKE].skipped
        for reason, count in counts.items():
            skipped[reason], self.unsent = skipped.get(reason, 0) + count, True

    def forget_findings(self) -> None:
        """Where no pulse is sent, they would pile up."""
        self._findings.clear()

    @property
    def failed_plugins(self) -> dict[str, str]:
        return {name: why for t in self.tallies.values() for name, why in t.failed_plugins.items()}

    @property
    def due(self) -> bool:
        """Once a second of the samples' time, which on a slow stream is at every frame."""
        return self.changed or (self.tick is not None and self.tick.end // NS != self._second)

    def pulse(self, stage: str) -> Pulse:
        tick, tallies = self.tick, self.tallies.values()
        assert tick
        if self._fresh:
            self._statistics, self._findings = _peaks(self._findings), []
        self._second, self.unsent, self.changed, self._fresh = tick.end // NS, False, False, False
        fields: dict[str, Any] = {}
        for agent in _COMMISSIONERS:
            if agent.name in self.agents and tick.layout and agent.applies(tick.layout):
                tally = self.tallies[agent.name]
                fields["model_version"], fields["note"] = tally.model_version, tally.note or None
                fields["learning"] = tally.model_version is None
        if INTAKE in self.agents:
            head = self.tallies[INTAKE]
            fields |= {"skipped": head.skipped, "held_for": head.held_for}
            fields["stand_ins"] = head.stand_ins
            if tick.layout and not fields.get("note") and not any(t.judged for t in tallies):
                fields["note"] = _unmonitored(tick.layout)
            elif tick.layout and tick.layout.polled and fields.get("learning"):
                fields["note"] = fields["note"] or "sudden faults are already watched for"
        for name, reason in self.failed_plugins.items():
            fields["note"] = f"the plug-in {name} failed and is off: {reason}"
        if failure := self.failure:
            fields["failure"] = f"{failure.agent} at frame {failure.frame}: {failure.reason}"
        return Pulse(
            site=tick.site,
            unit=tick.unit,
            stage=stage,
            frame=tick.number,
            time=moment(tick.end),
            counts_seconds=tick.counts_seconds,
            step=tick.layout.step if tick.layout else None,
            seen_at=moment(self.seen_at * 1_000_000),
            judged=any(tally.judged for tally in tallies),
            producing=self._producing,
            open_incidents=tuple(incident for tally in tallies for incident in tally.open),
            levels=self._levels(tick.layout) if tick.layout else {},
            statistics=self._statistics,
            timezone=tick.settings.plant.timezone,
            price=tick.settings.plant.price,
            currency=tick.settings.plant.currency,
            reference=self._comparison and _reference(self._comparison),
            days=next((tally.energy.days() for tally in tallies if tally.energy), None),
            **fields,
        )

    def _levels(self, layout: Layout) -> dict[str, float]:
        """The frame's mean on a fast stream, and its last row on a slow one."""
        levels: dict[str, float] = {}
        if self._samples and self._samples.values.size:
            values = self._samples.values
            level = values.mean(axis=1) if layout.fast else values[:, -1]
            levels.update(_finite(layout.channels, level))
        if self._signals and self._signals.values.size:
            levels.update(_finite(VARIABLES, self._signals.values.mean(axis=1)))
        return {name: level for name, level in levels.items() if name not in CURRENTS + VOLTAGES}


def _reference(found: Comparison) -> Reference:
    def listed(values: Any) -> tuple[float | None, ...]:
        latest = values[-MOST_INTERVALS:].tolist()
        return tuple(float(f"{value:.5g}") if math.isfinite(value) else None for value in latest)

    return Reference(
        watts=found.watts,
        times=tuple((found.times[-MOST_INTERVALS:] // NS).tolist()),
        actual=listed(found.actual),
        expected=listed(found.healthy),
    )


def _finite(names: tuple[str, ...], values: Any) -> Iterable[tuple[str, float]]:
    pairs = zip(names, np.asarray(values).tolist(), strict=False)
    return ((name, float(f"{value:.5g}")) for name, value in pairs if math.isfinite(value))


def _peaks(findings: list[tuple[str, Finding]]) -> dict[str, dict[str, dict[str, float]]]:
    """Each statistic where it came nearest to its limit, or went furthest past it."""
    worst: dict[tuple[str, str], tuple[float, float, float]] = {}
    for detector, finding in findings:
        for name, (peak, _, limit) in finding.statistics.items():
            margin, known = peak - limit, worst.get((detector, name))
            if (known is None or margin > known[0]) and math.isfinite(margin):
                worst[detector, name] = margin, peak, limit
    peaks: dict[str, dict[str, dict[str, float]]] = {}
    for (detector, name), (_, peak, limit) in worst.items():
        shown = {"peak": float(f"{peak:.5g}"), "limit": float(f"{limit:.5g}")}
        peaks.setdefault(detector, {})[name] = shown
    return peaks


@lru_cache(256)
def _unmonitored(layout: Layout) -> str | None:
    if applicable(layout.channels, layout.step):
        return None
    return f"no detector can judge {', '.join(layout.channels)} at this rate"
