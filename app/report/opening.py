"""The top of the report: what happened, where, and what to do."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from pvsentry.notices import plural
from pvsentry.report.markup import Content, Markup, table, tag
from pvsentry.schemas.durations import NS, format_duration
from pvsentry.schemas.incidents import Incident, Observation, format_time, moment
from pvsentry.schemas.signals import SIGNAL_UNITS
from pvsentry.streams.sources import DEFAULT_SITE
from pvsentry.streams.summary import Summary
from pvsentry.wording import amount, fault_title, signal_title

MOST_CARDS = 200
MOST_CHANGES = 4
_NO_ADVICE = "Find in the plots which signal moved first, and inspect that side of the unit."


def headline(summaries: Sequence[Summary], problems: Sequence[str]) -> Markup:
    """Says that all is well only if all that was given has been monitored."""
    incidents = [incident for summary in summaries for incident in summary.incidents.values()]
    faulted = sum(bool(summary.incidents) for summary in summaries)
    still_open = sum(incident.ended_at is None for incident in incidents)
    if incidents:
        where = f" on {faulted} of {len(summaries)} units" if len(summaries) > 1 else ""
        title = plural(len(incidents), "incident") + where
        lead = f"{still_open or 'None'} still open at the end of the data."
    elif problems:
        title, lead = "Not all could be monitored", "No incident was found in the rest."
    else:
        title, lead = "No incidents", ""
    watched = sum(s.end - s.monitored_from for s in summaries if s.monitored_from is not None)
    if watched:
        lead += f" Monitored for {format_duration(watched / NS)} in all."
    else:
        lead += " No baseline was learned, so at most the grid was checked."
    warnings = (tag("p.warning.major", problem) for problem in problems)
    return tag("div.headline", tag("h1", title), tag("p.soft", lead.strip()), warnings)


def incident_cards(summaries: Sequence[Summary]) -> Markup:
    """Open incidents first, then the earliest."""
    found = [
        (incident, number, summary)
        for number, summary in enumerate(summaries)
        for incident in summary.incidents.values()
    ]
    found.sort(key=lambda entry: (entry[0].ended_at is not None, entry[0].started_at))
    rest = None
    if len(found) > MOST_CARDS:
        rest = tag(
            "p.soft", f"The plots show {len(found) - MOST_CARDS} more, and --json lists all."
        )
    return tag("section.incidents", (_card(*entry) for entry in found[:MOST_CARDS]), rest)


def place(summary: Summary) -> str:
    return summary.unit if summary.site == DEFAULT_SITE else f"{summary.site} / {summary.unit}"


def _card(incident: Incident, number: int, summary: Summary) -> Markup:
    state = tag("span.badge.neutral", "Ended") if incident.ended_at else None
    heading = tag(
        "header",
        tag("p.where", place(summary)),
        state or tag("span.badge.critical", "Open"),
    )
    return tag(
        f"article.card.incident.{'neutral' if incident.ended_at else 'critical'}",
        heading,
        tag("h2", fault_title(incident.kind)),
        tag("p.soft", _part(incident)),
        tag("p.advice", tag("b", "Check first"), _NO_ADVICE),
        tag("dl", (tag("div", tag("dt", k), tag("dd", v)) for k, v in _facts(incident, summary))),
        _evidence(incident),
        tag("a.button", "See the plots", href="#plots", data_unit=str(number), data_id=incident.id),
    )


def _part(incident: Incident) -> str:
    return _sentence(incident.evidence[0]) if incident.evidence else ""


def _facts(incident: Incident, summary: Summary) -> Iterator[tuple[str, Content]]:
    def since_start(time: datetime) -> str:
        return format_duration(float(f"{(time - incident.started_at).total_seconds():.3g}"))

    yield "Started", format_time(incident.started_at, incident.counts_seconds)
    yield "Detected after", since_start(incident.detected_at)
    lasted = since_start(incident.ended_at or moment(summary.end))
    yield "Lasted" if incident.ended_at else "So far", lasted


def _sentence(seen: Observation) -> str:
    value, limit = (amount(number, seen.unit, 4) for number in (seen.value, seen.limit))
    if seen.detector == "steps":
        way = "rose" if seen.value > 0 else "fell"
        return f"{signal_title(seen.signal)} suddenly {way}."
    name = signal_title(seen.signal) if seen.signal in SIGNAL_UNITS else seen.signal
    return f"{name} was {value}, {'above' if seen.value > seen.limit else 'below'} {limit}."


def _evidence(incident: Incident) -> Markup:
    rows = (
        (
            seen.detector,
            signal_title(seen.signal),
            amount(seen.value, seen.unit, 4),
            amount(seen.limit, seen.unit, 4),
            format_time(seen.at, incident.counts_seconds),
        )
        for seen in incident.evidence
    )
    model = "" if incident.model_version is None else f", judged by model {incident.model_version}"
    return tag(
        "details",
        tag("summary", f"Evidence from {plural(len(incident.detectors), 'detector')}"),
        table(("Detector", "Signal", "Value", "Limit", "At"), rows),
        tag("p.soft", f"Incident {incident.id}{model}."),
    )
