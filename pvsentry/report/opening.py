"""The top of the report: what happened, where, and what to do."""

from collections.abc import Sequence
from datetime import datetime
from typing import get_args

from pvsentry.batch.notices import plural
from pvsentry.models.advice.guidance import check_first
from pvsentry.report.markup import Markup, table, tag
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.durations import NS
from pvsentry.schemas.incidents import Incident, moment
from pvsentry.streams.readers.frames import DEFAULT_SITE
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text import incident_text
from pvsentry.text.terms import fault_title, length

MOST_CARDS = 200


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
        lead += f" Monitored for {length(watched / NS)} in all."
    else:
        lead += " No baseline was learned, so at most the grid was checked."
    warnings = (tag("p.warning.major", problem) for problem in problems)
    return tag("div.headline", tag("h1", title), tag("p.soft", lead.strip()), warnings)


def incident_cards(summaries: Sequence[Summary]) -> Markup:
    found = [
        (incident, number, summary)
        for number, summary in enumerate(summaries)
        for incident in summary.incidents.values()
    ]
    found.sort(key=lambda entry: _urgency(entry[0]))
    rest = None
    if len(found) > MOST_CARDS:
        rest = tag(
            "p.soft", f"The plots show {len(found) - MOST_CARDS} more, and --json lists all."
        )
    return tag("section.incidents", (_card(*entry) for entry in found[:MOST_CARDS]), rest)


def place(summary: Summary) -> str:
    return summary.unit if summary.site == DEFAULT_SITE else f"{summary.site} / {summary.unit}"


def _urgency(incident: Incident) -> tuple[bool, int, datetime]:
    level = get_args(Severity).index(incident.severity or "major")
    return incident.ended_at is not None, level, incident.started_at


def _card(incident: Incident, number: int, summary: Summary) -> Markup:
    tone, ended = incident.severity or "major", incident.ended_at is not None
    heading = tag(
        "header",
        tag("p.where", place(summary)),
        tag(f"span.badge.{tone}", tone.capitalize()),
        tag("span.badge.neutral", "Ended" if ended else "Open"),
    )
    facts = incident_text.facts(incident, moment(summary.end))
    advice = incident.advice or check_first(incident.kind, incident.component)
    return tag(
        f"article.card.incident.{'neutral' if ended else tone}",
        heading,
        tag("h2", fault_title(incident.kind, incident.cause)),
        tag("p.soft", incident_text.finding(incident)),
        tag("p.advice", tag("b", "Check first"), advice),
        tag("dl.facts", (tag("div", tag("dt", name), tag("dd", text)) for name, text in facts)),
        _evidence(incident),
        tag("a.button", "See the plots", href="#plots", data_unit=str(number), data_id=incident.id),
    )


def _evidence(incident: Incident) -> Markup:
    tables = incident_text.changes(incident), incident_text.evidence(incident)
    return tag(
        "details",
        tag("summary", f"Evidence from {plural(len(incident.detectors), 'detector')}"),
        (table(headings, rows) for headings, rows in tables if rows),
        tag(
            "p.soft",
            f"{incident_text.set_points(incident)} {incident_text.origin(incident)}".strip(),
        ),
    )
