"""The top of the report, and its names for units."""

from collections.abc import Sequence

from pvsentry.alarms.grouping import site_events
from pvsentry.batch.notices import plural
from pvsentry.report.markup import Markup, tag
from pvsentry.schemas.durations import NS
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text.terms import length


def headline(summaries: Sequence[Summary], problems: Sequence[str]) -> Markup:
    """Says that all is well only if all that was given has been monitored."""
    incidents = [incident for summary in summaries for incident in summary.incidents.values()]
    faulted = sum(bool(summary.incidents) for summary in summaries)
    still_open = sum(incident.ended_at is None for incident in incidents)
    if incidents:
        where = f" on {faulted} of {len(summaries)} units" if len(summaries) > 1 else ""
        title = plural(len(incidents), "incident") + where
        lead = f"{still_open or 'None'} still open at the end of the data."
        if (events := len(site_events(incidents))) < len(incidents):
            title = plural(events, "alarm") + where
            lead = f"They gather {len(incidents)} incidents. {lead}"
    elif problems:
        title, lead = "Not all could be monitored", "No incident was found in the rest."
    else:
        title, lead = "No incidents", ""
    spans = (s.end - s.monitored_from for s in summaries if s.monitored_from is not None)
    watched = max(spans, default=0)
    if watched:
        lead += f" Monitored for {'up to ' * (len(summaries) > 1)}{length(watched / NS)}."
    else:
        lead += " No baseline was learned, so at most the grid was checked."
    warnings = (tag("p.warning.major", problem) for problem in problems)
    return tag("div.headline", tag("h1", title), tag("p.soft", lead.strip()), warnings)
