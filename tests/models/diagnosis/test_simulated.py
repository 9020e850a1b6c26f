"""Simulated faults, from samples to the incident's diagnosis."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import pvsentry
from pvsentry.models.simulator import PRESETS, Fault, Scenario, paper_fault
from pvsentry.schemas.kinds import COMPONENT_OF
from support.runs import events_of, ramp, simulated, steady


def diagnosed(fault, plant=PRESETS["rig"], **scenario):
    table = simulated(Scenario(plant, faults=[fault], duration=8.5, rate=2000, **scenario))
    (incident,) = pvsentry.detect(table).incidents
    return incident


@pytest.mark.parametrize("kind", COMPONENT_OF)
def test_each_kinds_default_fault_is_named(kind):
    incident = diagnosed(paper_fault(kind, 6))
    assert (incident.kind, incident.component) == (kind, COMPONENT_OF[kind])
    assert 0.6 <= incident.confidence < 1


@pytest.mark.parametrize(
    ("sign", "leg", "side"), [(1, "a", "lower"), (-1, "b", "upper"), (-1, "c", "lower")]
)
def test_the_open_switch_is_named_whichever_way_the_sensors_face(sign, leg, side):
    plant = replace(PRESETS["regression"], current_sign=sign)
    incident = diagnosed(Fault("switch_open", 6, phase=leg, switch=side), plant)
    assert incident.detail == f"the {side} switch of leg {leg} is open"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (Fault("sensor_gain", 6, phase="b"), "phase b reads too high"),
        (Fault("sensor_gain", 6, severity=-0.2, phase="c"), "phase c reads too low"),
        (Fault("sensor_stuck", 6, phase="a"), "phase a is stuck"),
    ],
)
def test_the_faulty_sensor_is_named(fault, words):
    assert diagnosed(fault).detail == f"the current sensor of {words}"


def test_an_array_fault_that_a_power_limit_hides_is_not_named_with_confidence():
    incident = diagnosed(paper_fault("open_circuit", 6), mode="ippt")
    assert (incident.component, incident.confidence) == ("array", 0.6)
    assert "may be another fault" in incident.detail


def test_a_sag_has_its_depth_and_duration():
    incident = diagnosed(Fault("sag", 6, 6.4, severity=0.4, phase="b"))
    assert incident.detail.startswith("sag to 60 % on phase b, for 0.4")


def test_power_is_counted_as_delivered_and_phases_that_move_alike_are_not_listed():
    changes = {change.signal: change for change in diagnosed(paper_fault("shading", 6)).changes}
    assert changes["p_ac"].before > changes["p_ac"].after > 0
    assert {"i_pv", "v_pv"} <= changes.keys()
    assert not any("peak" in signal for signal in changes)


def test_the_diagnosis_is_refined_and_then_stays():
    table = ramp(steady(20), 8, 8, i_pv=0.75, i_mag=0.75)
    told = [
        (tick.end / 1e9, said.by_subject["plant"]) for tick, said in events_of("classifier", table)
    ]
    # The looks end after 2.2 s, and the name is confirmed once a tracker would have settled.
    assert told[0][0] < 8.5 < told[-2][0] < 10.5 < 16 < told[-1][0] < 17.5
    assert [(said.kind, said.confidence) for _, said in told[-2:]] == [
        ("open_circuit", 0.7),
        ("open_circuit", 0.85),
    ]
    change = next(change for change in told[-1][1].changes if change.signal == "i_pv")
    assert (change.before, change.after) == pytest.approx((8, 6), rel=0.01)


def test_a_tracker_that_hunts_is_the_controllers_fault():
    table = steady(12)
    swing = 1 + 0.03 * np.sin(20 * table.time) * (table.time > 8)
    table["v_pv"] *= swing
    table["i_pv"] /= swing
    (incident,) = pvsentry.detect(table).incidents
    assert (incident.kind, incident.component) == ("unknown", "controller")


@pytest.mark.parametrize(
    "change", [{"v_pv": 1.6, "i_pv": 1.5}, {"v_dc": 0.6, "i_mag": 1.8}], ids=str
)
def test_what_no_fault_does_is_unknown(change):
    (incident,) = pvsentry.detect(ramp(steady(11), 8, 8, **change)).incidents
    assert (incident.kind, incident.component, incident.confidence) == ("unknown", None, 0)
    assert change.keys() <= {moved.signal for moved in incident.changes}


def test_naming_a_fault_imports_no_training_library(tmp_path):
    ramp(steady(9), 6, 6, i_pv=0.75, i_mag=0.75).to_csv(tmp_path / "roof.csv", index=False)
    script = (
        "import sys, pvsentry; print(pvsentry.detect('roof.csv').incidents[0].component,"
        "{'sklearn', 'river'} & sys.modules.keys())"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"array", b"set()"]
