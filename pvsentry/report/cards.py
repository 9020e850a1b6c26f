"""Each incident: what happened, where, and what to do. Those of one event stand together."""

from collections.abc import Iterator, Sequence

from pvsentry.batch.notices import plural
from pvsentry.energy.priorities import Job
from pvsentry.models.advice.guidance import check_first
from pvsentry.report.markup import Markup, table, tag
from pvsentry.schemas.incidents import Incident, moment
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text import incident_text, job_text
from pvsentry.text.names import UnitNames
from pvsentry.text.terms import amount, fault_title, length
from pvsentry.text.zones import local_time, zone_of

MOST_CARDS, MOST_IN_ROWS = 200, 1000


class Cards:
    """`events` has a job for each alarm, the most pressing first."""

    def __init__(self, summaries: Sequence[Summary], events: Sequence[Job]) -> None:
        self._units = {(s.site, s.unit): (number, s) for number, s in enumerate(summaries)}
        self._events = events
        self._names = UnitNames(self._units)

    def spread(self) -> Markup:
        """A card for each event, as the first thing on the page."""
        listed = self._events[:MOST_CARDS]
        cards = (self._card(event.lead, event, whole=True) for event in listed)
        return tag("section.incidents", cards, self._rest(len(listed)))

    def folded(self) -> Markup | None:
        """A row for each event, which opens to its cards."""
        rows = list(self._rows())
        listing = tag("h2", "All alarms"), tag("div.card", rows), self._rest(len(rows))
        return tag("section.events", listing) if rows else None

    def _rest(self, listed: int) -> Markup | None:
        left = len(self._events) - listed
        return tag("p.soft", f"The plots show {left} more, and --json lists all.") if left else None

    def _rows(self) -> Iterator[Markup]:
        room = MOST_IN_ROWS
        for event in self._events:
            if room <= 0:
                return
            members, room = event.incidents[:room], room - len(event.incidents)
            start = min(incident.started_at for incident in event.incidents)
            ends = [incident.ended_at for incident in event.incidents if incident.ended_at]
            lasted = "still open" if event.is_open else length((max(ends) - start).total_seconds())
            lost = event.energy_lost or 0
            cells = (
                tag(f"span.badge.{event.severity}", event.severity.capitalize()),
                tag("b", job_text.where(event, self._names)),
                tag("span", job_text.title(event)),
                tag("span.soft", f"{local_time(start, zone_of(event.plant))}, {lasted}"),
                tag("span", amount(lost, "Wh") if lost >= 1 else ""),
            )
            cards = tag("div.incidents", (self._card(incident, event) for incident in members))
            yield tag("details.event", tag("summary", cells), cards)

    def _card(self, incident: Incident, event: Job, whole: bool = False) -> Markup:
        """With `whole`, the card stands for all the event's units."""
        number, summary = self._units[incident.site, incident.unit]
        tone, ended = incident.severity or "major", incident.ended_at is not None
        tone = event.severity if whole else tone
        heading = tag(
            "header",
            tag("p.where", self._names.with_site(summary.site, summary.unit)),
            tag(f"span.badge.{tone}", tone.capitalize()),
            tag("span.badge.neutral", "Ended" if ended else "Open"),
        )
        facts = incident_text.facts(incident, moment(summary.end), zone_of(event.plant))
        if len(event.units) > 1:
            others = ", ".join(
                self._names.within_site(u) for u in event.units if u != incident.unit
            )
            facts.append(("Also on", others if whole else plural(len(event.units) - 1, "unit")))
        if event.is_open and not ended and event.daily_loss:
            facts.append(
                ("Costs" if len(event.units) == 1 else "All cost", job_text.daily_loss(event))
            )
        advice = incident.advice or check_first(incident.kind, incident.component)
        link = {"href": "#plots", "data_unit": str(number), "data_id": incident.id}
        return tag(
            f"article.card.incident.{'neutral' if ended else tone}",
            heading,
            tag("h2", fault_title(incident.kind, incident.cause)),
            tag("p.soft", incident_text.finding(incident)),
            tag("p.advice", tag("b", "Check first"), advice),
            tag("dl.facts", (tag("div", tag("dt", name), tag("dd", text)) for name, text in facts)),
            _evidence(incident),
            tag("a.button", "See the plots", **link),
            data_incident=incident.id,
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
