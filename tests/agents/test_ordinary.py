"""Recordings of a second simulator, which shares nothing with ours."""

import pandas as pd
import pytest

import pvsentry
from support.data import recording
from support.runs import seconds


def ordinary(name, start, end):
    table = pd.read_parquet(recording(f"ordinary/{name}.parquet"))
    return table[(table.time >= start) & (table.time < end)]


def incidents(table, **config):
    return pvsentry.detect(table, baseline="10s", config=config).incidents


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        ("dither_1pct_10s", 30, 100),
        ("clouds_naive_tracker", 200, 550),
        ("global_sweep", 45, 70),
        ("taps_link_follows", 45, 70),
        ("curtail_step", 45, 210),
        ("q_step", 45, 70),
    ],
)
def test_routine_control_is_no_fault(name, start, end):
    assert incidents(ordinary(name, start, end)) == ()


@pytest.mark.parametrize(
    ("name", "onset", "end", "kind", "severity"),
    [
        ("short_2_modules", 60, 100, "short_circuit", "critical"),
        ("short_4_modules_cloud", 60, 120, "short_circuit", "critical"),
        ("string_1_of_2", 60, 80, "open_circuit", "critical"),
        ("trip_1mw", 60, 70, "outage", "critical"),
        ("earth_shift_it_system", 60, 70, "ground_fault", "critical"),
        ("switch_after_q_step", 80, 86, "inverter_switch", "major"),
    ],
)
def test_a_fault_is_found_and_named_and_stays_open(name, onset, end, kind, severity):
    (incident,) = incidents(ordinary(name, 25, end), plant={"rated_power": 5500})
    assert (incident.kind, incident.severity, incident.ended_at) == (kind, severity, None)
    assert onset < seconds(incident.detected_at) < onset + 0.5


def test_an_ageing_capacitor_is_found_by_pca_and_by_no_other_detector():
    table = ordinary("capacitor_ageing", 45, 170)
    (incident,) = incidents(table, frame="1s")
    assert (incident.component, incident.cause) == ("inverter", "capacitor")
    assert incident.detectors[0] == "projector"
    others = {"detectors": ["steps", "curve", "symmetry", "envelope", "kld", "gllr"]}
    assert incidents(table, frame="1s", incidents=others) == ()


def test_a_growing_series_resistance_is_found():
    (incident,) = incidents(ordinary("series_resistance", 40, 700), frame="1s")
    assert (incident.component, incident.cause) == ("array", "series_resistance")


def polled(name, rate):
    return ordinary(name, 0, 300)[["time", "i_pv", "v_pv"]][:: 1000 // rate]


@pytest.mark.parametrize("rate", [1, 10])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("string_1_of_2", "open_circuit"),
        ("short_2_modules", "short_circuit"),
        ("short_4_modules_cloud", "short_circuit"),
        ("trip_1mw", "outage"),
    ],
)
def test_a_polled_stream_shows_a_fault_within_seconds(name, kind, rate):
    (incident,) = pvsentry.detect(polled(name, rate), baseline="30s").incidents
    assert (incident.kind, incident.ended_at) == (kind, None)
    assert 60 < seconds(incident.detected_at) < 70


@pytest.mark.parametrize("rate", [1, 10])
@pytest.mark.parametrize("name", ["dither_1pct_10s", "global_sweep", "curtail_step"])
def test_a_polled_stream_stays_quiet_under_routine_control(name, rate):
    assert pvsentry.detect(polled(name, rate), baseline="30s").incidents == ()


@pytest.mark.parametrize("name", ["short_2_modules", "switch_after_q_step"])
def test_the_length_of_the_frames_changes_no_decision(name):
    table = ordinary(name, 45, 90)
    decisions = {
        (i.kind, i.confidence, i.severity, i.started_at, i.detected_at, i.ended_at)
        for frame in ("0.1s", "0.5s", "1s")
        for i in incidents(table, frame=frame)
    }
    assert len(decisions) == 1
