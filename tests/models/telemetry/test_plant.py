"""Faults and healthy trouble on a simulated rooftop."""

import numpy as np
import pandas as pd
import pytest

import pvsentry
from support.telemetry import alarms, detect, during, limit_power, rooftop

ROOFTOP = rooftop()
ELECTRICAL = ["i_pv", "v_pv"]


@pytest.fixture
def table():
    return ROOFTOP.copy()


def kinds(table):
    return [incident.kind for incident in detect(table).incidents]


def day_of(time):
    return (time - pd.Timestamp("2023-05-01", tz="UTC")) / pd.Timedelta(days=1)


@pytest.mark.parametrize(
    ("dropped", "notice"),
    [
        ([], ""),
        (["irradiance"], "there is no irradiance, so lost strings"),
        (["t_module"], "only the air's"),
        (["t_module", "t_ambient"], "there is no temperature"),
        (["v_pv"], "shorts cannot be found"),
    ],
)
def test_a_healthy_plant_is_quiet_and_the_user_is_told_what_is_lacking(table, dropped, notice):
    result = detect(table.drop(columns=dropped))
    assert not result.incidents
    notes = [note for note in result.notices if note.startswith("unit: ")]
    assert notice in " ".join(notes) if notice else not notes


@pytest.mark.parametrize("step", ["1min", "15min", "1h"])
@pytest.mark.parametrize(
    ("channel", "share", "kind"), [("i_pv", 0.5, "open_circuit"), ("v_pv", 0.95, "short_circuit")]
)
def test_a_fault_lasts_through_the_nights_and_ends_with_its_repair(step, channel, share, kind):
    table = rooftop(step=step)
    table.loc[during(table, 10, 13), channel] *= share
    (incident,) = detect(table).incidents
    assert incident.kind == kind
    assert 10 < day_of(incident.started_at) < day_of(incident.detected_at) < 11
    assert 13 < day_of(incident.ended_at) < 13.5


@pytest.mark.parametrize(
    ("channel", "share", "detector"),
    [("i_pv", 0.5, "production"), ("i_pv", 0.0, "production"), ("v_pv", 0.9, "regression")],
)
def test_the_energy_lost_is_what_was_taken_away(table, channel, share, detector):
    rows = during(table, 10)
    taken = (1 - share) * (table.i_pv * table.v_pv)[rows].sum() / 12
    table.loc[rows, channel] *= share
    assert alarms(table, "8d", detector)[-1].energy_lost == pytest.approx(taken, rel=0.05)


def test_a_short_is_found_with_no_irradiance_and_a_large_one_with_no_temperature(table):
    table.loc[during(table, 10), "v_pv"] *= 0.95
    assert kinds(table.drop(columns="irradiance")) == ["short_circuit"]
    table.loc[during(table, 10), "v_pv"] *= 0.85
    assert kinds(table[["time", *ELECTRICAL]]) == ["short_circuit"]


def test_a_lost_string_shows_in_ac_power_and_irradiance_alone(table):
    table["p_ac"] = 0.96 * table.i_pv * table.v_pv * np.where(during(table, 10), 0.5, 1)
    assert kinds(table[["time", "p_ac", "irradiance"]]) == ["open_circuit"]


@pytest.mark.parametrize("dropped", [[], ["irradiance"], ["t_module", "t_ambient"]])
@pytest.mark.parametrize(
    ("first_day", "watts", "word"),
    [(0, 3000, "clipping"), (10, 2000, "looks curtailed"), (10, 300, "looks curtailed")],
)
def test_a_power_limit_is_no_fault(table, first_day, watts, word, dropped):
    limit_power(table, during(table, first_day), watts)
    result = detect(table.drop(columns=dropped))
    assert not result.incidents
    assert word in " ".join(result.notices)


def test_flat_power_is_no_fault_even_if_the_voltage_does_not_rise(table):
    rows = during(table, 10)
    table.loc[rows, "i_pv"] = np.minimum(table.i_pv, 1500 / table.v_pv)[rows].round(2)
    assert kinds(table) == []


def test_a_short_is_found_on_a_plant_that_clips(table):
    limit_power(table, during(table, 0), 3300)
    table.loc[during(table, 10) & (table.i_pv * table.v_pv < 3290), "v_pv"] *= 0.95
    assert kinds(table) == ["short_circuit"]


def test_an_ordered_stop_is_no_outage(table):
    rows = during(table, 10, 12)
    table.loc[rows, "i_pv"] *= 0
    assert kinds(table) == ["outage"]
    assert kinds(table.assign(limited=rows.astype(float))) == []


@pytest.mark.parametrize("first_day", [3.3, 10.3, 10.5])
@pytest.mark.parametrize("channels", [ELECTRICAL, ["i_pv"], ["v_pv"], list(ROOFTOP)[1:]])
def test_a_stuck_logger_is_no_fault_and_teaches_nothing(table, channels, first_day):
    rows = during(table, first_day, first_day + 3)
    table.loc[rows, channels] = table.loc[rows, channels].iloc[0].to_numpy()
    result = detect(table)
    assert {incident.cause for incident in result.incidents} <= {"no_data"}
    assert "that are frozen" in " ".join(result.notices)


@pytest.mark.parametrize("junk", [np.nan, 65535, 6553.5, 655.35, -9999, 1e30])
def test_junk_is_no_fault_and_hides_none(table, junk):
    table.loc[during(table, 2, 4) | during(table, 9, 11), ELECTRICAL] = junk
    table.loc[during(table, 13), "v_pv"] *= 0.95
    (incident,) = (found for found in detect(table).incidents if found.cause != "no_data")
    assert (incident.kind, int(day_of(incident.started_at))) == ("short_circuit", 13)


@pytest.mark.parametrize(
    ("channel", "reading"),
    [
        ("irradiance", lambda table: 0),
        ("irradiance", lambda table: 812),
        ("irradiance", lambda table: table.irradiance / 2),
        ("t_module", lambda table: 21.5),
        ("t_module", lambda table: -127),
        ("t_module", lambda table: table.t_ambient),
    ],
    ids=["dead", "stuck", "half", "stuck thermometer", "open thermometer", "off its module"],
)
def test_a_failed_sensor_is_no_fault_of_the_array(table, channel, reading):
    table[channel] = table[channel].where(~during(table, 10), reading(table))
    assert kinds(table) == ["sensor_fault"]


def test_a_stop_is_found_while_the_irradiance_sensor_is_dead(table):
    table.loc[during(table, 9), "irradiance"] = 0
    table.loc[during(table, 12), ELECTRICAL] *= np.array([0, 1.2])
    assert kinds(table) == ["sensor_fault", "outage"]


def test_a_stop_that_takes_the_weather_station_down_shows_in_the_voltage(table):
    table.loc[during(table, 10), [*ELECTRICAL, "irradiance"]] *= np.array([0, 1.25, 0])
    assert kinds(table) == ["outage"]


@pytest.mark.parametrize("dropped", [[], ["irradiance"]])
def test_a_current_sensors_offset_hides_no_stop(table, dropped):
    table[ELECTRICAL] = table[ELECTRICAL].fillna(0)
    table.loc[during(table, 10), ELECTRICAL] *= np.array([0, 1.2])
    table["i_pv"] += 0.2
    (incident,) = detect(table.drop(columns=dropped)).incidents
    assert (incident.kind, int(day_of(incident.detected_at))) == ("outage", 10)


def test_with_no_irradiance_days_of_zeros_are_a_stop_and_days_of_blanks_are_not(table):
    table = table.drop(columns="irradiance")
    table.loc[during(table, 10), ELECTRICAL] = np.nan
    assert kinds(table) == []
    assert kinds(table.fillna(0)) == ["outage"]


def test_shade_in_the_baseline_does_not_blind_the_regression(table):
    lit = table.irradiance > 120
    cold = table.t_module < table.t_module[lit].quantile(0.25)
    table.loc[during(table, 0, 8) & cold, "v_pv"] *= 0.85
    limit = pvsentry.fit(table, baseline="8d").arrays["unit"].voltage.surfaces[2].limit
    assert sum(map(abs, limit)) < 0.025


@pytest.mark.parametrize(("share", "severity"), [(0.75, "major"), (0.0, "critical")])
def test_an_incident_says_what_was_lost_and_what_to_check(table, share, severity):
    rows = during(table, 10, 12)
    taken = (1 - share) * (table.i_pv * table.v_pv)[rows].sum() / 12
    table["p_ac"] = 9 * table.i_pv * table.v_pv  # Of an inverter with more inputs than this.
    table.loc[rows, "i_pv"] *= share
    (incident,) = detect(table).incidents
    assert (incident.component, incident.severity) == ("array" if share else "inverter", severity)
    assert incident.energy_lost == pytest.approx(taken, rel=0.05)
    assert ("fuse" if share else "breaker") in incident.advice


@pytest.mark.parametrize("start", ["2023-03-15", "2023-10-18"])
def test_a_clock_that_changes_with_summer_time_is_no_fault(start):
    table = rooftop(start=start, step="15min")
    local = table.time.dt.tz_localize("UTC").dt.tz_convert("Europe/Madrid").dt.tz_localize(None)
    assert kinds(table.assign(time=local)) == []


def test_a_slow_decline_is_not_learned_as_normal():
    table = rooftop(days=100, step="15min")
    day = np.arange(len(table)) / 96
    table["v_pv"] *= 1 - 0.0015 * np.maximum(day - 8, 0)
    assert kinds(table) == ["short_circuit"]
