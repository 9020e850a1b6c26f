"""Puts the report's words, plots and scripts into one page that needs nothing else."""

import base64
import gzip
import hashlib
import json
from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files

from pvsentry.batch.notices import plural
from pvsentry.report.markup import Markup, tag
from pvsentry.report.opening import headline, incident_cards, place
from pvsentry.report.traces.timeline import timeline
from pvsentry.report.traces.trace import Trace
from pvsentry.streams.runtime.summary import Summary

PLOT_BYTES = 4_000_000
"""For all units together, which leaves a megabyte of five to the rest."""
LEAST_SHARE = 0.004
MOST_NOTICES = 500
_STYLES = ("uplot.min.css", "theme.css", "timeline.css", "report.css")
_SCRIPTS = ("uplot.min.js", "clock.js", "lane.js", "timeline.js", "report.js")


def render(
    units: Sequence[tuple[Summary, Trace]],
    notices: Sequence[str],
    problems: Sequence[str],
    title: str,
) -> str:
    units = sorted(units, key=lambda unit: _rank(unit[0]))
    summaries = [summary for summary, _ in units]
    plots, thinned = _pack(units)
    notices = [*notices[:MOST_NOTICES], *_admissions(len(notices) - MOST_NOTICES, thinned)]
    script = f"/* uPlot: {_asset('uplot-licence.txt')} */\n" + "\n".join(map(_asset, _SCRIPTS))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        Markup(
            '<meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        ),
        tag("title", f"{title} · pvsentry"),
        tag("style", Markup("\n".join(map(_asset, _STYLES)))),
    )
    main = tag(
        "main",
        tag("p.masthead", tag("b", "pvsentry"), title),
        headline(summaries, problems),
        incident_cards(summaries),
        _plots(summaries) if units else None,
        tag(
            "section.notices",
            tag("h2", "Skipped or assumed"),
            tag("ul", (tag("li", notice) for notice in notices or ["Nothing."])),
        ),
        tag("footer.soft", f"Made by pvsentry {version('pvsentry')}. Dates are in UTC."),
    )
    data = (tag("script", Markup(plot), type="application/gzip") for plot in plots)
    body = tag("body", main, data, tag("script", Markup(script)))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _rank(summary: Summary) -> tuple[bool, bool]:
    still_open = any(incident.ended_at is None for incident in summary.incidents.values())
    return not still_open, not summary.incidents


def _plots(summaries: Sequence[Summary]) -> Markup:
    def choice(number: int, summary: Summary) -> Markup:
        tone, state = "good", "No incidents"
        if summary.incidents:
            tone, state = "critical", plural(len(summary.incidents), "incident")
        elif summary.monitored_from is None:
            tone, state = "neutral", "No baseline"
        if summary.model_updates:
            state += f", {plural(summary.model_updates, 'model update')}"
        label = tag("b", place(summary)), tag("span.soft", state)
        return tag(f"button.unit.{tone}", label, data_unit=str(number))

    return tag(
        "section",
        tag("h2", "Signals and detectors"),
        tag("p.soft", "Drag across a plot to zoom. A red line marks the moment of a detection."),
        tag("nav.units", (choice(*entry) for entry in enumerate(summaries)), aria_label="Units"),
        tag("noscript", "The plots need JavaScript."),
        tag("div.card", id="timeline"),
        id="plots",
    )


def _pack(units: Sequence[tuple[Summary, Trace]]) -> tuple[list[str], bool]:
    """Each unit's timeline as compressed JSON, and whether any was thinned to fit."""
    packed: list[str] = []
    room, thinned = PLOT_BYTES, False
    # The last have no incidents, so what they leave goes to those that need detail.
    for summary, trace in reversed(units):
        share, allowed = 1.0, room / (len(units) - len(packed))
        while True:
            plot = timeline(trace, summary, share)
            text = json.dumps(plot, separators=(",", ":"), allow_nan=False)
            data = base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
            if len(data) <= allowed or share <= LEAST_SHARE:
                break
            share, thinned = max(share * min(0.5, allowed / len(data)), LEAST_SHARE), True
        packed.append(data)
        room -= len(data)
    return packed[::-1], thinned


def _admissions(unlisted: int, thinned: bool) -> list[str]:
    notes = [f"{unlisted} more notes were printed on the terminal."] if unlisted > 0 else []
    if thinned:
        notes.append("The plots were thinned to keep this file small. Fewer units get more detail.")
    return notes


def _asset(name: str) -> str:
    return files("pvsentry").joinpath("web", name).read_text(encoding="utf-8")
