"""The records that the compiled loop works on: constants, faults in force, and state. SI units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pvsentry.models.simulator.curves import VOLTAGES, open_circuit_voltage
from pvsentry.models.simulator.design import STEP_RATE, Plant
from pvsentry.models.simulator.faults import Fault

Record = Any
"""A NumPy record. Compiled code reads its fields as attributes."""


def _record(**values: Any) -> Record:
    layout = [(name, float, np.shape(value)) for name, value in values.items()]
    return np.rec.array([tuple(values.values())], dtype=np.dtype(layout, align=True))[0]


def constants(plant: Plant, random: np.random.Generator) -> Record:
    """The plant's components and gains, with the tolerances that `random` deals this run.

    A single-phase inverter is two legs in anti-phase, each with half the voltage and the filter.
    """
    from scipy.special import ndtri

    legs = 3 if plant.phases == 3 else 2
    v_leg = plant.v_grid * (1.0 if plant.phases == 3 else 0.5)
    angles = 2 * np.pi * np.arange(3) / legs
    omega = 2 * math.pi * plant.frequency
    ohms = v_leg / plant.i_max
    inductance = plant.filter_reactance * ohms / omega
    c_pv = plant.input_storage * plant.i_mp / plant.v_mp
    c_dc = 2 * plant.link_storage * plant.p_rated / plant.v_dc**2
    link_gain = 2 * math.pi * plant.link_bandwidth * c_dc * plant.v_dc / (legs / 2 * v_leg)
    dc_ratings = np.array([plant.i_mp, plant.v_mp, plant.v_dc])
    level = 1 + plant.spread * np.array([1, 0.2, 0.07, 0.5, 0.004]) * random.uniform(-1.7, 1.7, 5)
    return _record(
        legs=legs,
        leg_cos=np.cos(angles),
        leg_sin=np.sin(angles),
        v_leg=v_leg * level[2],
        v_scale=plant.v_grid / v_leg,
        omega=omega * level[4],
        grid_wander=plant.grid_wander,
        turns=plant.turns,
        inductance=inductance,
        resistance=plant.filter_resistance * ohms,
        grid_inductance=plant.grid_reactance * ohms / omega,
        current_gain=2 * math.pi * plant.current_bandwidth * inductance,
        i_max=plant.i_max,
        voltage_support=plant.voltage_support,
        distortion=plant.distortion,
        v_mp=plant.v_mp,
        i_mp=plant.i_mp,
        p_rated=plant.p_rated,
        p_wake=plant.p_rated * (1.2 * plant.standby_loss + 0.015),
        p_sleep=plant.p_rated * (1.1 * plant.standby_loss + 0.005),
        p_clip=plant.p_rated * (0.97 * plant.oversize + plant.standby_loss),
        cell_at_0=open_circuit_voltage(plant, 0) * VOLTAGES[1],
        cell_per_kelvin=open_circuit_voltage(plant, 25)
        * plant.module.v_oc_per_kelvin
        * VOLTAGES[1],
        c_pv=c_pv,
        l_boost=5e-4 * plant.v_mp / plant.i_mp,
        boost_gain=2 * math.pi * plant.boost_bandwidth * c_pv,
        boost_time_constant=plant.boost_time_constant,
        tracker_speed=plant.tracker_speed,
        probe_step=plant.probe_step * plant.v_mp,
        probe_steps=max(1, round(plant.probe_time * STEP_RATE)),
        search_steps=max(1, round(plant.search_time * STEP_RATE)),
        tracker_clock=random.integers(10 * STEP_RATE),
        start_time=plant.start_time,
        reconnect_time=plant.reconnect_time,
        c_dc=c_dc,
        v_dc=plant.v_dc * level[1],
        v_ceiling=plant.v_dc * plant.link_ceiling,
        link_drift=plant.link_drift * plant.v_dc * random.uniform(0.5, 1.4),
        link_leak=plant.standby_loss * plant.p_rated / plant.v_dc**2,
        standby_current=plant.standby_loss * plant.i_max / plant.oversize,
        link_gain=link_gain,
        link_integral_gain=link_gain * plant.link_integral / plant.link_time_constant,
        link_time_constant=plant.link_time_constant,
        limit_level=level[0],
        light_level=level[3],
        swing=plant.swing,
        swing_omega=2 * math.pi * plant.swing_frequency * random.uniform(0.99, 1.01),
        swing_phase=random.uniform(0, 2 * math.pi),
        current_sign=plant.current_sign,
        sensor_gain=1 + plant.current_mismatch * random.uniform(-1.7, 1.7, 3),
        sensor_offset=plant.current_offset * plant.i_max * random.uniform(-1.7, 1.7, 3),
        current_noise=plant.current_noise * plant.i_max,
        voltage_noise=plant.voltage_noise * v_leg,
        dc_noise=dc_ratings * plant.dc_noise,
        dc_ripple=dc_ratings * plant.dc_ripple * (1, -1, 1),
        dc_dip=dc_ratings * plant.dc_dip,
        dip_threshold=-ndtri(min(plant.dip_rate / STEP_RATE, 1.0)),
        ripple_omega=2 * math.pi * plant.ripple_frequency,
        link_step=plant.link_step,
        stages=plant.stages,
        perturb_step=plant.perturb_step * plant.v_mp,
        perturb_steps=max(2, round(plant.perturb_time * STEP_RATE)),
        sweep_period=round(plant.sweep_period * STEP_RATE),
        sweep_steps=max(6, round(plant.sweep_time * STEP_RATE)),
        link_follows=plant.link_follows,
    )


def condition(plant: Plant, faults: Sequence[Fault]) -> Record:
    """What `faults` do to everything but the array, whose faults are in its curves."""
    state = _record(
        grid=np.ones(3),
        omega_shift=0,
        relay_armed=0,
        stopped=0,
        gain=1,
        time_constant=1,
        sensor_gain=np.ones(3),
        stuck_at=np.full(3, np.nan),
        upper_open=np.zeros(3),
        lower_open=np.zeros(3),
        upper_short=np.zeros(3),
        lower_short=np.zeros(3),
        capacitance=1,
        earth_shift=0,
        dc_gain=1,
        sensor_offset=np.zeros(3),
    )
    for fault in faults:
        legs = ["abc".index(phase) for phase in fault.phase or ""]
        match fault.type:
            case "sag" | "sag_trip":
                state["grid"][legs if plant.phases == 3 else [0, 1]] *= 1 - fault.size
                state["relay_armed"] += fault.type == "sag_trip"
            case "frequency":
                state["omega_shift"] += 2 * math.pi * fault.size
            case "outage":
                state["stopped"] = 1
            case "controller_gain":
                state["gain"] *= 1 - fault.size
            case "controller_time_constant":
                state["time_constant"] *= 1 + fault.size
            case "sensor_gain":
                state["sensor_gain"][legs] *= 1 + fault.size
            case "sensor_offset":
                state["sensor_offset"][legs] += fault.size * plant.i_max
            case "dc_sensor_gain":
                state["dc_gain"] *= 1 + fault.size
            case "capacitor_ageing":
                state["capacitance"] *= 1 - fault.size
            case "earthed_pole":
                state["earth_shift"] += fault.size / 2
            case "sensor_stuck":
                state["stuck_at"][legs] = fault.size * plant.i_max * plant.current_sign
            case "switch_open" | "switch_short":
                state[f"{fault.switch}_{fault.type.removeprefix('switch_')}"][legs] = fault.size
    return state


def first_state(p: Record, v_pv: float, lit: bool, random: np.random.Generator) -> Record:
    """A state from which a plant with constants `p` soon settles."""
    angle = random.uniform(0, 2 * math.pi)
    scalars = (
        "i_boost boost_integral link_integral notch_cos notch_sin omega_shift pll_shift active "
        "wander_v wander_omega ripple_phase timer low_time seeking limited light_cell heat_cell "
        "backoff observed last_observed best_power best_voltage v_target"
    )
    triples = "i v emf i_read v_read dc_read error command resonant_cos resonant_sin low high"
    return _record(
        stage=0 if lit else 1,
        ramp=10,
        direction=1,
        link_level=1,
        v_pv=v_pv * lit,
        v_ref=v_pv,
        v_dc=(p.v_dc if p.stages == 2 else v_pv) * lit,
        angle=angle,
        pll_angle=angle,
        pll_voltage=p.v_leg,
        **dict.fromkeys(scalars.split(), 0),
        **dict.fromkeys(triples.split(), np.zeros(3)),
    )
