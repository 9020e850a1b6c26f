"""Real plants, with one set of defaults. The dates are those of the data's description."""

import pandas as pd
import pytest

from support.telemetry import detect, scada

DAY = pd.Timedelta(days=1)
UNLISTED = {
    "sys09_current_halved_2019-06-04": [
        ("outage", "04-04"),
        ("sensor_fault", "04-04"),
        ("outage", "05-19"),
    ],
    "sys04_intermittent_2019-04-08": [("sensor_fault", "04-04")],
}
"""Model-labelled: no current by day, and a module thermometer that reads far below freezing."""


def incidents(table):
    return detect(table, "30d").incidents


def utc(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.mark.parametrize(
    ("name", "stops"),
    [
        ("healthy_sys02_2014", {"05-11"}),
        ("healthy_sys03_2014", {"05-11", "07-13", "07-27", "08-09", "12-12"}),
    ],
)
def test_a_healthy_year_shows_its_stops_and_little_else(name, stops):
    found = incidents(scada(name))
    assert stops <= {f"{i.started_at:%m-%d}" for i in found if i.kind == "outage" and i.ended_at}
    assert len(found) <= len(stops) + 2


@pytest.mark.parametrize(
    ("name", "kind", "start", "end"),
    [
        ("sys02_stop_2016-11-17", "outage", "2016-11-17", None),
        ("sys09_current_halved_2019-06-04", "open_circuit", "2019-06-04", "2019-11-27"),
        ("sys04_intermittent_2019-04-08", "outage", "2019-04-04", None),
        ("sys01_snow_2021-01", "shading", "2021-01-10", "2021-01-16"),
        ("sys11_irradiance_sensor_2015-08-01", "sensor_fault", "2015-08-01", None),
    ],
)
def test_a_fault_is_one_incident_found_on_its_first_day(name, kind, start, end):
    found = incidents(scada(name))
    (incident,) = [i for i in found if i.kind == kind]
    assert utc(start) < incident.started_at < incident.detected_at < utc(start) + DAY
    assert (incident.ended_at and f"{incident.ended_at:%Y-%m-%d}") == end
    others = [(i.kind, f"{i.started_at:%m-%d}") for i in found if i is not incident]
    assert others == UNLISTED.get(name, [])


@pytest.mark.parametrize(
    ("name", "first", "fault"),
    [
        ("healthy_sys02_2014", "2014-01-01", "2014-06-01"),
        ("healthy_sys03_2014", "2014-01-01", "2014-06-01"),
        ("healthy_sys03_2014", "2014-08-15", "2014-11-01"),
    ],
)
def test_five_per_cent_off_the_voltage_is_a_short(name, first, fault):
    table = scada(name)
    table = table[(table.time >= first) & (table.time < pd.Timestamp(fault) + 10 * DAY)].copy()
    table.loc[table.time >= fault, "v_pv"] *= 0.95
    (short,) = [i for i in incidents(table) if i.kind != "outage"]
    assert (short.kind, short.ended_at) == ("short_circuit", None)
    assert utc(fault) < short.detected_at < utc(fault) + 2 * DAY


def test_a_stop_shows_in_current_and_voltage_alone():
    (stop,) = incidents(scada("sys02_stop_2016-11-17")[["time", "i_pv", "v_pv"]])
    assert stop.kind == "outage"
    assert utc("2016-11-17 14:00") < stop.detected_at < utc("2016-11-18 14:30")
