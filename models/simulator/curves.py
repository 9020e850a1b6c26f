"""The array's I-V curves, healthy or faulty, tabulated over irradiance and temperature."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.simulator.design import Module, Plant
from pvsentry.models.simulator.faults import Fault
from pvsentry.schemas.errors import InputError

Array = NDArray[np.float64]

IRRADIANCES = np.array([0, 1, 2, 5, 10, 20, 35, 50, 75, *range(100, 2001, 50)], dtype=float)
TEMPERATURES = np.arange(-45.0, 100.0, 10.0)
VOLTAGES = np.linspace(0, 1.2, 601)
"""In open-circuit voltages at the curve's own temperature, so that neighbouring curves line up."""
_BYPASS_DROP = 0.02
"""Across a module's conducting bypass diodes, as a share of its open-circuit voltage."""
_SOLID = 1e4
"""The severity of a short with no resistance to speak of."""
_DIFFUSE = 0.25
"""The share of light that reaches a deep shadow."""


class Curve(NamedTuple):
    """Points of an I-V curve, by rising voltage and so by falling current."""

    v: Array
    i: Array


class CurveTable(NamedTuple):
    """Indexed by irradiance, then temperature."""

    current: Array
    """In A, at each of `VOLTAGES`."""
    p_max: Array
    v_max: Array


@lru_cache
def diode_parameters(module: Module) -> dict[str, float]:
    """De Soto's five parameters, as keywords for pvlib's `calcparams_desoto`."""
    from pvlib.ivtools.sdm import fit_desoto

    try:
        fitted, search = fit_desoto(
            module.v_mp,
            module.i_mp,
            module.v_oc,
            module.i_sc,
            module.i_sc_per_kelvin * module.i_sc,
            module.v_oc_per_kelvin * module.v_oc,
            module.cells,
            init_guess=_first_guess(module),
            root_kwargs={"method": "lm"},
        )
        # The search also reports success from a minimum that is no root.
        found = np.abs(search.fun).max() < 1e-6 and min(fitted["R_s"], fitted["R_sh_ref"]) >= 0
    except (RuntimeError, ZeroDivisionError):
        found = False
    if not found:
        raise InputError(f"No single-diode model fits {module}. Check it against its data sheet.")
    names = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s")
    return {name: float(fitted[name]) for name in names}


def _first_guess(module: Module) -> dict[str, float]:
    # pvlib's own guess suits modules of about 9 A, and fails on others.
    a = module.v_oc / 25
    return {
        "a_0": a,
        "IL_0": module.i_sc,
        "Io_0": module.i_sc * np.exp(-25),
        "Rs_0": 0.04 * module.v_oc / module.i_sc,
        "Rsh_0": module.v_mp / (module.i_sc - module.i_mp),
    }


def open_circuit_voltage(plant: Plant, t_module: float) -> float:
    """In V, by the data sheet, at 1000 W/m² and `t_module` in °C. It is the unit of `VOLTAGES`."""
    return plant.series * plant.module.v_oc * (1 + plant.module.v_oc_per_kelvin * (t_module - 25))


def tabulate(
    plant: Plant, faults: Sequence[Fault], lights: Array, temperatures: Array
) -> CurveTable:
    """The curves of the array with `faults`, at each pair of irradiance and temperature."""
    current = np.empty((len(lights), len(temperatures), len(VOLTAGES)))
    p_max, v_max = np.empty((2, len(lights), len(temperatures)))
    for (row, light), (column, heat) in product(enumerate(lights), enumerate(temperatures)):
        v = VOLTAGES * open_circuit_voltage(plant, heat)
        i = current[row, column] = array_current(plant, faults, light, heat, v)
        peak = np.argmax(v * i)
        p_max[row, column], v_max[row, column] = v[peak] * i[peak], v[peak]
    return CurveTable(current, p_max, v_max)


def array_current(
    plant: Plant, faults: Sequence[Fault], irradiance: float, t_module: float, v: Array
) -> Array:
    """The current in A at the array's terminals, at voltages `v` in V, by De Soto's diode model.

    Irradiance is in W/m², and the temperature in °C. Strings have no blocking diodes.
    """
    strings, shadow = plant.strings, 0.0
    across, within, ohms = 0.0, [], 0.0
    for fault in faults:
        extent = fault.reach or 0.0
        siemens = fault.size * plant.i_mp / plant.v_mp
        if fault.type == "series_resistance":
            ohms += fault.size * plant.v_mp / plant.i_mp
        elif fault.type == "bridged_modules":
            modules = min(max(1, round(fault.size * plant.series)), plant.series - 1)
            within.append((modules / plant.series, _SOLID * plant.i_mp / plant.v_mp))
        elif fault.kind == "shading":
            irradiance *= 1 - fault.size
            shadow = max(shadow, extent)
        elif fault.kind == "open_circuit" and fault.size > 0:
            strings -= max(1, round(fault.size * plant.strings))
        elif extent == 1:
            across += siemens
        elif extent > 0:
            within.append((extent, siemens))

    # One module stands for the string's mean, with the shadow spread along it.
    mean = _module_curve(plant.module, irradiance, t_module)
    if shadow > 0:
        dark = _module_curve(plant.module, irradiance * _DIFFUSE, t_module)
        mean = _in_series(mean, 1 - shadow, dark, shadow)
    total = -across * v
    for extent, siemens in within[: max(strings, 0)]:
        bridged = Curve(mean.v, mean.i - siemens * extent * plant.series * mean.v)
        total += np.interp(v / plant.series, *_in_series(mean, 1 - extent, bridged, extent))
    total += max(strings - len(within), 0) * np.interp(v / plant.series, *mean)
    return np.interp(v, v - ohms * total, total) if ohms else total


def _module_curve(module: Module, irradiance: float, t_module: float) -> Curve:
    from pvlib.pvsystem import calcparams_desoto
    from pvlib.singlediode import bishop88

    five = calcparams_desoto(max(irradiance, 1e-6), t_module, **diode_parameters(module))
    photocurrent, saturation, r_series, _, thermal = five
    # Far enough for the reverse current that the other strings drive into a shorted one.
    highest = thermal * np.log(30 * module.i_sc / saturation)
    lowest = photocurrent * r_series - _BYPASS_DROP * module.v_oc
    i, v, _ = bishop88(np.linspace(lowest, highest, 1000), *five)
    # The bypass diodes take any further current at the same voltage.
    return Curve(np.append(v[0] - 1e-6, v), np.append(i[0] + 30 * module.i_sc, i))


def _in_series(first: Curve, first_count: float, second: Curve, second_count: float) -> Curve:
    i = np.union1d(first.i, second.i)[::-1]
    v = first_count * np.interp(-i, -first.i, first.v)
    return Curve(v + second_count * np.interp(-i, -second.i, second.v), i)
