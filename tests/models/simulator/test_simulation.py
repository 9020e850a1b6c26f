"""The interface: pieces, seeds, rates, set-points and refusals."""

import re
from dataclasses import replace

import numpy as np
import pytest

from pvsentry.models.simulator import (
    EXTRAS,
    FAULT_TYPES,
    PRESETS,
    Fault,
    Module,
    Profile,
    Scenario,
    Simulation,
    record,
    simulate,
)
from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.errors import InputError
from support.data import ROOT

BUSY = Scenario(
    faults=[Fault("sag", 0.3, intermittence=(0.11, 0.07)), Fault("shading", 0.5, end=1.2)],
    irradiance=Profile([0.2, 1.4], [1000, 700]),
    duration=1.5,
    seed=4,
)


@pytest.mark.parametrize("rate", [10_000, 100])
@pytest.mark.parametrize("piece", [0.0037, 0.5, 100])
def test_the_piece_size_changes_no_sample(piece, rate):
    scenario = replace(BUSY, rate=rate)
    whole, pieces = record(scenario, EXTRAS), list(simulate(scenario, piece, EXTRAS))
    assert np.array_equal(np.concatenate([part.times for part in pieces]), whole.times)
    assert np.array_equal(np.hstack([part.values for part in pieces]), whole.values)


def test_a_lower_rate_is_every_nth_sample():
    fast, slow = record(BUSY), record(replace(BUSY, rate=100))
    assert np.array_equal(slow.times, np.arange(150) * 10_000_000)
    assert np.array_equal(slow.values, fast.values[:, ::100])


def test_seeds_differ_and_a_fault_changes_nothing_before_its_onset():
    faulty, healthy = record(BUSY), record(replace(BUSY, faults=()))
    assert np.array_equal(faulty.values[:, :3000], healthy.values[:, :3000])
    assert not np.array_equal(faulty["v_a"][3000:3002], healthy["v_a"][3000:3002])
    assert not np.allclose(record(replace(BUSY, seed=5))["i_pv"], faulty["i_pv"], atol=0.01)


@pytest.mark.parametrize(("plant", "count"), [("rig", 12), ("mlp", 8)])
def test_channels_come_in_the_order_of_the_schema(plant, count):
    extras = ["limited", "irradiance", "t_module"]
    channels = record(Scenario(PRESETS[plant], duration=0.01), extras).channels
    assert list(channels) == [name for name in UNITS if name in channels]
    assert len(channels) == count


def current_against_voltage(samples):
    """The fundamental of phase a's current over the last 0.1 s, with the voltage at angle 0."""
    turn = np.exp(-2j * np.pi * 50 * samples.times[-1000:] / 1e9)
    i, v = (2 * np.mean(samples[name][-1000:] * turn) for name in ("i_a", "v_a"))
    return i * abs(v) / v


@pytest.mark.parametrize("name", ["regression", "mlp"])
def test_set_points_are_followed_within_the_limit_and_then_handed_back(name):
    plant = PRESETS[name].ideal()
    simulation = Simulation(Scenario(plant))
    plain = current_against_voltage(simulation.advance(0.1))
    ordered = simulation.advance(0.5, active=0.4 * plant.i_max, reactive=0.3 * plant.i_max)
    assert current_against_voltage(ordered) / plant.i_max == pytest.approx(0.4 - 0.3j, abs=0.01)
    assert ordered["v_dc"].max() < 1.25 * plant.v_dc
    excessive = simulation.advance(0.5, active=9 * plant.i_max, reactive=0.8 * plant.i_max)
    assert current_against_voltage(excessive) / plant.i_max == pytest.approx(0.6 - 0.8j, abs=0.02)
    assert current_against_voltage(simulation.advance(2)) == pytest.approx(plain, rel=0.01)
    assert simulation.time == 3.1


def test_an_order_for_more_power_than_there_is_does_not_empty_the_link():
    plant = PRESETS["regression"]
    samples = Simulation(Scenario(plant, irradiance=300)).advance(1, active=plant.i_max)
    assert samples["v_dc"].min() > 0.9 * plant.v_dc


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Fault("hail", 1), "no fault 'hail'"),
        (lambda: Fault("sag", 1, severity=30), "severity from 0 to 1"),
        (lambda: Fault("sag", 1, severity=float("nan")), "severity from 0 to 1"),
        (lambda: Fault("sag", 2, end=1), "after its onset"),
        (lambda: Fault("sag", 2, intermittence=(0, 1)), "at least 1 ms"),
        (lambda: Fault("shading", 1, phase="a"), "has no phase"),
        (lambda: Fault("sensor_gain", 1, phase="ab"), "phases a, b, c"),
        (lambda: Scenario(PRESETS["mlp"], faults=[Fault("sag", 1, phase="c")]), "single-phase"),
        (lambda: Scenario(rate=3000), "every n-th sample"),
        (lambda: Scenario(irradiance=-1), "irradiance from 0"),
        (lambda: Profile([1, 1], [2, 3]), "must rise"),
        (lambda: replace(PRESETS["rig"], turns=1), "the bridge needs"),
        (lambda: replace(PRESETS["rig"], link_storage=0), "link_storage is 0"),
        (lambda: record(Scenario(), ["wind"]), "no channel 'wind'"),
        (
            lambda: record(Scenario(replace(PRESETS["rig"], module=Module(17.9, 1, 18, 1.01, 30)))),
            "data sheet",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_replaced_severity_takes_the_shadow_along():
    assert replace(Fault("shading", 1), severity=0.4).reach == 0.4


def test_the_manuals_examples_run():
    page = (ROOT / "docs" / "simulator.md").read_text(encoding="utf-8")
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["samples"]["v_dc"].shape == (10,)
    assert all(f"`{name}`" in page for name in (*FAULT_TYPES, *PRESETS, *EXTRAS))
