"""Incidents and streams as people read them on a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pvsentry.batch.notices import plural
from pvsentry.cli.output.terminal import printable
from pvsentry.schemas.incidents import Incident, Observation, format_time, moment
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text.terms import amount, fault_title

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


def print_incidents(incidents: Sequence[Incident]) -> None:
    if not incidents:
        print("No incidents.")
        return
    headings = ("Unit", "Fault", "Severity", "Started", "Detected", "Ended", "First evidence")
    several_sites = len({incident.site for incident in incidents}) > 1
    print_table(headings, (_incident_row(incident, several_sites) for incident in incidents))
    _print_advice(incidents, several_sites)


def print_summaries(summaries: Iterable[Summary]) -> None:
    for summary in summaries:
        if summary.monitored_from is not None:
            times = (summary.monitored_from, summary.end)
            start, end = (format_time(moment(time), summary.counts_seconds) for time in times)
            print(
                f"{summary.unit}: monitored from {start} to {end}; "
                f"{plural(len(summary.incidents), 'incident')}, "
                f"{plural(summary.model_updates, 'model update')}."
            )


def describe_observation(seen: Observation) -> str:
    unit = f" {seen.unit}" if seen.unit else ""
    if seen.detector == "steps":
        return f"{seen.signal} stepped by {seen.value:+.3g}{unit}"
    side = "above" if seen.value > seen.limit else "below"
    return f"{seen.signal}: {seen.value:.4g}{unit}, {side} {seen.limit:.4g}"


def _name(incident: Incident, with_site: bool) -> str:
    return f"{incident.site}/{incident.unit}" if with_site else incident.unit


def _incident_row(incident: Incident, with_site: bool) -> tuple[str, ...]:
    times = (incident.started_at, incident.detected_at, incident.ended_at)
    return (
        _name(incident, with_site),
        f"{incident.kind} ({incident.component})" if incident.component else incident.kind,
        incident.severity or "",
        *(format_time(time, incident.counts_seconds) if time else "open" for time in times),
        describe_observation(incident.evidence[0]),
    )


def _print_advice(incidents: Sequence[Incident], with_site: bool) -> None:
    """Once for each unit and kind, from its latest incident."""
    groups: dict[tuple[str, str, str], list[Incident]] = {}
    for incident in incidents:
        groups.setdefault((incident.site, incident.unit, incident.kind), []).append(incident)
    for (_, _, kind), group in groups.items():
        latest, lost = group[-1], sum(incident.energy_lost or 0 for incident in group)
        cost = f"{amount(lost, 'Wh')} lost" if lost >= 1 else ""
        facts = [fault_title(kind), latest.detail, cost]
        line = f"{_name(latest, with_site)}: {'; '.join(filter(None, facts))}. {latest.advice}"
        print(f"\n{textwrap.fill(printable(line), _width(), subsequent_indent='  ')}")


def _width() -> int:
    console = Console()
    return console.width if console.is_terminal else PIPE_WIDTH
