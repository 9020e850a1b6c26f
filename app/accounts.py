"""An incident told in words, for the report and the dashboard alike."""

from datetime import datetime

from pvsentry.schemas.durations import format_duration
from pvsentry.schemas.incidents import Incident, Observation, format_time
from pvsentry.schemas.signals import SIGNAL_UNITS
from pvsentry.wording import amount, signal_title

Table = tuple[tuple[str, ...], list[tuple[str, ...]]]
"""Headings, and rows."""


def finding(incident: Incident) -> str:
    """The diagnosis in a sentence, or else what was seen first."""
    if detail := incident.detail.rstrip("."):
        return f"{detail[:1].upper()}{detail[1:]}."
    return _sentence(incident.evidence[0]) if incident.evidence else ""


def facts(incident: Incident, latest: datetime | None) -> list[tuple[str, str]]:
    """`latest` is the time of the stream's last sample."""

    def since_start(time: datetime) -> str:
        return format_duration(float(f"{(time - incident.started_at).total_seconds():.3g}"))

    told = [
        ("Started", format_time(incident.started_at, incident.counts_seconds)),
        ("Detected after", since_start(incident.detected_at)),
    ]
    if incident.ended_at:
        told.append(("Lasted", since_start(incident.ended_at)))
    elif latest and latest > incident.started_at:
        told.append(("So far", since_start(latest)))
    if incident.power_lost and not incident.ended_at:
        told.append(("Power lost", amount(incident.power_lost, "W")))
    if incident.energy_lost:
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
            format_duration(round((seen.at - incident.started_at).total_seconds(), 3)),
        )
        for seen in incident.evidence
    ]
    return ("Detector", "Signal", "Value", "Limit", "After"), rows


def changes(incident: Incident) -> Table:
    rows: list[tuple[str, ...]] = [
        (signal_title(c.signal), amount(c.before, c.unit, 4), amount(c.after, c.unit, 4))
        for c in incident.changes
    ]
    return ("Signal", "Before", "After"), rows


def origin(incident: Incident) -> str:
    versions = {"model": incident.model_version, "classifier": incident.classifier_version}
    used = " and ".join(
        f"{name} {number}" for name, number in versions.items() if number is not None
    )
    return f"Incident {incident.id}{f', judged by {used}' if used else ''}."


def _sentence(seen: Observation) -> str:
    value, limit = (amount(number, seen.unit, 4) for number in (seen.value, seen.limit))
    if seen.detector == "steps":
        way = "rose" if seen.value > 0 else "fell"
        return f"{signal_title(seen.signal)} suddenly {way}."
    name = signal_title(seen.signal) if seen.signal in SIGNAL_UNITS else seen.signal
    return f"{name} was {value}, {'above' if seen.value > seen.limit else 'below'} {limit}."
