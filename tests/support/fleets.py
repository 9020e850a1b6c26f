"""The real fleets as they are published, and their listed events."""

import re
from functools import cache
from typing import NamedTuple

import pandas as pd

import pvsentry

from .data import recording

RUNS = {
    "campus": ("campus", "America/Los_Angeles"),
    "utility": ("utility", "Asia/Kolkata"),
    "utility, no weather": ("utility/Plant_1_Generation_Data.csv.zip", "Asia/Kolkata"),
    "roofs 2015": ("roofs/2015.csv.gz", "Europe/Madrid"),
    "roofs 2019": ("roofs/2019.csv.gz", "Europe/Madrid"),
    "roofs 2021": ("roofs/2020-21_winter.csv.gz", "Europe/Madrid"),
    "house": ("house", "Europe/Berlin"),
    "snow": ("snow", "UTC"),
    "two_sites_hourly": ("two_sites_hourly.csv", "UTC"),
    "satellite": ("satellite", "America/Denver"),
}
TWELVE = "1IF53a|3PZuoB|7JYdWk|VHMLBK|WRmjgn|YxYtjZ|ZnxXDl|ZoEaEv|adLQvl|iCRJl6|pkci93|uHbuxQ"
ALL_YEAR = range(1, 13)
HEALTHY = {
    "campus": ("PriceCenterA|EBU2_A|GarageFleets", ALL_YEAR),
    "utility": (TWELVE, ALL_YEAR),
    "roofs 2015": (r" (?!9$)\d+$", ALL_YEAR),
    "roofs 2019": (r" (?![479]$)\d+$", ALL_YEAR),
    "house": ("inv", range(4, 11)),
}
"""A pattern for the units with no listed event, and the months for which that holds."""
PLAIN = ("no_output", "no_data")
"""Zeros or gaps while other units produce are in the data, whether they are listed or not."""


class ListedEvent(NamedTuple):
    run: str
    unit: str
    start: pd.Timestamp
    end: pd.Timestamp
    share: float
    what: str

    def is_of(self, unit):
        name = self.unit.replace(" input ", "/dc")
        return name == "all" or bool(re.search(rf"(^|/){re.escape(name)}$", unit))


def events():
    for row in pd.read_csv(recording("fleets/events.csv")).itertuples():
        run = f"roofs {row.first_day[:4]}" if row.set == "roofs" else row.set
        start, last = (pd.Timestamp(day, tz=RUNS[run][1]) for day in (row.first_day, row.last_day))
        end = last + pd.Timedelta(days=1)
        yield ListedEvent(run, row.unit, start, end, row.share_of_usual, row.what)


@cache
def incidents(run):
    path, zone = RUNS[run]
    config = {"input": {"timezone": zone}}
    return pvsentry.detect(recording(f"fleets/{path}"), config=config).incidents


def found_for(event, run=None):
    """The unit's incidents that were detected during the event, or in the day before it."""
    return [
        incident
        for incident in incidents(run or event.run)
        if (event.is_of(incident.unit) or incident.site == event.unit)
        and incident.cause != "no_data"
        and (incident.cause == "below_peers") == event.what.startswith("below")
        and event.start - pd.Timedelta(days=1) <= incident.detected_at <= event.end
    ]


def on_healthy_units(run):
    pattern, months = HEALTHY[run]
    return [
        i for i in incidents(run) if re.search(pattern, i.unit) and i.started_at.month in months
    ]
