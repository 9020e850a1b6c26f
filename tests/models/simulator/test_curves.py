"""The array against pvlib's own solvers, data sheets and circuit laws."""

import numpy as np
import pytest
from pvlib import pvsystem
from scipy.optimize import brentq

from pvsentry.models.simulator import PRESETS, Fault, Scenario, record
from pvsentry.models.simulator.curves import array_current, diode_parameters

PLANT = PRESETS["regression"]
VOLTS = np.linspace(0, 460, 47)


def five(plant, light, heat):
    return pvsystem.calcparams_desoto(light, heat, **diode_parameters(plant.module))


def string_current(volts, modules=9):
    return pvsystem.i_from_v(volts / modules, *five(PLANT, 1000, 25))


@pytest.mark.parametrize("name", PRESETS)
def test_the_curve_passes_through_the_data_sheet(name):
    plant = PRESETS[name]
    volts = plant.series * np.array([0, plant.module.v_mp, plant.module.v_oc])
    amps = array_current(plant, [], 1000, 25, volts) / plant.i_mp
    assert amps == pytest.approx([plant.module.i_sc / plant.module.i_mp, 1, 0], abs=5e-4)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(("light", "heat"), [(1000, 25), (330, -2), (777, 53)])
def test_the_loop_settles_on_pvlibs_maximum_power_point(name, light, heat):
    plant = PRESETS[name].ideal()
    scenario = Scenario(plant, duration=0.2, irradiance=light, t_module=heat)
    samples = record(scenario, ["p_available"])
    point = pvsystem.singlediode(*five(plant, light, heat))
    assert samples["v_pv"].mean() == pytest.approx(plant.series * point["v_mp"], rel=2e-3)
    assert samples["i_pv"].mean() == pytest.approx(plant.strings * point["i_mp"], rel=2e-3)
    power = plant.series * plant.strings * point["p_mp"]
    assert samples["p_available"].mean() == pytest.approx(power, rel=1e-3)


def test_ippt_holds_the_limit_on_the_curves_falling_side():
    samples = record(Scenario(PLANT.ideal(), "ippt", duration=0.1), ["limited"])
    volts = brentq(lambda v: 21 * v * string_current(v) - 0.75 * PLANT.p_rated, 387, 463)
    assert samples["v_pv"].mean() == pytest.approx(volts, rel=1e-3)
    assert samples["limited"].all()


def test_open_strings_take_their_current_away():
    amps = array_current(PLANT, [Fault("open_string", 0)], 1000, 25, VOLTS)
    assert amps == pytest.approx(18 * string_current(VOLTS), abs=0.05)


@pytest.mark.parametrize(
    ("name", "fault", "ohms"),
    [("regression", "soft_short", 60), ("gllr", "line_line", 1), ("gllr", "ground", 1e-4)],
)
def test_default_shorts_are_the_papers_resistances(name, fault, ohms):
    healthy, faulty = (
        array_current(PRESETS[name], faults, 1000, 25, VOLTS) for faults in ([], [Fault(fault, 0)])
    )
    assert healthy - faulty == pytest.approx(VOLTS / ohms, rel=1e-3)


def test_a_bolted_short_within_a_string_leaves_a_shorter_string():
    fault = Fault("line_line", 0, severity=1e5, extent=2 / 9)
    expected = 20 * string_current(VOLTS) + string_current(VOLTS, modules=7)
    assert array_current(PLANT, [fault], 1000, 25, VOLTS) == pytest.approx(expected, abs=0.05)


def test_shaded_modules_add_their_voltage_until_they_are_bypassed():
    amps = np.array([0.5, 1.2, 4.0, 7.0])
    lit, dark = (pvsystem.v_from_i(amps, *five(PLANT, light, 25)) for light in (850, 212.5))
    volts = 6 * lit + 3 * np.maximum(dark, -1.03)
    fault = Fault("shading", 0, extent=1 / 3)
    assert array_current(PLANT, [fault], 1000, 25, volts) == pytest.approx(21 * amps, rel=0.01)


def test_the_search_leaves_a_shaded_arrays_lower_peak():
    scenario = Scenario(PLANT.ideal(), faults=[Fault("shading", 0, extent=1 / 3)], duration=3)
    samples = record(scenario, ["p_available"])
    assert samples["v_pv"][-1] < 0.7 * PLANT.v_mp
    power = samples["v_pv"][-1] * samples["i_pv"][-1]
    assert power == pytest.approx(samples["p_available"][-1], rel=1e-3)
