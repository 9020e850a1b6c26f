"""An array that obeys the single-diode equation, with a tracker, under faults and repairs."""

import numpy as np
import pandas as pd
import pytest
from pvlib.pvsystem import i_from_v

import pvsentry
from pvsentry.models.detection.curve import shortfall
from support.runs import ramp, seconds, steady


def string(volts, light, modules=14):
    return i_from_v(volts / modules, 9 * light, 2e-10, 0.3, 400, 1.52)


def plant(length, faulty=lambda time: None, light=lambda time: 1.0, rate=25, strings=2):
    """`faulty` gives "open", "short", "stop" or None. The tracker steps 0.5 % twice a second."""
    volts, direction, last, rows = 420.0, 1, 0.0, []
    lights = np.linspace(0.2, 1.1, 46)
    grid = np.linspace(200, 540, 171)
    whole, bridged = (string(grid, lights[:, None], modules) for modules in (14, 12))
    for index in range(round(length * rate)):
        time = index / rate
        state, place = faulty(time), np.interp(light(time), lights, np.arange(46))
        low, part = int(place), place % 1
        sound, short = (
            np.interp(volts, grid, (1 - part) * table[low] + part * table[low + 1])
            for table in (whole, bridged)
        )
        amps = max((strings - 1) * sound + {None: sound, "short": short}.get(state, 0.0), 0.0)
        rows.append((time, 0.0, 515.0) if state == "stop" else (time, amps, volts))
        if index % max(rate // 2, 1) == 0 and state != "stop":
            direction, last = (-direction if volts * amps < last else direction), volts * amps
            volts += 2.1 * (direction if amps > 0 else -1)
    table = pd.DataFrame(rows, columns=["time", "i_pv", "v_pv"])
    table[["i_pv", "v_pv"]] += np.random.default_rng(0).normal(0, (0.02, 0.2), (len(table), 2))
    return table


def between(state, start, end=np.inf):
    return lambda time: state if start <= time < end else None


def detect(table, **config):
    return pvsentry.detect(table, baseline="12s", config={"frame": "0.5s", **config}).incidents


def test_no_move_along_a_healthy_curve_falls_short_of_it():
    random = np.random.default_rng(0)
    for light in random.uniform(0.2, 1.1, 200):
        was, now = random.uniform(280, 490, 2)
        amps, new_amps = string(was, light), string(now, light)
        if min(amps, new_amps) > 0:
            assert shortfall(was, amps, now, new_amps, 420.0, 8.5, 0.01) < 0.01
    assert shortfall(420.0, 8.0, 420.0, 6.0, 420.0, 8.5, 0.01) == pytest.approx(0.25)


@pytest.mark.parametrize("rate", [1, 25])
@pytest.mark.parametrize(
    ("state", "kind"), [("open", "open_circuit"), ("short", "short_circuit"), ("stop", "outage")]
)
def test_a_fault_is_named_and_ends_with_its_repair(state, kind, rate):
    (incident,) = detect(plant(150, between(state, 20, 90), rate=rate), frame=None)
    assert incident.kind == kind
    assert seconds(incident.started_at) == pytest.approx(20, abs=1.1)
    # A short is over only once the tracker is back at the old voltage.
    assert 89 <= seconds(incident.ended_at) < (125 if state == "short" else 93)


@pytest.mark.parametrize("missed", [[36], [43], [38, 39, 40, 41, 42]])
def test_missed_polls_hide_no_lost_string(missed):
    (incident,) = detect(plant(70, between("open", 40), rate=1).drop(missed), frame=None)
    assert incident.kind == "open_circuit"


def test_more_light_mends_no_open_string():
    def light(time):
        return np.interp(time, [30, 60], [0.5, 1.0])

    (incident,) = detect(plant(150, between("open", 20), light))
    assert (incident.kind, incident.ended_at) == ("open_circuit", None)


def test_a_stop_is_a_second_incident_and_its_end_leaves_the_first_open():
    def faulty(time):
        return "stop" if 50 <= time < 65 else between("open", 20)(time)

    first, second = detect(plant(90, faulty))
    assert (first.kind, first.ended_at) == ("open_circuit", None)
    assert second.kind == "outage"
    assert seconds(second.ended_at) == pytest.approx(65, abs=1.5)


def test_gllr_finds_a_small_step_under_a_moving_cloud():
    def light(time):
        return 0.75 + 0.25 * np.cos(np.clip(time - 15, 0, None) / 4)

    table = plant(40, between("open", 21), light, strings=25)
    (incident,) = detect(table)
    assert seconds(incident.started_at) == pytest.approx(21, abs=0.5)
    assert detect(table, incidents={"detectors": ["steps", "curve", "projector", "kld"]}) == ()
    assert detect(plant(40, light=light, strings=25)) == ()


def test_an_irradiance_sensor_tells_a_slow_loss_from_a_cloud():
    table = ramp(steady(130, rate=25).assign(irradiance=800.0), 20, 80, i_pv=0.5, i_mag=0.5)
    (incident,) = detect(table)
    assert incident.component == "array"
    assert incident.power_lost == pytest.approx(1600, rel=0.15)
    assert detect(ramp(table, 20, 80, irradiance=0.5)) == ()


def test_kld_finds_a_shift_too_small_for_pca_and_follows_a_drift_of_that_size():
    table = ramp(steady(50, rate=25), 20, 20, i_pv=1.023)
    (incident,) = detect(table)
    assert (incident.kind, incident.detectors) == ("sensor_fault", ("kld",))
    assert detect(ramp(steady(220, rate=25), 20, 200, i_pv=1.023), frame="1s") == ()


def test_a_failed_link_controller_hides_no_lost_string():
    table = ramp(ramp(steady(50), 15, 15, v_dc=1.02), 30, 30, i_pv=0.5, i_mag=0.5)
    first, second = detect(table)
    assert (first.component, second.kind) == ("controller", "open_circuit")
    assert first.ended_at is second.ended_at is None


def test_power_alone_shows_a_stop_when_polled():
    time = np.arange(400.0)
    table = pd.DataFrame({"time": time, "p_ac": (5000 + 50 * np.sin(time)) * (time < 300)})
    (incident,) = pvsentry.detect(table).incidents
    assert (incident.kind, incident.severity) == ("outage", "critical")
    assert seconds(incident.detected_at) < 310


@pytest.mark.parametrize(
    "errors",
    [{"i_pv": 1.2}, {"i_pv": 1.5}, {"v_pv": 1.1}, {"i_mag": 0.8}, {"v_pv": 1.6, "i_pv": 1.5}],
)
def test_a_reading_that_comes_back_ends_its_incident_and_is_no_loss_of_the_array(errors):
    table = steady(20)
    table.loc[table.time.between(6, 9), list(errors)] *= list(errors.values())
    (incident,) = pvsentry.detect(table).incidents
    assert incident.component != "array" and 9 <= seconds(incident.ended_at) < 10.1
