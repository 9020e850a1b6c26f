"""Incidents and streams as people read them on a terminal."""

import textwrap
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import repeat

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pvsentry.alarms.cases import SEVERITIES
from pvsentry.alarms.grouping import site_events
from pvsentry.batch.notices import plural
from pvsentry.cli.output.terminal import printable
from pvsentry.energy.account import UnitAccount
from pvsentry.energy.priorities import Job, ranked_jobs, short_list
from pvsentry.schemas.config import Config
from pvsentry.schemas.incidents import Incident, moment
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text import job_text
from pvsentry.text.incident_text import finding
from pvsentry.text.names import UnitNames
from pvsentry.text.zones import local_time, zone_of

PIPE_WIDTH = 160


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, never markup, and are folded rather than cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=_width())
    with console.capture() as capture:  # On a closed pipe, rich itself would exit with status 1.
        console.print(table)
    print(capture.get(), end="")


def print_incidents(
    incidents: Sequence[Incident],
    accounts: Sequence[UnitAccount] = (),
    summaries: Sequence[Summary] = (),
    config: Config | None = None,
) -> None:
    """A row for each event, what was monitored, and then what to fix first."""
    config = config or Config()
    settings_for = config.settings_for
    names = UnitNames((found.site, found.unit) for found in summaries or incidents)
    events = site_events(incidents)
    if events:
        headings = ("Unit", "Fault", "Severity", "Started", "Detected", "Ended", "What was seen")
        zones = (zone_of(settings_for(event[0].unit).plant) for event in events)
        print_table(headings, map(_event_row, events, zones, repeat(names)))
    else:
        print("No incidents.")
    if watched := [summary for summary in summaries if summary.monitored_from is not None]:
        _print_wrapped(_monitored(watched, zone_of(settings_for(watched[0].unit).plant)))
    if jobs := ranked_jobs(events, accounts, config):
        _print_jobs(jobs, names)


def _monitored(summaries: Sequence[Summary], zone: tzinfo) -> str:
    times = min(s.monitored_from or 0 for s in summaries), max(s.end for s in summaries)
    start, end = (local_time(moment(time), zone, summaries[0].counts_seconds) for time in times)
    incidents = plural(sum(len(summary.incidents) for summary in summaries), "incident")
    if len(summaries) == 1:
        updates = plural(summaries[0].model_updates, "model update")
        return f"{summaries[0].unit}: monitored from {start} to {end}; {incidents}, {updates}."
    faulted = sum(bool(summary.incidents) for summary in summaries)
    where = f" on {faulted} of them" if faulted else ""
    return f"{len(summaries)} units: monitored from {start} to {end}; {incidents}{where}."


def _event_row(event: Sequence[Incident], zone: tzinfo, names: UnitNames) -> tuple[str, ...]:
    lead, ends = min(event, key=lambda i: i.started_at), [i.ended_at for i in event]
    others = f" (+{plural(len(event) - 1, 'unit')})" * (len(event) > 1)
    ended = max(filter(None, ends)) if all(ends) else None
    times = (lead.started_at, min(i.detected_at for i in event), ended)
    named = lead.cause or lead.kind
    return (
        printable(names.of(lead.site, lead.unit) + others),
        f"{named} ({lead.component})" if lead.component else named,
        min(filter(None, (i.severity for i in event)), key=SEVERITIES.index, default=""),
        *(local_time(time, zone, lead.counts_seconds) if time else "open" for time in times),
        printable(finding(lead)),
    )


def _print_jobs(jobs: Sequence[Job], names: UnitNames) -> None:
    listed = short_list(jobs)
    print(f"\nWhat to fix first{f', {len(listed)} of {len(jobs)}' * (len(listed) < len(jobs))}:")
    for number, job in enumerate(listed, 1):
        facts = (job_text.title(job), job_text.daily_loss(job), job_text.loss_so_far(job))
        head = f"{job_text.where(job, names)}: {'; '.join(filter(None, facts))}"
        _print_wrapped(f"{number}. {head}; {job_text.when(job)}.")
        print(_wrapped(f"{job_text.evidence(job, names)} {job_text.advice(job)}", "   "))


def _print_wrapped(text: str) -> None:
    print(f"\n{_wrapped(text)}")


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), _width(), initial_indent=indent, subsequent_indent="   ")


def _width() -> int:
    console = Console()
    return console.width if console.is_terminal else PIPE_WIDTH
