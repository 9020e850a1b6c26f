"""The signals that detectors watch on a fast stream."""

from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.event import Event

SIGNAL_UNITS: dict[str, str] = {
    "i_pv": "A",
    "v_pv": "V",
    "v_dc": "V",
    # Positive sequence. Magnitudes are peak values.
    "i_mag": "A",
    "i_freq": "Hz",
    "v_mag": "V",
    "v_freq": "Hz",
    # Each phase's mean over whole cycles, and the fundamental of the DC link's voltage and of the
    # currents' mean. These also show, in part, at two samples a cycle.
    "i_offset_a": "A",
    "i_offset_b": "A",
    "i_offset_c": "A",
    "v_dc_ripple": "V",
    "i_zero": "A",
    # These need waveforms.
    "i_negative": "A",
    "v_negative": "V",
    "i_peak_a": "A",
    "i_peak_b": "A",
    "i_peak_c": "A",
    "v_peak_a": "V",
    "v_peak_b": "V",
    "v_peak_c": "V",
    # With the sign that the current sensors give them.
    "p_ac": "W",
    "q_ac": "var",
    "irradiance": "W/m²",
    "t_module": "°C",
    # Never smoothed. Angles are against a cosine at the nominal frequency.
    "i_angle": "rad",
    "v_angle": "rad",
    "limited": "",
}

SIGNALS = tuple(SIGNAL_UNITS)
ROW = {name: row for row, name in enumerate(SIGNALS)}
assert SIGNALS[: len(VARIABLES)] == VARIABLES


def rows(*names: str) -> list[int]:
    return [ROW[name] for name in names]


class Signals(Event, wire="Signals"):
    """A row for each of `SIGNALS`. NaN is missing, or more than the stream's channels can give."""

    times: Integers
    """The time of the newest sample that each column needed."""
    values: Floats
    step: float
    nominal_frequency: float | None


class Conditions(Event, wire="Conditions"):
    """The state of the plant before this frame, which is apart from whether it is faulty."""

    level: Floats
    """Each variable's mean over the last swing, a second or two."""
    scale: Floats
    """The greatest size of each variable's level so far, which stands in for its rating."""
    output: float
    """The current's level as a share of its scale."""
    frozen: tuple[str, ...]
    """The variables that have stopped changing."""
    producing_since: int | None
    """None while the unit is idle, as at night."""
    steady_since: int
    """When weather, the grid, an order or lost data last moved the operating point."""
    limited: bool | None
    """Whether the controller limits the power; None for a stream that does not say."""
    mode_changed_at: int | None
    """When the `limited` channel last changed."""
