"""From signals with a known history to incidents and model versions."""

import numpy as np
import pytest

import pvsentry
from pvsentry.agents.base import LAG
from pvsentry.schemas.commands import Configure, NewBaseline
from pvsentry.schemas.incidents import Revisions
from pvsentry.schemas.settings import IncidentSettings, Settings
from pvsentry.streams.runtime.embedded import Pipeline
from support.runs import events_of, frames_of, ramp, seconds, steady

RAW = Configure(
    settings=Settings(incidents=IncidentSettings(detectors=("steps",), excuse_weather=False))
)
"""The papers' detectors then watch the raw variables, and AD asks for the updates."""


def lost_string(table, start, end=np.inf, factor=0.75):
    table.loc[(table.time >= start) & (table.time < end), ["i_pv", "i_mag"]] *= factor
    return table


@pytest.mark.parametrize("factor", [0.5, 0.9])
def test_an_incident_has_the_faults_start_and_end(factor):
    (incident,) = pvsentry.detect(lost_string(steady(30), 10, 20, factor)).incidents
    assert seconds(incident.started_at) == pytest.approx(10, abs=0.15)
    assert seconds(incident.ended_at) == pytest.approx(20, abs=0.6)
    assert incident.evidence[0].value == pytest.approx((factor - 1) * 8, rel=0.6)


def test_two_faults_are_two_incidents_and_a_flickering_one_is_one():
    table = lost_string(lost_string(steady(40), 8, 12), 22, 26)
    assert [round(seconds(i.started_at)) for i in pvsentry.detect(table).incidents] == [8, 22]
    table = steady(30)
    for start in range(8, 20, 2):
        lost_string(table, start, start + 0.5)
    (incident,) = pvsentry.detect(table).incidents
    assert seconds(incident.ended_at) == pytest.approx(18.5, abs=0.6)


def test_a_repair_under_another_sky_ends_the_incident():
    table = ramp(lost_string(steady(60), 8, 45), 15, 35, i_pv=0.6, i_mag=0.6)
    (incident,) = pvsentry.detect(table).incidents
    assert seconds(incident.ended_at) == pytest.approx(45, abs=0.6)


@pytest.mark.parametrize(
    "change",
    [{"i_pv": 0.6, "i_mag": 0.6}, {"v_pv": 0.95, "i_mag": 0.95}, {"v_dc": 1.02}, {"v_mag": 1.04}],
    ids=str,
)
def test_a_slow_change_gives_updates_and_no_incident(change):
    result = pvsentry.detect(ramp(steady(70), 10, 60, **change))
    assert result.incidents == ()
    assert result.model_updates >= 2


@pytest.mark.parametrize(
    "change", [{"i_pv": 0.6, "i_mag": 0.6}, {"v_pv": 0.95}, {"v_dc": 1.02}], ids=str
)
def test_the_same_change_made_abruptly_is_an_incident(change):
    (incident,) = pvsentry.detect(ramp(steady(20), 10, 10, **change)).incidents
    assert 10 < seconds(incident.detected_at) < 11


def test_drift_is_bounded_by_the_commissioned_model():
    (incident,) = pvsentry.detect(ramp(steady(120), 10, 110, v_pv=0.6, i_mag=0.6)).incidents
    # The voltage has lost a quarter at 72.5 s.
    assert incident.evidence[0].detector == "envelope"
    assert seconds(incident.started_at) == pytest.approx(73, abs=1)


def test_more_noise_at_the_same_level_is_found_by_the_papers_detectors():
    table = steady(20)
    table.loc[table.time > 10, "i_pv"] += np.random.default_rng(1).normal(0, 0.3, 999)
    (incident,) = pvsentry.detect(table).incidents
    assert incident.detectors[0] == "gllr"
    assert seconds(incident.started_at) == pytest.approx(10, abs=0.3)
    assert incident.ended_at is None


def test_a_sag_and_a_frequency_excursion_are_the_grids():
    for column, value in (("v_mag", 0.8), ("v_freq", 1.012)):
        table = steady(15)
        table.loc[(table.time > 8) & (table.time < 9), column] *= value
        (incident,) = pvsentry.detect(table).incidents
        assert (incident.kind, incident.component) == ("grid_anomaly", "grid")
        assert seconds(incident.ended_at) == pytest.approx(9, abs=0.15)


def test_nothing_is_learned_during_an_incident():
    table = ramp(lost_string(steady(60), 8), 15, 50, i_pv=0.6, i_mag=0.6)
    assert [answer.model.version for _, answer in events_of("registry", table)] == [1]


def test_an_update_takes_effect_after_the_fixed_lag_and_restarts_ad():
    table = ramp(steady(40), 10, 40, i_pv=0.7, i_mag=0.7)
    issued = {tick.number: answer.model for tick, answer in events_of("registry", table, RAW)}
    assert [model.version for model in issued.values()] == list(range(1, len(issued) + 1))
    assert len(issued) > 3
    rescaled = [
        tick.number for tick, s in events_of("projector", table, RAW) if s.window is not None
    ]
    assert rescaled == [number + LAG for number in issued if number + LAG < 400]
    requests = {tick.number: request for tick, request in events_of("trigger", table, RAW)}
    for number, model in list(issued.items())[1:-1]:
        assert requests[number].condition == "update"
        assert requests[number + LAG].condition == "normal"
        level = table.i_pv[number * 10 - 100 : number * 10 + 10].mean()
        assert model.projection.mean[0] == pytest.approx(level, rel=0.005)


def test_the_trigger_holds_ad_during_a_fault():
    requests = [request for _, request in events_of("trigger", lost_string(steady(15), 10), RAW)]
    held = {request.index for request in requests[-45:]}
    assert [request.condition for request in requests[-45:]] == ["fault"] * 45
    assert len(held) == 1


def test_each_mode_keeps_a_model_of_its_own():
    table = steady(50)
    limited = (table.time > 12) & (table.time < 30)
    table["limited"] = limited.astype(float)
    table.loc[limited, "v_pv"] *= 1.1
    table.loc[limited, ["i_pv", "i_mag"]] *= [0.6, 0.66]
    assert pvsentry.detect(table).incidents == ()
    models = [answer.model for _, answer in events_of("registry", table)]
    assert [model.mode for model in models if model.reason in ("baseline", "mode")] == [
        "mppt",
        "ippt",
        "mppt",
    ]
    latest = {model.mode: model.projection.mean[1] for model in models}
    assert latest == pytest.approx({"mppt": 400, "ippt": 440}, rel=0.002)


def test_a_new_baseline_ends_the_incident_and_learns_the_new_state():
    pipeline, latest = Pipeline(), {}
    for number, frame in enumerate(frames_of(lost_string(lost_string(steady(35), 8), 30))):
        if number == 150:
            pipeline.command(NewBaseline())
        for _, _, event in pipeline.feed(frame):
            if isinstance(event, Revisions):
                latest.update((incident.id, incident) for incident in event.incidents)
    first, second = latest.values()
    assert seconds(first.ended_at) == pytest.approx(15)
    assert (round(seconds(second.started_at)), second.model_version) == (30, 2)


def swinging(table, start, end, share, hertz):
    during = (table.time >= start) & (table.time < end)
    table["v_pv"] *= 1 + share * np.sin(2 * np.pi * hertz * (table.time - start)) * during
    return table


@pytest.mark.parametrize("hertz", [2, 3, 8])
def test_a_loop_that_hunts_under_a_moving_cloud_is_an_incident(hertz):
    table = swinging(ramp(steady(30), 6, 25, i_pv=0.7, i_mag=0.7), 10, 20, 0.03, hertz)
    (incident,) = pvsentry.detect(table).incidents
    assert "hunting" in incident.detectors
    assert 10 < seconds(incident.detected_at) < 11.5
    assert seconds(incident.ended_at) == pytest.approx(20.5, abs=1)


def test_a_tracker_that_has_always_hunted_is_healthy():
    assert not pvsentry.detect(swinging(steady(30), 0, 30, 0.03, 3)).incidents


def test_a_little_more_light_is_no_fault_however_square():
    assert not pvsentry.detect(lost_string(steady(), 10, factor=1.08)).incidents
    assert pvsentry.detect(ramp(steady(), 10, 10, i_pv=1.08)).incidents  # The sensor's gain.
