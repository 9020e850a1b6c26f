"""An incident told in words, for the report and the dashboard alike."""

import math
from datetime import UTC, datetime, tzinfo

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.incidents import Incident, Observation
from pvsentry.schemas.signals import SIGNAL_UNITS
from pvsentry.text.terms import amount, length, signal_title
from pvsentry.text.zones import local_time

Table = tuple[tuple[str, ...], list[tuple[str, ...]]]
"""Headings, and rows."""


def finding(incident: Incident) -> str:
    """The diagnosis in a sentence, or else what was seen first."""
    if detail := incident.detail.rstrip("."):
        return f"{detail[:1].upper()}{detail[1:]}."
    return _sentence(incident.evidence[0]) if incident.evidence else ""


def facts(incident: Incident, latest: datetime | None, zone: tzinfo = UTC) -> list[tuple[str, str]]:
    """`latest` is the time of the stream's last sample."""

    def since_start(time: datetime) -> str:
        return length((time - incident.started_at).total_seconds())

    told = [
        ("Started", local_time(incident.started_at, zone, incident.counts_seconds)),
        ("Detected after", since_start(incident.detected_at)),
    ]
    if incident.ended_at:
        told.append(("Lasted", since_start(incident.ended_at)))
    elif latest and latest > incident.started_at:
        told.append(("So far", since_start(latest)))
    if incident.power_lost and incident.power_lost >= 1 and not incident.ended_at:
        told.append(("Power lost", amount(incident.power_lost, "W")))
    if incident.energy_lost and incident.energy_lost >= 1:
        told.append(("Energy lost", amount(incident.energy_lost, "Wh")))
    if incident.confidence and not incident.labelled_at:
        told.append(("Confidence", f"{min(incident.confidence, 0.99):.0%}".replace("%", " %")))
    return told


def set_points(incident: Incident) -> str:
    if not (currents := incident.set_points):
        return ""
    active, reactive = (
        amount(round(value, 1), "A")
        for value in (currents.active_current, currents.reactive_current)
    )
    return f"Advised currents: {active} active and {reactive} reactive, peak, in each phase."


def evidence(incident: Incident) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            seen.detector,
            signal_title(seen.signal),
            amount(seen.value, seen.unit, 4),
            amount(seen.limit, seen.unit, 4),
            length((seen.at - incident.started_at).total_seconds()),
        )
        for seen in incident.evidence
    ]
    return ("Detector", "Signal", "Value", "Limit", "Delay"), rows


def changes(incident: Incident) -> Table:
    rows: list[tuple[str, ...]] = [
        (signal_title(c.signal), *_alike(c.before, c.after, c.unit)) for c in incident.changes
    ]
    return ("Signal", "Before", "After"), rows


def origin(incident: Incident) -> str:
    versions = {"model": incident.model_version, "classifier": incident.classifier_version}
    used = " and ".join(
        f"{name} {number}" for name, number in versions.items() if number is not None
    )
    return f"Incident {incident.id}{f', judged by {used}' if used else ''}."


def _alike(before: float, after: float, unit: str) -> tuple[str, str]:
    """Both to the same decimal place."""
    places = 3 - math.floor(math.log10(max(abs(before), abs(after)) or 1))
    return amount(round(before, places), unit, 4), amount(round(after, places), unit, 4)


def _sentence(seen: Observation) -> str:
    value, limit = (amount(number, seen.unit) for number in (seen.value, seen.limit))
    name, _, rest = seen.signal.partition(" ")
    title, side = signal_title(name), "above" if seen.value > seen.limit else "below"
    if name not in UNITS | SIGNAL_UNITS:
        return f"The signals left their healthy pattern: {seen.signal} was {value}, {side} {limit}."
    if seen.detector == "steps":
        return f"{title} suddenly {'rose' if seen.value > 0 else 'fell'}."
    if rest.endswith(" for"):
        return f"{title} was {rest} {value}."
    return f"{title} was {value} {rest}." if rest else f"{title} was {value}, {side} {limit}."
