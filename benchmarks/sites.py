"""Detection on whole sites: listed events, false incidents and planted losses, beside two rivals.

python -m benchmarks.sites [--plantings 12]
"""

import argparse
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd

import pvsentry
from benchmarks.rivals.fleet import availability_losses, daily_ratio_alarms
from benchmarks.rivals.tables import print_table
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.sources import open_sources
from tests.support.data import ABSENT, DATA
from tests.support.fleets import HEALTHY, PLAIN, RUNS, events, found_for, on_healthy_units

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
SHARES = (0.95, 0.93, 0.9, 0.85)


@cache
def power(run):
    """Each inverter's AC power in W, as the rivals take it."""
    path, zone = RUNS[run]
    sources, _ = open_sources(DATA / "fleets" / path, ReadOptions(timezone=zone), lambda note: None)
    parts = {}
    for block in (block for source in sources for block in source.blocks()):
        if "p_ac" in block.channels:
            values = block.values[block.channels.index("p_ac")]
            parts.setdefault(block.unit, []).append(pd.Series(values, block.times))
    whole = {unit: pd.concat(own) for unit, own in parts.items()}
    table = pd.DataFrame({unit: own[~own.index.duplicated()] for unit, own in whole.items()})
    table.index = pd.to_datetime(table.index, utc=True).tz_convert(zone)
    return table.sort_index().asfreq(table.index.to_series().diff().median())


@cache
def ratio_alarms(run):
    return daily_ratio_alarms(power(run))


def listed_events():
    rows = []
    for event in events():
        found = found_for(event)
        first = min(found, key=lambda incident: incident.detected_at, default=None)
        ratio = "No AC power of this unit"
        if columns := [unit for unit in power(event.run) if event.is_of(unit)]:
            days = ratio_alarms(event.run)[columns].any(axis=1)[event.start : event.end - HOUR]
            ratio = f"{(days.idxmax() + DAY - event.start) / HOUR:.0f}" if days.any() else "Missed"
        rows.append(
            {
                "Set": event.run,
                "Unit": event.unit,
                "Event": f"{event.what}, {event.start:%Y-%m-%d}",
                "Named": ", ".join(sorted({i.cause or i.kind for i in found})) or "Missed",
                "Hours from that midnight": f"{(first.detected_at - event.start) / HOUR:.0f}"
                if first
                else "",
                "Daily ratio, hours": ratio,
            }
        )
    print_table(rows)


def false_incidents():
    rows = []
    for run, (pattern, months) in HEALTHY.items():
        table = power(run)
        units = [unit for unit in table if re.search(pattern, unit)]
        kept = table[units][table.index.month.isin(months)]
        years = (kept > 0).resample("D").max().sum().sum() / 365
        own = on_healthy_units(run)
        plain = [incident for incident in own if incident.cause in PLAIN]
        alarms = ratio_alarms(run)[units]
        starts = (alarms & ~alarms.shift(fill_value=False))[alarms.index.month.isin(months)]
        rows.append(
            {
                "Healthy units of": run,
                "Unit-years": f"{years:.1f}",
                "Stops and gaps that the data shows": len(plain),
                "Other incidents": len(own) - len(plain),
                "Those a unit-year": f"{(len(own) - len(plain)) / years:.2f}",
                "Daily ratio's alarms": starts.sum().sum(),
            }
        )
    print_table(rows)


def detect(table):
    named = table.set_axis(
        [f"Inverter {n + 1} AC power (W)" for n in range(table.shape[1])], axis=1
    )
    return pvsentry.detect(named.rename_axis("time").reset_index()).incidents


def plantings(count):
    """Seeded: 45 days of the healthy roofs, a unit, and the midnight 30 days in."""
    table, rng = power("roofs 2015"), np.random.default_rng(0)
    table = table[[unit for unit in table if not unit.endswith(" 9")]]
    for _ in range(count):
        start = table.index[0].normalize() + int(rng.integers(30, 280)) * DAY
        yield table[start - 30 * DAY : start + 15 * DAY].copy(), int(rng.integers(12)), start


def hits(table, column, start):
    return [
        incident
        for incident in detect(table)
        if incident.unit.endswith(f" {column + 1}") and incident.detected_at >= start
    ]


def planted_losses(count):
    rows = []
    for share in SHARES:
        ours, theirs = [], 0
        for table, column, start in plantings(count):
            table.loc[start:, table.columns[column]] *= share
            found = [i.detected_at for i in hits(table, column, start) if i.cause == "partial_loss"]
            ours.append((min(found) - start) / DAY if found else np.inf)
            theirs += daily_ratio_alarms(table).iloc[:, column][start : start + 4 * DAY].any()
        rows.append(
            {
                "Planted loss": f"{100 * (1 - share):.0f} %",
                "Found within 5 days": f"{sum(days <= 5 for days in ours)} of {count}",
                "Median days": f"{np.median(ours):.1f}".replace("inf", "Missed"),
                "Daily ratio, within 5 days": f"{theirs} of {count}",
            }
        )
    print_table(rows)


def planted_stops(count):
    errors = {"pvsentry": [], "RdTools": []}
    for table, column, start in plantings(count):
        stop = slice(start + 10 * HOUR, start + 60 * HOUR), table.columns[column]
        lost = table.loc[stop].sum() * (table.index.freq / HOUR)
        before = availability_losses(table)
        table.loc[stop] = 0.0
        found = sum(i.energy_lost or 0 for i in hits(table, column, start) if i.kind == "outage")
        errors["pvsentry"].append(abs(found / lost - 1))
        errors["RdTools"].append(abs((availability_losses(table) - before) / lost - 1))
    print_table(
        [
            {
                "Energy lost in a planted stop": name,
                "Median error": f"{100 * np.median(own):.1f} %",
                "Worst": f"{100 * max(own):.1f} %",
                "Within 15 %": f"{sum(error <= 0.15 for error in own)} of {count}",
            }
            for name, own in errors.items()
        ]
    )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--plantings", type=int, default=12)
    count = parser.parse_args().plantings
    if not DATA.is_dir():
        return print(f"Skipped, as {ABSENT}.")
    warnings.simplefilter("ignore")
    listed_events()
    false_incidents()
    planted_losses(count)
    planted_stops(count)


if __name__ == "__main__":
    main()
