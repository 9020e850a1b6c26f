"""The channels that a stream may carry, and their units."""

UNITS: dict[str, str] = {
    "i_pv": "A",
    "v_pv": "V",
    "v_dc": "V",
    # Instantaneous waveforms. A single-phase unit has phase a alone.
    "i_a": "A",
    "i_b": "A",
    "i_c": "A",
    "v_a": "V",
    "v_b": "V",
    "v_c": "V",
    # A PMU's positive sequence: peak magnitudes, and frequencies.
    "i_mag": "A",
    "i_freq": "Hz",
    "v_mag": "V",
    "v_freq": "Hz",
    "p_dc": "W",
    "p_ac": "W",
    "irradiance": "W/m²",
    "t_module": "°C",
    "t_ambient": "°C",
    # 1 while the controller limits power (IPPT, curtailment), 0 while it tracks the maximum.
    "limited": "",
    # A counter of the energy delivered, for the day or for life. It may start again from zero.
    "energy": "Wh",
    # On the horizontal, as from a satellite. `irradiance` is in the plane of the array.
    "ghi": "W/m²",
}
"""Every channel, in the order in which frames hold them."""

WEATHER = ("irradiance", "t_module", "t_ambient", "ghi")
"""A stream with these alone is no unit: it is its site's weather."""

DC = ("i_pv", "v_pv", "v_dc")
CURRENTS = ("i_a", "i_b", "i_c")
VOLTAGES = ("v_a", "v_b", "v_c")
PHASORS = ("i_mag", "i_freq", "v_mag", "v_freq")
VARIABLES = DC + PHASORS
"""The seven monitored variables (Bakdi et al., eq. 4)."""
