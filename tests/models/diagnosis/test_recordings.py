"""The shipped classifier, which has seen only the simulator, on other people's recordings."""

import re

import numpy as np
import pandas as pd
import pytest

import pvsentry
from pvsentry.models.diagnosis.details import open_switches
from support.data import recording
from support.grafts import GRAFTS, grafted
from support.runs import gpvs


def only(table, **options):
    (incident,) = pvsentry.detect(table, **options).incidents
    return incident


@pytest.mark.parametrize(
    ("name", "kind", "component", "signal"),
    [
        ("F1L", "inverter_switch", "inverter", "v_dc_ripple"),
        ("F2L", "sensor_fault", "sensor", "i_zero"),
        ("F3L", "grid_anomaly", "grid", "v_dc"),
        ("F5L", "open_circuit", "array", "i_pv"),
    ],
)
def test_the_rigs_faults_are_named(name, kind, component, signal):
    incident = only(gpvs(name), baseline="5s")
    assert (incident.kind, incident.component) == (kind, component)
    assert signal in [change.signal for change in incident.changes[:3]]


@pytest.mark.parametrize("name", ["F6L", "F7L"])
def test_the_rigs_controller_faults_are_placed_and_their_kind_is_called_a_guess(name):
    """The simulator was fitted to these two files, so a right kind would prove nothing."""
    incident = only(gpvs(name), baseline="5s")
    assert (incident.component, incident.changes[0].signal) == ("controller", "v_dc")
    assert incident.kind == "unknown" or incident.confidence <= 0.6


def test_shade_that_was_there_from_the_start_is_judged_by_the_fitted_model():
    incident = only(gpvs("F4L"), model=pvsentry.fit(gpvs("F0L")))
    change = incident.changes[0]
    assert (incident.kind, change.signal, change.unit) == ("shading", "v_pv", "V")
    assert (change.before, change.after) == pytest.approx((101, 75), abs=1)


@pytest.mark.parametrize("name", GRAFTS)
def test_faults_made_up_on_the_other_mode_are_placed_and_named_but_for_the_controllers(name):
    *_, kind, component = GRAFTS[name]
    incident = only(grafted(name, 8.4), baseline="5s")
    assert incident.component == component
    if kind:
        assert incident.kind == kind


@pytest.mark.parametrize(
    ("name", "period", "expected"),
    [
        ("E1_healthy_load_step", 37, ""),
        ("E2_healthy_speed_step", 27, ""),
        ("E3_open_b_upper_and_lower", 126, "b upper, b lower"),
        ("E4_open_b_pos_then_c_neg", 187, "b upper, c lower"),
        ("E5_open_a_pos_and_b_pos", 187, "a upper, b upper"),
    ],
)
def test_a_drives_open_switches_are_found_in_its_last_cycle(name, period, expected):
    table = pd.read_csv(recording(f"waveforms/open_switch/{name}.csv"))
    cycle = table[["ia", "ib", "ic"]].to_numpy()[-period:].T
    peaks = 2 * abs(np.fft.rfft(cycle)[:, 1]) / period
    assert ", ".join(map(" ".join, open_switches(cycle.mean(axis=1), peaks))) == expected


@pytest.mark.parametrize(
    ("name", "depth", "seconds"),
    [("generator_sag_60hz", 71, 0.064), ("cn220kv_xtz_remote_sag", 67, 0.046)],
)
def test_a_recorders_sag_has_its_phase_depth_and_duration(name, depth, seconds):
    """The expected figures are of the one-cycle RMS."""
    incidents = pvsentry.detect(recording(f"waveforms/comtrade/{name}.cfg")).incidents
    assert {incident.kind for incident in incidents} == {"grid_anomaly"}
    for incident in incidents:
        said = re.search(r"to (\d+) % on phase a.* ([\d.]+) s$", incident.detail)
        assert int(said[1]) == pytest.approx(depth, abs=3.5)
        assert float(said[2]) == pytest.approx(seconds, abs=0.021)
        assert incident.changes[0].signal == "v_peak_a"


@pytest.mark.parametrize(("fault", "phases"), [("AG", "a"), ("ABG", "ab"), ("ABCG", "abc")])
def test_the_shorted_phases_of_a_generator_sag_deepest(fault, phases):
    name = f"FAULT_GER_ZN_056_TYPE_{fault}_POSEXL000_ACT1200_REA0000_INC000.csv"
    changes = only(recording(f"waveforms/short_circuits/{name}")).changes
    deep = [c.signal[-1] for c in changes if "v_peak" in c.signal and c.after < 0.6 * c.before]
    assert "".join(sorted(deep)) == phases
