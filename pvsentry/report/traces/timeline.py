"""A trace as the JSON that web/timeline.js plots. docs/report.md describes it."""

from collections.abc import Iterator
from datetime import UTC, tzinfo
from typing import Any

import numpy as np

from pvsentry.agents.catalog import AGENTS
from pvsentry.models.signal.phasor import is_waveform
from pvsentry.report.traces.trace import WAVEFORM_SIZES, Trace
from pvsentry.report.traces.track import Track, Values
from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.durations import NS
from pvsentry.schemas.signals import SIGNAL_UNITS
from pvsentry.streams.runtime.summary import Summary
from pvsentry.text.terms import fault_title, signal_title, significant, split_phase
from pvsentry.text.zones import zone_name

Json = dict[str, Any]

_AT_FIRST_SIGHT = {"i_pv", "v_pv", "v_dc", "i_mag", "v_mag", "p_dc", "p_ac", "irradiance"}
_MARGIN = 100
"""The samples shown on each side of an onset."""
_PURPOSES = {agent.name: (agent.__doc__ or "").partition("\n")[0] for agent in AGENTS}


def timeline(trace: Trace, summary: Summary, share: float = 1.0, zone: tzinfo = UTC) -> Json:
    """Times are seconds since 1970. A `share` below 1 thins every lane, to save space."""
    incidents, layout = summary.incidents.values(), summary.layout
    evidence = [seen for incident in incidents for seen in incident.evidence]
    telling = {split_phase(seen.signal)[0] for seen in evidence}
    wanted = _AT_FIRST_SIGHT | telling
    if layout and is_waveform(layout.step):
        wanted |= {"i", "v"} if not layout.has_any("i_pv") else {"i"}
    title, unit, scale = ("Power", "kW", 1e-3) if trace.watts else ("Current", "A", 1.0)
    times, compared = _rows(trace.reference, share, peaks=False, scale=scale)
    if len(compared) < 2:
        compared = []
    else:
        wanted -= {"p_ac", "p_dc"}
    lanes = [
        {"group": "Signals", "name": name, "title": signal_title(name), "unit": unit}
        | {"minor": name not in wanted, **series}
        | ({"bucket": WAVEFORM_SIZES.narrowest / NS} if track is trace.waveforms else {})
        for track in (trace.signals, trace.waveforms)
        for name, unit, series in _signal_lanes(track, share)
        if not (compared and track.names == [name])  # It is the reference lane's `actual`.
    ]
    lanes.sort(key=lambda lane: lane["name"] not in telling)
    reference = {"group": "Against its reference", "name": "reference", "title": title}
    lanes.insert(0, reference | {"unit": unit, "tall": True, "times": times, "series": compared})
    for agent in sorted(trace.statistics, key=lambda name: [*_PURPOSES, name].index(name)):
        times, rows = _rows(trace.statistics[agent], share, peaks=True)
        lanes.append(
            {"group": "Detectors", "name": agent, "title": agent, "note": _PURPOSES.get(agent, "")}
            | {"limit": 1, "times": times, "series": rows}
        )
    learned = summary.monitored_from
    if summary.first_model and summary.first_model.learned_from is None:
        learned = None
    return {
        "start": summary.start / NS,
        "end": summary.end / NS,
        "countsSeconds": summary.counts_seconds,
        "zone": zone_name(zone),
        "margin": (3 if compared else 1) * _MARGIN * max(trace.signals.step / NS, 0.01),
        "baseline": None if learned is None else [summary.start / NS, learned / NS],
        "updates": [{**update._asdict(), "at": update.at / NS} for update in trace.updates],
        "incidents": [
            {
                "id": incident.id,
                "title": fault_title(incident.kind, incident.cause),
                "started": incident.started_at.timestamp(),
                "detected": incident.detected_at.timestamp(),
                "ended": incident.ended_at.timestamp() if incident.ended_at else None,
            }
            for incident in incidents
        ],
        "lanes": [lane for lane in lanes if lane["series"]],
    }


def _signal_lanes(track: Track, share: float) -> Iterator[tuple[str, str, Json]]:
    """The phases of one quantity share a lane."""
    times, rows = _rows(track, share, peaks=False)
    lanes: dict[str, list[Json]] = {}
    for row in rows:
        lanes.setdefault(split_phase(row["name"])[0], []).append(row)
    for name, series in lanes.items():
        unit = (UNITS | SIGNAL_UNITS).get(series[0]["name"], "")
        named = [{**row, "name": split_phase(row["name"])[1]} for row in series]
        yield name, unit, {"times": times, "series": named}


def _rows(
    track: Track, share: float, peaks: bool, scale: float = 1.0
) -> tuple[list[float], list[Json]]:
    if not track.names:
        return [], []
    columns = track.view(share)
    gaps, digits = track.gaps(columns), 3 if peaks else 5
    lows = columns.high if peaks else columns.low
    middles = columns.first + (columns.last - columns.first) // 2
    times = np.insert(middles, gaps, columns.last[gaps - 1] + track.step)

    def listed(values: Values) -> list[float | None]:
        return significant(scale * np.insert(values, gaps, np.nan), digits)

    rows = [
        {"name": name, "low": listed(low), "high": listed(np.where(high > low, high, np.nan))}
        for name, low, high in zip(track.names, lows, columns.high, strict=True)
        if np.isfinite(low).any()
    ]
    return np.round(times / NS, 6).tolist(), rows
