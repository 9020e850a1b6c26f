"""Puts the report's words, plots and scripts into one page that needs nothing else."""

import base64
import gzip
import hashlib
import json
from collections.abc import Sequence
from datetime import tzinfo
from importlib.metadata import version
from importlib.resources import files

from pvsentry.alarms.grouping import site_events
from pvsentry.batch.notices import plural
from pvsentry.energy.account import UnitAccount
from pvsentry.energy.priorities import ranked_jobs
from pvsentry.report.cards import Cards
from pvsentry.report.markup import Content, Markup, tag
from pvsentry.report.opening import headline
from pvsentry.report.overview import has_overview, overview, overview_data, sums
from pvsentry.report.traces.timeline import timeline
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.config import Config
from pvsentry.streams.readers.frames import DEFAULT_SITE
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text.names import UnitNames
from pvsentry.text.zones import zone_name, zone_of

PLOT_BYTES = 4_000_000
"""For all units together, which leaves a megabyte of five to the rest."""
FLEET_ROOM = 1.4
"""A fleet's report may take ten megabytes, with its days and its many cards."""
LEAST_SHARE = 0.004
MOST_NOTICES = 500
_STYLES = ("uplot.min.css", "theme.css", "timeline.css", "energy.css", "report.css")
_SCRIPTS = (
    *("uplot.min.js", "clock.js", "lane.js", "timeline.js", "dom.js"),
    *("energy.js", "heat-map.js", "waterfall.js", "report.js"),
)


def render(
    units: Sequence[tuple[Summary, Trace]],
    notices: Sequence[str],
    problems: Sequence[str],
    title: str,
    accounts: Sequence[UnitAccount] = (),
    config: Config | None = None,
) -> str:
    config, fleet = config or Config(), has_overview(accounts)
    units = sorted(units, key=lambda unit: _rank(unit[0]))
    summaries = [summary for summary, _ in units]
    zones = [zone_of(config.settings_for(summary.unit).plant) for summary in summaries]
    plots, thinned = _pack(units, zones, PLOT_BYTES * (FLEET_ROOM if fleet else 1))
    events = site_events([i for summary in summaries for i in summary.incidents.values()])
    cards = Cards(summaries, ranked_jobs(events, accounts, config, merge_ended=False))
    first: Content = cards.spread() if not fleet else None
    data = [tag("script", Markup(plot), type="application/gzip") for plot in plots]
    if fleet:
        numbers = {(summary.site, summary.unit): n for n, summary in enumerate(summaries)}
        first = sums(accounts), overview(ranked_jobs(events, accounts, config), numbers)
        days = _compressed(overview_data(accounts, summaries))
        data.append(tag("script", Markup(days), type="application/x-gzip", id="fleet"))
    if len(sites := {summary.site for summary in summaries} - {DEFAULT_SITE}) == 1 and fleet:
        title = f"{title} · {sites.pop()}"
    named = ", ".join(dict.fromkeys(map(zone_name, zones))) or "UTC"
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
        first,
        _plots(summaries, fleet) if units else None,
        cards.folded() if fleet else None,
        tag(
            "section.notices",
            tag("h2", "Skipped or assumed"),
            tag("ul", (tag("li", notice) for notice in notices or ["Nothing."])),
        ),
        tag("footer.soft", f"Made by pvsentry {version('pvsentry')}. Times are in {named}."),
    )
    body = tag("body", main, data, tag("script", Markup(script)))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _rank(summary: Summary) -> tuple[bool, bool]:
    still_open = any(incident.ended_at is None for incident in summary.incidents.values())
    return not still_open, not summary.incidents


def _plots(summaries: Sequence[Summary], fleet: bool) -> Markup:
    names = UnitNames((summary.site, summary.unit) for summary in summaries)

    def choice(number: int, summary: Summary) -> Markup:
        name, tone, state = names.of(summary.site, summary.unit), "good", "No incidents"
        if summary.incidents:
            tone, state = "critical", plural(len(summary.incidents), "incident")
        elif summary.monitored_from is None:
            tone, state = "neutral", "No baseline"
        if summary.model_updates:
            state += f", {plural(summary.model_updates, 'model update')}"
        if fleet:
            return tag("option", f"{name} · {state}", value=str(number))
        label = tag("b", name), tag("span.soft", state)
        return tag(f"button.unit.{tone}", label, data_unit=str(number))

    choices = (choice(*entry) for entry in enumerate(summaries))
    return tag(
        "section",
        tag("h2", "One unit" if fleet else "Signals and detectors"),
        tag(
            "p.soft.hint", "Drag across a plot to zoom. A red line marks the moment of a detection."
        ),
        tag("select" if fleet else "nav.units", choices, aria_label="Units", id="unit"),
        tag("div", id="chosen") if fleet else None,
        tag("noscript", "The plots need JavaScript."),
        tag("div.card", id="timeline"),
        id="plots",
    )


def _pack(
    units: Sequence[tuple[Summary, Trace]], zones: Sequence[tzinfo], room: float
) -> tuple[list[str], bool]:
    """Each unit's timeline as compressed JSON, and whether any was thinned to fit."""
    packed: list[str] = []
    thinned = False
    # The last have no incidents, so what they leave goes to those that need detail.
    for (summary, trace), zone in zip(reversed(units), reversed(zones), strict=True):
        share, allowed = 1.0, room / (len(units) - len(packed))
        while True:
            data = _compressed(timeline(trace, summary, share, zone))
            if len(data) <= allowed or share <= LEAST_SHARE:
                break
            share, thinned = max(share * min(0.5, allowed / len(data)), LEAST_SHARE), True
        packed.append(data)
        room -= len(data)
    return packed[::-1], thinned


def _compressed(content: object) -> str:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _admissions(unlisted: int, thinned: bool) -> list[str]:
    notes = [f"{unlisted} more notes were printed on the terminal."] if unlisted > 0 else []
    if thinned:
        notes.append("The plots were thinned to keep this file small. Fewer units get more detail.")
    return notes


def _asset(name: str) -> str:
    return files("pvsentry").joinpath("web", name).read_text(encoding="utf-8")
