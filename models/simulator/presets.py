"""The plants of the papers, and random ones."""

import math

import numpy as np

from pvsentry.models.simulator.design import Module, Plant

# The rig's array is an emulator. These modules give its curve, and one string is 14 % of it.
_EMULATED = Module(v_mp=15.08, i_mp=0.324, v_oc=18.1, i_sc=0.35, cells=30)
_SPR_305 = Module(54.7, 5.58, 64.2, 5.96, 96, v_oc_per_kelvin=-0.00273, i_sc_per_kelvin=0.00062)
_STH_350 = Module(43.0, 8.13, 51.5, 9.4, 80, v_oc_per_kelvin=-0.0036, i_sc_per_kelvin=0.0009)
_POLY_250 = Module(30.84, 8.11, 37.32, 8.84, 60)

PRESETS: dict[str, Plant] = {
    # Bakdi et al., fitted to the GPVS-Faults recordings.
    "rig": Plant(
        _EMULATED,
        series=6,
        strings=7,
        v_dc=131.0,
        v_grid=155.3,
        turns=2.2,
        input_storage=0.04,
        link_storage=0.02,
        link_ceiling=1.78,
        standby_loss=0.153,
        grid_reactance=0.0,
        limit=0.73,
        probe_step=0.004,
        search_time=0.5,
        boost_bandwidth=20.0,
        boost_time_constant=0.03,
        link_bandwidth=13.3,
        link_time_constant=0.1,
        link_integral=1.27,
        voltage_support=0.0,
        distortion=(0.032, 0.012, 0.006, 0.006),
        swing=0.043,
        link_drift=-0.0007,
        grid_wander=0.0002,
        spread=0.015,
        current_sign=-1,
        dc_noise=(0.008, 0.0011, 0.0014),
        dc_ripple=(0.04, 0.0037, 0.0013),
        dc_dip=(0.15, 0.025, 0.15),
        dip_rate=12.0,
        link_step=0.29296875,
        current_noise=0.008,
        voltage_noise=0.003,
        current_offset=0.012,
        current_mismatch=0.015,
    ),
    # Chen et al.: 5 × 66 modules, measured on the 260 V side of the transformer.
    "gllr": Plant(_SPR_305, series=5, strings=66, v_dc=500.0, v_grid=212.3, frequency=60.0),
    # Al-Rifai et al. give the array alone. Their tracker settles within their 0.1 s alarm delay.
    "regression": Plant(
        _STH_350, series=9, strings=21, v_dc=700.0, v_grid=326.6, tracker_speed=2.0, probe_step=0.0
    ),
    # Sobahi et al.: 10 kW, 12.5 kVA and 4000 µF.
    "mlp": Plant(
        _POLY_250,
        series=10,
        strings=4,
        v_dc=420.0,
        v_grid=325.3,
        phases=1,
        link_storage=0.0353,
        link_bandwidth=8.0,
    ),
}


def random_plant(seed: int) -> Plant:
    """A plant of 50 W to 500 kW whose hardware, gains and sensors all vary with `seed`."""
    random = np.random.default_rng([seed, 1])

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def sometimes(chance: float, low: float, high: float) -> float:
        return between(low, high) * (random.random() < chance)

    phases = 1 if random.random() < 0.25 else 3
    module = (_EMULATED, _SPR_305, _STH_350, _POLY_250)[random.integers(4)]
    v_grid = math.sqrt(2) * float(random.choice([110, 120, 230, 277]))
    bridge = v_grid * (math.sqrt(3) if phases == 3 else 1)
    turns = max(1.0, bridge / between(110, 900))
    v_dc = bridge / turns * between(1.15, 1.35)
    return Plant(
        module,
        series=max(2, int(v_dc * between(0.55, 0.78) / module.v_mp)),
        strings=round(between(5, 100) if phases == 3 else between(2, 7)),
        v_dc=v_dc,
        v_grid=v_grid,
        frequency=float(random.choice([50, 60])),
        phases=phases,
        turns=turns,
        oversize=between(1.15, 1.5),
        input_storage=between(0.01, 0.04),
        link_storage=between(0.02, 0.06),
        link_ceiling=between(1.25, 1.8),
        standby_loss=between(0.003, 0.16),
        filter_reactance=between(0.1, 0.2),
        filter_resistance=between(0.008, 0.03),
        grid_reactance=sometimes(0.7, 0.01, 0.05),
        limit=between(0.55, 0.85),
        tracker_speed=between(0.4, 1.5),
        probe_step=sometimes(0.8, 0.001, 0.006),
        probe_time=between(0.04, 0.25),
        search_time=between(0.3, 3),
        boost_bandwidth=between(20, 50),
        boost_time_constant=between(0.015, 0.04),
        link_bandwidth=between(8, 16) if phases == 3 else between(6, 10),
        link_time_constant=between(0.08, 0.4),
        link_integral=between(1, 5),
        current_bandwidth=between(300, 700),
        voltage_support=sometimes(0.6, 1, 2.5),
        start_time=between(5, 30),
        distortion=(
            between(0.002, 0.035),
            between(0.002, 0.015),
            between(0.004, 0.025),
            between(0.003, 0.015),
        ),
        swing=sometimes(0.5, 0.005, 0.06),
        swing_frequency=between(0.5, 10),
        link_drift=sometimes(0.5, 0.0001, 0.0008) * float(random.choice([-1, 1])),
        grid_wander=between(0.0002, 0.004),
        current_sign=int(random.choice([-1, 1])),
        dc_noise=(between(0.001, 0.015), between(0.0003, 0.002), between(0.0003, 0.002)),
        dc_ripple=(between(0.002, 0.05), between(0.0002, 0.004), between(0.0001, 0.0015)),
        ripple_frequency=between(1100, 4500),
        dc_dip=(between(0.03, 0.2), between(0.005, 0.03), between(0.03, 0.15)),
        dip_rate=sometimes(0.4, 0.5, 15),
        link_step=v_dc * sometimes(0.6, 0.0003, 0.0025),
        current_noise=between(0.001, 0.012),
        voltage_noise=between(0.0005, 0.004),
        current_offset=between(0.0005, 0.012),
        current_mismatch=between(0.001, 0.015),
    )
