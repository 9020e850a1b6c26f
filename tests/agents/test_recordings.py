"""The real recordings of the GPVS rig, with one set of defaults."""

import numpy as np
import pandas as pd
import pytest

import pvsentry
from support.runs import gpvs, onset, ramp, seconds

DEADLINES = {"F1L": 0.1, "F2L": 0.1, "F3L": 0.1, "F5L": 0.1, "F6L": 0.6, "F7L": 0.6}


@pytest.fixture(scope="module")
def model():
    return pvsentry.fit(gpvs("F0L"))


def assert_found_in_time(result, name):
    (incident,) = result.incidents
    assert onset(name) <= seconds(incident.started_at) <= seconds(incident.detected_at)
    assert seconds(incident.detected_at) <= onset(name) + DEADLINES[name]
    assert incident.ended_at is None


@pytest.mark.parametrize("baseline", ["3s", "5s", "6.5s"])
@pytest.mark.parametrize("name", DEADLINES)
def test_a_fault_is_one_incident_and_in_time(name, baseline):
    assert_found_in_time(pvsentry.detect(gpvs(name), baseline=baseline), name)


@pytest.mark.parametrize("baseline", ["3s", "5s", "6.5s"])
@pytest.mark.parametrize("name", ["F0L", "F0M", "F4L"])
def test_no_change_is_no_incident(name, baseline):
    assert pvsentry.detect(gpvs(name), baseline=baseline).incidents == ()


@pytest.mark.parametrize("name", DEADLINES)
def test_another_recordings_model_is_quiet_until_the_onset(name, model):
    assert_found_in_time(pvsentry.detect(gpvs(name), model=model), name)


def test_a_fitted_model_sees_shading_that_was_there_from_the_start(model):
    (incident,) = pvsentry.detect(gpvs("F4L"), model=model).incidents
    assert incident.evidence[0].signal == "v_pv"
    assert incident.evidence[0].value == pytest.approx(75, abs=1)


@pytest.mark.parametrize("name", ["F0L", "F0M"])
def test_a_fitted_model_accepts_either_healthy_mode(name, model):
    assert pvsentry.detect(gpvs(name), model=model).incidents == ()


@pytest.mark.parametrize("name", ["F1L", "F2L", "F3L"])
def test_a_fitted_model_sees_an_old_fault_of_the_ac_side(name, model):
    table = gpvs(name)
    late = pd.concat([table[table.Time > onset(name) + 0.4]] * 3, ignore_index=True)
    late["Time"] = np.arange(len(late)) * 0.01
    assert len(pvsentry.detect(late, model=model).incidents) == 1


@pytest.mark.parametrize("name", DEADLINES)
def test_the_decision_needs_no_sample_after_its_time(name):
    table = gpvs(name)
    (whole,) = pvsentry.detect(table).incidents
    (cut,) = pvsentry.detect(table[table.Time <= seconds(whole.detected_at)]).incidents
    assert (cut.id, cut.detected_at) == (whole.id, whole.detected_at)
    assert pvsentry.detect(table[table.Time < seconds(whole.detected_at) - 0.005]).incidents == ()


@pytest.mark.parametrize("volts", [1.2, -1.3])
def test_a_controllers_shift_is_found_in_the_restless_link_of_the_other_mode(volts):
    found = 0
    for start in np.arange(6.5, 12.5, 0.6):
        table = gpvs("F0M")
        table["Vdc"] += volts * (1 - np.exp(-np.maximum(table.Time - start, 0) / 0.06))
        found += len(pvsentry.detect(table).incidents) == 1
    assert found >= 9


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize("name", ["F0L", "F0M"])
def test_a_drift_of_the_link_alone_is_no_shift(name, factor):
    assert pvsentry.detect(ramp(gpvs(name), 7, 13, Vdc=factor)).incidents == ()


def test_a_slow_change_updates_the_model_and_an_abrupt_one_is_an_incident():
    change = {"Ipv": 0.8, "Iabc": 0.8, "ia": 0.8, "ib": 0.8, "ic": 0.8, "Vpv": 0.98}
    slow = pvsentry.detect(ramp(gpvs("F0L"), 6, 14, **change))
    assert slow.incidents == ()
    assert slow.model_updates >= 2
    (incident,) = pvsentry.detect(ramp(gpvs("F0L"), 8, 8, **change)).incidents
    assert 8 < seconds(incident.detected_at) < 8.6


def test_a_change_between_modes_is_no_incident(model):
    limited, tracking = gpvs("F0L"), gpvs("F0M")
    table = pd.concat([limited[limited.Time < 8], tracking[tracking.Time > 8.005]])
    assert pvsentry.detect(table, model=model).incidents == ()
    both = pvsentry.fit([limited, tracking])
    voltages = {mode.mode: mode.projection.mean[1] for mode in both.modes}
    assert voltages == pytest.approx({"ippt": 101.2, "mppt": 90.5}, abs=0.3)
    assert pvsentry.detect(table, model=both).incidents == ()


@pytest.mark.parametrize(("preset", "detector"), [("bakdi", "kld"), ("chen", "gllr")])
def test_the_papers_settings_are_there_and_raise_false_alarms(preset, detector):
    tables = [gpvs(name) for name in ("F0L", "F0M", "F4L")]
    result = pvsentry.detect(tables, config={"preset": preset})
    assert {incident.detectors for incident in result.incidents} == {(detector,)}
