"""Faults that physics names outright. These rules are written, not learned, and come first.

A comparison with NaN is false, so a rule keeps silent on a stream that lacks its signals.
"""

from collections.abc import Callable
from typing import NamedTuple

from pvsentry.models.diagnosis.features import Measures
from pvsentry.models.diagnosis.network import Answer
from pvsentry.schemas.kinds import COMPONENT_OF, Component, Kind


class Rule(NamedTuple):
    holds: Callable[[Measures], bool]
    kind: Kind
    confidence: float
    detail: str = ""
    component: Component | None = None
    """For a rule that cannot tell the kind."""

    @property
    def answer(self) -> Answer:
        return Answer(self.kind, self.component or COMPONENT_OF[self.kind], self.confidence)

    def contradicts(self, measures: Measures, kind: Kind) -> bool:
        agrees = COMPONENT_OF.get(kind) == self.component if self.component else kind == self.kind
        return self.holds(measures) and not agrees


def _grid_is_steady(m: Measures) -> bool:
    return not (m["v_mag_least"] < -0.05 or m["v_negative"] > 0.05)


def _currents_do_not_sum(m: Measures) -> bool:
    """Kirchhoff's law holds for the currents, so if their readings break it, one is wrong."""
    return m["current_sum"] > 0.05 + 0.15 * m["offset"] and _grid_is_steady(m)


def _reading_is_stuck(m: Measures) -> bool:
    return m["stuck_row"] >= 0 and _grid_is_steady(m)


def _reads_current_at_rest(m: Measures) -> bool:
    """A stopped inverter carries no direct current. This serves a plant with one phase."""
    return m["i_mag_left"] < -0.9 and m["offset"] > 0.08 and m["age"] > 0.5 and _grid_is_steady(m)


def _relay_tripped(m: Measures) -> bool:
    """The AC current stops while the boost converter runs on and lifts the link.

    An inverter that fails or is switched off stops both stages. A shorted switch trips it too, but
    after a surge of current, which only waveforms can show.
    """
    surged = m["has_waveforms"] > 0 and m["offset_surge"] > 0.2
    seen_whole = m["has_three_phases"] > 0 or not m["offset"] > 0.02
    return m["i_mag_left"] < -0.6 and m["v_dc"] > 0.08 and not surged and seen_whole


def _bridge_is_lopsided(m: Measures) -> bool:
    """Direct currents that sum to zero flow in the three wires, while the array works on."""
    lopsided = m["has_three_phases"] > 0 and m["offset"] > 0.12 + 4 * m["current_sum"]
    # At two samples a cycle, even harmonics pass for a small offset.
    lopsided &= m["has_waveforms"] > 0 or m["ripple"] > 0.003 or m["offset"] > 0.3
    return lopsided and m["i_mag_left"] == 0 and m["p_dc"] > -0.1 and _grid_is_steady(m)


def _array_is_cut_off(m: Measures) -> bool:
    """No current comes, yet no short has emptied the input capacitor and no stop explains it."""
    drained = m["v_pv_left"] < -0.3 or (m["v_pv"] > -0.02 and m["i_mag_left"] > -0.6)
    return m["i_pv_left"] < -0.7 and m["v_pv_early"] > -0.4 and drained and m["age"] > 0.5


def _tracker_hunts(m: Measures) -> bool:
    """The array swings about its old point on its old curve, so only the control has changed."""
    unmoved = abs(m["v_pv"]) < 0.01 and abs(m["p_dc"]) < 0.03 and not abs(m["v_dc"]) > 0.004
    return m["hunting"] > 2.5 and unmoved and m["age"] > 1 and _grid_is_steady(m)


def _voltage_has_sunk(m: Measures) -> bool:
    return m["v_pv"] < -0.1


def _modules_are_bypassed(m: Measures) -> bool:
    """Diodes take the voltage of shaded modules and pass the current. A short takes current too."""
    return -0.6 < m["v_pv"] < -0.1 and m["i_pv"] > -0.25


RULES = {
    "current_sum": Rule(_currents_do_not_sum, "sensor_fault", 0.99),
    "stuck_reading": Rule(_reading_is_stuck, "sensor_fault", 0.95),
    "current_at_rest": Rule(
        _reads_current_at_rest, "sensor_fault", 0.9, "a current is read while the inverter stands"
    ),
    "trip": Rule(
        _relay_tripped,
        "grid_anomaly",
        0.8,
        "the inverter left the grid while its boost converter ran on, as when a grid relay trips",
    ),
    "direct_current": Rule(_bridge_is_lopsided, "inverter_switch", 0.95),
    "array_cut_off": Rule(_array_is_cut_off, "open_circuit", 0.95, "the whole array is cut off"),
    "hunting": Rule(_tracker_hunts, "unknown", 0.7, "the array's voltage hunts", "controller"),
}

_ASYMMETRY = ("i_zero", "i_offset_a", "i_offset_b", "i_offset_c", "v_dc_ripple")
_BYPASSED = "the array gives its current at a lower voltage, as when bypass diodes conduct"
STANDING_RULES = (
    (_ASYMMETRY, RULES["current_sum"]),
    (_ASYMMETRY, RULES["direct_current"]),
    (("v_pv",), Rule(_modules_are_bypassed, "shading", 0.7, _BYPASSED)),
    (("v_pv",), Rule(_voltage_has_sunk, "unknown", 0.8, component="array")),
)
"""For a fault with no onset. Each needs an alarm on one of its signals."""
