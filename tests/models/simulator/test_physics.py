"""Power balance, closed forms for each fault, and healthy trouble."""

from dataclasses import replace

import numpy as np
import pytest

from pvsentry.models.simulator import (
    EXTRAS,
    FAULT_TYPES,
    PRESETS,
    Fault,
    Scenario,
    healthy_trouble,
    random_plant,
    record,
)

RIG, BIG = PRESETS["rig"].ideal(), PRESETS["regression"].ideal()
BEFORE, AFTER = slice(0, 2000), slice(-2000, None)


def faulty(plant, name, duration=2.0, **details):
    return record(Scenario(plant, faults=[Fault(name, 0.2, **details)], duration=duration), EXTRAS)


def phasor(samples, channel, span=AFTER, frequency=50):
    turn = np.exp(-2j * np.pi * frequency * samples.times[span] / 1e9)
    return 2 * np.mean(samples[channel][span] * turn)


@pytest.mark.parametrize(
    ("name", "fault"),
    [(name, "sag") for name in PRESETS]
    + [("rig", "switch_open"), ("mlp", "switch_open"), ("rig", "open_array"), ("rig", "shading")],
)
def test_energy_is_conserved_through_a_fault(name, fault):
    plant = PRESETS[name].ideal()
    samples = faulty(plant, fault, duration=1)
    phases = "abc"[: plant.phases]
    drawn = samples["i_pv"] * samples["v_pv"]
    delivered = sum(samples[f"true_i_{k}"] * samples[f"v_{k}"] for k in phases)
    ohms = plant.filter_resistance * plant.v_grid / plant.i_max
    link = (samples["v_dc"] / plant.v_dc) ** 2 * plant.p_rated
    lost = ohms * sum(samples[f"true_i_{k}"] ** 2 for k in phases) + plant.standby_loss * link
    stored = plant.link_storage * (link[-1] - link[0])
    assert abs(np.mean(drawn - delivered - lost) - stored) < 0.002 * plant.p_rated


def test_the_single_phase_link_ripples_as_its_capacitor_dictates():
    samples = record(Scenario(PRESETS["mlp"].ideal(), duration=0.2))
    expected = 10_000 / (2 * 2 * np.pi * 50 * 4000e-6 * samples["v_dc"].mean())
    assert abs(phasor(samples, "v_dc", frequency=100)) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("name", "gain"),
    [("controller_gain", 0.8 + 1.27), ("controller_time_constant", 1 + 1.2 * 1.27)],
)
def test_a_controller_fault_moves_the_link_by_the_loops_dc_gain(name, gain):
    error = faulty(RIG, name)["v_dc"] - RIG.v_dc
    assert error[AFTER].mean() / error[BEFORE].mean() == pytest.approx(2.27 / gain, rel=0.005)


@pytest.mark.parametrize(("phase", "switch", "sign"), [("a", "upper", 1), ("c", "lower", -1)])
def test_an_open_switch_removes_its_half_wave(phase, switch, sign):
    samples = faulty(BIG, "switch_open", phase=phase, switch=switch)
    current = sign * samples[f"i_{phase}"] / BIG.i_max
    assert current[BEFORE].max() > 0.7
    assert current[AFTER].max() < 0.1
    assert current[AFTER].mean() < -0.2
    assert samples["running"].all()
    assert np.abs(samples["i_a"] + samples["i_b"] + samples["i_c"]).max() < 1e-6


@pytest.mark.parametrize("plant", [BIG, PRESETS["mlp"]])
def test_a_shorted_switch_trips_on_overcurrent(plant):
    samples = faulty(plant, "switch_short")
    assert samples["true_i_a"].max() > 3 * plant.i_max
    assert not samples["true_i_a"][3000:].any()


def test_the_controller_believes_a_wrong_sensor():
    samples = faulty(BIG, "sensor_gain", phase="b")
    assert samples["i_b"][AFTER] == pytest.approx(1.2 * samples["true_i_b"][AFTER])
    # Of a gain error g the loop sees two thirds, and corrects that in full.
    ratio = phasor(samples, "true_i_b") / (phasor(samples, "i_c") - phasor(samples, "i_a"))
    assert abs(ratio) * np.sqrt(3) == pytest.approx(1 / (1 + 0.2 * 2 / 3), rel=0.01)


def test_a_sag_is_ridden_through_within_the_current_limit():
    samples = faulty(BIG, "sag", severity=0.5, end=1.0, duration=3)
    during = slice(8000, 10_000)
    volts = phasor(samples, "v_a", during) / BIG.v_grid
    amps = phasor(samples, "i_a", during) / BIG.i_max * abs(volts) / volts
    assert abs(amps) == pytest.approx(1, abs=0.01)
    assert -amps.imag == pytest.approx(2 * (0.9 - abs(volts)), abs=0.01)
    assert abs(volts) == pytest.approx(0.5 - amps.imag * BIG.grid_reactance, abs=0.005)
    assert phasor(samples, "i_a") == pytest.approx(phasor(samples, "i_a", BEFORE), rel=0.01)


def test_a_sag_of_one_phase_spares_the_others():
    samples = faulty(RIG, "sag", phase="b", severity=0.4, duration=0.5)
    volts = [abs(phasor(samples, f"v_{k}")) / RIG.v_grid for k in "abc"]
    assert volts == pytest.approx([1, 0.6, 1], abs=1e-6)


def test_a_trip_outlasts_its_sag_until_the_reconnection():
    samples = faulty(replace(RIG, reconnect_time=1, start_time=0.5), "sag_trip", 4, end=0.3)
    off = np.flatnonzero(samples["running"] == 0) / 1e4
    assert (off[0], off[-1]) == pytest.approx((0.225, 1.225), abs=0.01)
    assert phasor(samples, "i_a") == pytest.approx(phasor(samples, "i_a", BEFORE), rel=0.01)


def test_the_current_follows_a_frequency_excursion():
    samples = faulty(BIG, "frequency", duration=3, severity=-2)
    span = slice(-10_000, None)
    assert abs(phasor(samples, "i_a", span, 48)) > 0.75 * BIG.i_max
    assert abs(phasor(samples, "i_a", span, 50)) < 0.01 * BIG.i_max


def test_in_an_outage_the_array_opens_and_the_link_discharges():
    samples = faulty(BIG, "outage", duration=1.2)
    assert samples["v_pv"][-1] == pytest.approx(9 * 51.5, rel=1e-3)
    assert not samples["i_pv"][AFTER].any()
    decay = np.exp(-BIG.standby_loss / (2 * BIG.link_storage))
    assert samples["v_dc"][-1] == pytest.approx(samples["v_dc"][0] * decay, rel=1e-3)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(FAULT_TYPES)))
def test_a_random_plant_runs_steadily_and_recovers_from_a_fault(seed, name):
    plant = replace(random_plant(seed), reconnect_time=0.5, start_time=0.5)
    assert random_plant(seed) == random_plant(seed) != random_plant(seed + 1)
    samples = faulty(plant, name, duration=7, end=1.2)
    assert np.isfinite(samples.values).all()
    for span in (BEFORE, AFTER):
        drawn = np.mean(samples["i_pv"][span] * samples["v_pv"][span])
        assert drawn == pytest.approx(samples["p_available"][span].mean(), rel=0.02)
        assert 0.98 < samples["v_dc"][span].mean() / plant.v_dc < 1.25


def test_healthy_trouble_has_every_trouble_and_no_trip():
    scenario = healthy_trouble(600, seed=1, rate=10)
    samples = record(scenario, EXTRAS)
    light, limited, running = samples["irradiance"], samples["limited"], samples["running"]
    assert np.ptp(light[:101]) == np.ptp(samples["t_module"][:101]) == limited[:101].max() == 0
    assert np.abs(np.diff(light)).max() * 10 < 300
    assert np.ptp(samples["t_module"]) > 3
    entries = np.flatnonzero((np.diff(limited) > 0) & (running[1:] > 0))
    assert {bool(light[k + 1] > light[k]) for k in entries} == {True, False}
    assert np.diff(running)[np.diff(running) != 0].tolist() == [-1, 1]
    assert light[running == 0].max() < 250
    tracking = (running > 0) & (limited == 0)
    drawn = np.mean((samples["i_pv"] * samples["v_pv"])[tracking])
    assert drawn == pytest.approx(samples["p_available"][tracking].mean(), rel=0.01)
