"""What a plant is made of. Most figures are relative, so that resizing a plant keeps it sane."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from pvsentry.schemas.errors import InputError

STEP_RATE = 10_000
"""Steps of the physics, and of the controller, in a second."""


@dataclass(frozen=True)
class Module:
    """A module's data sheet, at 1000 W/m² and 25 °C."""

    v_mp: float
    i_mp: float
    v_oc: float
    i_sc: float
    cells: int
    v_oc_per_kelvin: float = -0.0034
    """As a share of `v_oc`."""
    i_sc_per_kelvin: float = 0.0005
    """As a share of `i_sc`."""


@dataclass(frozen=True)
class Plant:
    """Array, boost converter, DC link, inverter, grid and sensors.

    Noise, ripple and steps are shares of the channel's rating: `i_mp`, `v_mp`, `v_dc`, `i_max` or
    `v_grid`. Triples are for (i_pv, v_pv, v_dc). Bandwidths are in Hz and times in seconds.
    """

    module: Module
    series: int
    strings: int
    v_dc: float
    """The link's set-point, in V. Under load it stands higher: see `link_integral`."""
    v_grid: float
    """Peak phase voltage, in V."""
    frequency: float = 50.0
    phases: int = 3

    # Power stage
    turns: float = 1.0
    """Grid volts for each volt at the bridge."""
    oversize: float = 1.25
    """The inverter's current limit over the current that carries the array's rated power."""
    input_storage: float = 0.015
    """The input capacitance, as C·v_mp / i_mp."""
    link_storage: float = 0.03
    """The link's energy over the rated power."""
    link_ceiling: float = 1.2
    """The multiple of `v_dc` at which the boost converter backs off."""
    standby_loss: float = 0.004
    """The share of rated power that a resistance across the link takes at `v_dc`."""
    filter_reactance: float = 0.15
    filter_resistance: float = 0.015
    grid_reactance: float = 0.03
    """These three are shares of v_grid / i_max."""

    # Control
    limit: float = 0.75
    """The share of rated power that IPPT holds."""
    tracker_speed: float = 0.8
    """The fastest that MPPT climbs, in `v_mp` a second."""
    probe_step: float = 0.003
    probe_time: float = 0.1
    """MPPT probes this share of `v_mp` to each side, and stays this long at each level."""
    search_time: float = 2.0
    """The time between searches for a higher peak of the power curve."""
    boost_bandwidth: float = 40.0
    boost_time_constant: float = 0.015
    link_bandwidth: float = 12.0
    link_time_constant: float = 0.3
    link_integral: float = 5.0
    """The link loop is Kp + Ki / (s + 1/T), with T its time constant. This is Ki·T / Kp."""
    current_bandwidth: float = 500.0
    voltage_support: float = 2.0
    """Reactive current, in `i_max`, for each unit of voltage below 0.9."""
    start_time: float = 10.0
    """The soft start's time from nothing to rated power."""
    reconnect_time: float = 60.0

    # Healthy motion
    distortion: tuple[float, float, float, float] = (0.002, 0.002, 0.012, 0.008)
    """Harmonics 2, 3, 5 and 7, as shares of the current."""
    swing: float = 0.0
    swing_frequency: float = 0.94
    """The source's power swings by this share, at this frequency."""
    link_drift: float = 0.0
    """The set-point's first drift as the plant warms up, in `v_dc` a second."""
    grid_wander: float = 0.002
    """The grid voltage's relative standard deviation. The frequency's is a tenth of it."""
    spread: float = 0.01
    """The relative standard deviation of the power level between seeds."""

    # Sensors
    current_sign: int = 1
    """-1 where the phase currents are measured into the inverter."""
    dc_noise: tuple[float, float, float] = (0.003, 0.001, 0.001)
    dc_ripple: tuple[float, float, float] = (0.005, 0.0005, 0.0002)
    ripple_frequency: float = 2130.0
    dc_dip: tuple[float, float, float] = (0.0, 0.0, 0.0)
    dip_rate: float = 0.0
    """Each DC channel has this many lone dips a second, of 0.3 to 1 times `dc_dip`."""
    link_step: float = 0.0
    """The step in which v_dc is recorded, in V."""
    current_noise: float = 0.003
    voltage_noise: float = 0.001
    current_offset: float = 0.001
    current_mismatch: float = 0.002
    """Standard deviations between seeds of each current sensor's offset and gain."""

    # Other kinds of control
    stages: int = 2
    """With 1 there is no boost converter: the link is the array, and `v_dc` is its `v_mp`."""
    perturb_step: float = 0.0
    perturb_time: float = 1.0
    """If not 0, the tracker perturbs and observes, by this share of `v_mp` at this interval."""
    sweep_period: float = 0.0
    sweep_time: float = 3.0
    """If not 0, that tracker also scans the whole curve this often, for this long."""
    link_follows: float = 0.0
    """The share of a change of the grid's voltage that the link's set-point follows."""

    def __post_init__(self) -> None:
        if self.phases not in (1, 3):
            raise InputError(f"A plant has 1 or 3 phases, not {self.phases}.")
        if self.stages not in (1, 2):
            raise InputError(f"A plant has 1 or 2 stages, not {self.stages}.")
        for name in (field.name for field in fields(self) if field.type is not Module):
            value = getattr(self, name)
            signed = name in ("link_drift", "current_sign")
            if not np.isfinite(value).all() or (np.min(value) < 0 and not signed):
                raise InputError(f"The plant's {name} is {value}. Give a number of 0 or more.")
            if value == 0 and name not in _IMPERFECTIONS and name not in _OPTIONAL:
                raise InputError(f"The plant's {name} is 0. Give a number above 0.")
        needed = self.v_grid / self.turns * (math.sqrt(3) if self.phases == 3 else 1)
        if self.v_dc < max(needed, self.v_mp):
            raise InputError(
                f"A link of {self.v_dc:g} V is below the array's {self.v_mp:.0f} V or the "
                f"{needed:.0f} V that the bridge needs. Raise v_dc or turns, or shorten the string."
            )

    @property
    def v_mp(self) -> float:
        return self.series * self.module.v_mp

    @property
    def i_mp(self) -> float:
        return self.strings * self.module.i_mp

    @property
    def p_rated(self) -> float:
        """The array's power at 1000 W/m² and 25 °C, in W."""
        return self.v_mp * self.i_mp

    @property
    def i_max(self) -> float:
        """The inverter's limit on peak phase current, in A."""
        return self.oversize * self.p_rated / (self.phases / 2 * self.v_grid)

    def ideal(self) -> "Plant":
        """This plant with perfect sensors and no healthy motion."""
        return replace(self, **_IMPERFECTIONS)  # type: ignore[arg-type]


_OPTIONAL: tuple[str, ...] = (
    "filter_resistance",
    "grid_reactance",
    "voltage_support",
    "reconnect_time",
)
_OPTIONAL += ("perturb_step", "sweep_period", "link_follows")
_IMPERFECTIONS = {
    "distortion": (0.0,) * 4,
    **dict.fromkeys(("dc_noise", "dc_ripple", "dc_dip"), (0.0,) * 3),
    **dict.fromkeys(("probe_step", "swing", "link_drift", "grid_wander", "spread"), 0.0),
    **dict.fromkeys(("dip_rate", "link_step", "current_noise", "voltage_noise"), 0.0),
    **dict.fromkeys(("current_offset", "current_mismatch"), 0.0),
}
