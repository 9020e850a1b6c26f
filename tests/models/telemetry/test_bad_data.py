"""Bad data and control are no plant fault, and neither hides the stop on days 9 and 10."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pvsentry
from pvsentry.models.telemetry.screen import Screen
from support.data import recording
from support.telemetry import detect, during, rooftop

WEATHER, DC = ["irradiance", "t_module"], ["i_pv", "v_pv"]


@cache
def _healthy():
    table = rooftop(days=13, step="10min").drop(columns="t_ambient")
    return table.assign(p_ac=(0.96 * table.i_pv * table.v_pv).round())


def stopped():
    """A plant with the stop, and the Wh that it takes."""
    table = _healthy().copy()
    rows = during(table, 9, 11) & table.p_ac.notna()
    lost = table.p_ac[rows].sum() / 6
    table.loc[rows, ["i_pv", "p_ac"]] = 0
    table.loc[rows, "v_pv"] *= 1.2
    return table, lost


def scaled(columns, factor, first=5, last=7):
    def change(table):
        table.loc[during(table, first, last), columns] *= factor

    return change


def shifted(rows):
    def change(table):
        late = during(table, 5)
        table.loc[late, WEATHER] = table[WEATHER].shift(rows)[late]

    return change


def thinned(columns, every):
    def change(table):
        table.loc[table.index % every > 0, columns] = np.nan

    return change


def stuck(column, value):
    def change(table):
        table.loc[during(table, 5), column] = value

    return change


def optimisers(table):
    table["i_pv"] = (table.i_pv * table.v_pv / 380).round(2)
    table["v_pv"] = np.where(table.p_ac > 0, 380.0, 12.0)


def logged_limit(table):
    limited = during(table, 5, 7)
    table["Active power limit (W)"] = np.where(limited, 900, 6000)
    table.loc[limited, "p_ac"] = table.p_ac.clip(upper=900)


def load_of(table):
    return (1000 + 150 * np.sin(table.index / 3) + 50 * np.sin(table.index)).to_numpy()


def zero_export(table):
    rows = during(table, 5)
    table.loc[rows, "p_ac"] = np.minimum(table.p_ac, load_of(table)).round()[rows]


def battery(table):
    power, charge, load = table.p_ac.fillna(0).to_numpy().copy(), 0.0, load_of(table)
    for row in np.flatnonzero(during(table, 5) & ~during(table, 9, 11)):
        taken = np.clip(power[row] - load[row], -6 * charge, 6 * (12_000 - charge))
        charge, power[row] = charge + taken / 6, power[row] - taken
    table["p_ac"] = power.round()


def judged(change, without=()):
    table, lost = stopped()
    change(table)
    result = detect(table.drop(columns=list(without)), baseline="4d")
    (stop,) = (incident for incident in result.incidents if incident.kind == "outage")
    assert stop.started_at.day == 10
    return stop, lost, [incident for incident in result.incidents if incident is not stop], result


@pytest.mark.parametrize(
    ("change", "without", "words"),
    [
        (scaled("p_ac", -1), DC, "AC power is negative"),
        (scaled("p_ac", -1, 0, 99), DC, "AC power is negative"),
        (scaled("i_pv", -1), ["p_ac"], "DC current is negative"),
        (scaled("p_ac", 1e-3), DC, "between W and kW"),
        (scaled("p_ac", 1e3, 5, 99), DC, "between W and kW"),
        (scaled(DC, 0), (), "far too low for the AC power"),
        (scaled("i_pv", 0, 0, 99), (), "far too low for the AC power"),
        (shifted(6), (), "1 h behind"),
        (shifted(-6), DC, "1 h ahead of"),
        (shifted(12), DC, "2 h behind"),
    ],
)
def test_values_that_contradict_each_other(change, without, words):
    stop, lost, (other,), _ = judged(change, without)
    assert (other.kind, other.cause, other.severity) == ("sensor_fault", "bad_data", "minor")
    assert words in other.detail
    assert stop.energy_lost == pytest.approx(lost, rel=0.15)


def test_a_unit_with_power_alone_says_that_its_sign_flips():
    table, _ = stopped()
    scaled("p_ac", -1)(table)
    incidents = detect(table[["time", "p_ac"]][during(table, 0, 9)]).incidents
    assert [incident.cause for incident in incidents] == ["bad_data"]


@pytest.mark.parametrize(
    ("change", "without"),
    [
        (optimisers, ["p_ac"]),
        (stuck("v_pv", 300.0), ["p_ac"]),
        (stuck("i_pv", np.nan), ()),
        (thinned(WEATHER, 3), ()),
        (thinned(WEATHER, 6), DC),
        (thinned("p_ac", 3), DC),
        (logged_limit, DC),
        (battery, ()),
    ],
)
def test_the_stop_is_the_only_incident(change, without):
    stop, lost, others, result = judged(change, without)
    assert not others
    assert stop.energy_lost == pytest.approx(lost, rel=0.15)
    assert change is not optimisers or not any("frozen" in note for note in result.notices)


@pytest.mark.parametrize("change", [battery, zero_export])
def test_ac_power_alone_cannot_tell_control_from_a_fault(change):
    _, _, (other,), _ = judged(change, DC)
    assert (other.cause, other.severity) == ("held_back", "minor")
    assert "cannot tell" in other.detail


def test_a_lost_string_is_not_taken_for_control():
    table = _healthy().drop(columns=DC)
    scaled("p_ac", 0.5, 6, 99)(table)
    assert [incident.kind for incident in detect(table, "4d").incidents] == ["open_circuit"]


def test_a_dead_input_beside_its_inverters_total_is_a_fault():
    table = _healthy().copy()
    dead = during(table, 6)
    table.loc[~dead, "p_ac"] *= 2
    table.loc[dead, "i_pv"] = 0
    assert "outage" in [incident.kind for incident in detect(table, "4d").incidents]


@pytest.mark.parametrize("change", [shifted(6), scaled(DC, 0), thinned(WEATHER, 3), battery])
@pytest.mark.parametrize("without", [[], DC])
def test_single_rows_give_what_a_file_gives(change, without):
    table, _ = stopped()
    change(table)
    table = table[during(table, 3, 8)].drop(columns=without)
    times = table.pop("time").astype("M8[ns]").astype("int64").tolist()

    def screened(size):
        screen, parts = Screen(), []
        for start in range(0, len(times), size):
            columns = table[start : start + size].to_dict("list")
            parts.append(screen.take(times[start : start + size], columns, 600.0)[1])
        return np.vstack(parts), screen.bad_data.watch.alarm

    np.testing.assert_equal(screened(1), screened(144))


@pytest.mark.parametrize(
    "name",
    [
        "energy_per_interval", "historian", "home_assistant", "inverter_replaced", "negative_price",
        "optimisers", "sensor_clock", "sign_flips", "solar_log", "weather_slower",
    ],
)  # fmt: skip
def test_reported_troubles_leave_the_planted_stop(name):
    incidents = pvsentry.detect(recording(f"cases/{name}.csv.gz"), baseline="10d").incidents
    (stop,) = (incident for incident in incidents if incident.cause != "bad_data")
    assert (stop.kind, stop.started_at.date()) == ("outage", pd.Timestamp("2014-06-18").date())
    # That is the AC energy. A DC side loses a tenth more.
    assert stop.energy_lost == pytest.approx(12_700, rel=0.12)
    assert len(incidents) == 1 + (name in ("sensor_clock", "sign_flips"))


def test_a_meters_standby_before_the_first_day_is_no_battery():
    table, _ = stopped()
    standby = 90.0 + table.index % 3
    table["p_ac"] = np.where(during(table, 2), table.p_ac.fillna(0), standby)
    result = detect(table.drop(columns=DC), baseline="4d")
    assert not any("battery" in notice for notice in result.notices)
