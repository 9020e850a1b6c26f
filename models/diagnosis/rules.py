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


def is_disturbed(m: Measures) -> bool:
    """Whether independent channels agree that something real has happened to the power stage."""
    link_collapsed = m["v_dc"] < -0.5
    witnesses = (
        abs(m["v_dc"]) > 0.25,
        m["overcurrent"] > 4,
        m["i_pv"] < -0.5 or m["v_pv"] < -0.5,
    )
    return sum(witnesses) >= 2 or (link_collapsed and abs(m["i_mag"]) > 0.3)


def _bridge_has_failed(m: Measures) -> bool:
    """The link empties while the grid drives a surge through the bridge."""
    return m["v_dc_least"] < -0.5 and m["overcurrent"] > 3


def _currents_do_not_sum(m: Measures) -> bool:
    """Kirchhoff's law holds for the currents, so if their readings break it, one is wrong."""
    broken = m["current_sum"] > 0.05 + 0.15 * min(m["offset"], 1.0)
    return broken and _grid_is_steady(m) and not is_disturbed(m)


def _reading_is_stuck(m: Measures) -> bool:
    return m["stuck_row"] >= 0 and _grid_is_steady(m) and not is_disturbed(m)


def _reads_current_at_rest(m: Measures) -> bool:
    """A stopped inverter carries no direct current. This serves a plant with one phase."""
    read = m["i_mag_left"] < -0.9 and 0.08 < m["offset"] < 2 and not m["v_dc"] < -0.5
    return read and m["age"] > 0.5 and _grid_is_steady(m)


def _relay_tripped(m: Measures) -> bool:
    """The AC current stops while the boost converter runs on and lifts the link.

    An inverter that fails or is switched off stops both stages. A shorted switch trips it too, but
    after a surge of current, which only waveforms can show.
    """
    surged = m["has_waveforms"] > 0 and m["offset_surge"] > 0.2
    seen_whole = m["has_three_phases"] > 0 or not m["offset"] > 0.02
    # With no boost converter the link is the array, which rises to open circuit at any stop.
    lifted = m["v_dc"] > 0.08 and not m["single_stage"]
    return m["i_mag_left"] < -0.6 and lifted and not surged and seen_whole


def _inverter_has_stopped(m: Measures) -> bool:
    """No current flows on a sound grid, and the array stands at open circuit."""
    stopped = m["i_mag_left"] < -0.7 and m["i_pv_left"] < -0.7 and m["v_pv"] > 0.04
    surged = m["has_waveforms"] > 0 and m["overcurrent"] > 1.8
    return stopped and _grid_is_steady(m) and not surged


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


def _current_is_lost(m: Measures) -> bool:
    """Part of the current has gone at once, and the voltage is where it was.

    A short would have drained the input capacitor, and no shadow falls that fast and evenly.
    """
    at_once = m["i_pv_early"] < 0.6 * m["i_pv"] and m["i_pv"] < -0.06 and m["i_pv_left"] == 0
    unmoved = abs(m["v_pv"]) < 0.012 and m["v_pv_early"] > -0.04
    converts = not (abs(m["balance"]) > 0.15 or m["offset"] > 0.12)
    return at_once and unmoved and converts and _grid_is_steady(m)


def _powers_disagree(m: Measures) -> bool:
    """More DC power is read, or less, and neither the grid nor the link has noticed."""
    unnoticed = abs(m["i_mag"]) < 0.3 * abs(m["p_dc"]) and not abs(m["v_dc"]) > 0.01
    return 0.025 < abs(m["p_dc"]) < 0.6 and unnoticed and m["age"] > 0.5 and _grid_is_steady(m)


def _tracker_hunts(m: Measures) -> bool:
    """The array swings about its old point on its old curve, so only the control has changed."""
    unmoved = abs(m["v_pv"]) < 0.01 and abs(m["p_dc"]) < 0.03 and not abs(m["v_dc"]) > 0.004
    return m["hunting"] > 2.5 and unmoved and m["age"] > 1 and _grid_is_steady(m)


def _voltage_has_sunk(m: Measures) -> bool:
    return m["v_pv"] < -0.1


def _modules_are_bypassed(m: Measures) -> bool:
    """Diodes take the voltage of shaded modules and pass the current. A short takes current too."""
    return -0.6 < m["v_pv"] < -0.1 and m["i_pv"] > -0.25


BRIDGE_FAILURE = Rule(
    _bridge_has_failed,
    "inverter_switch",
    0.9,
    "the DC link collapsed under a surge of current, as when the bridge is shorted",
)
"""It holds whatever a classifier was trained on."""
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
    "stop": Rule(
        _inverter_has_stopped, "outage", 0.9, "the array stands at open circuit on a sound grid"
    ),
    "direct_current": Rule(_bridge_is_lopsided, "inverter_switch", 0.95),
    "array_cut_off": Rule(_array_is_cut_off, "open_circuit", 0.95, "the whole array is cut off"),
    "powers_disagree": Rule(
        _powers_disagree, "sensor_fault", 0.85, "the DC power has changed and the AC power has not"
    ),
    "current_lost": Rule(
        _current_is_lost,
        "open_circuit",
        0.7,
        "an open string, or a short if the tracker goes on to lower the voltage",
    ),
    "hunting": Rule(_tracker_hunts, "unknown", 0.7, "the array's voltage hunts", "controller"),
}

_ASYMMETRY = ("i_zero", "i_offset_a", "i_offset_b", "i_offset_c", "v_dc_ripple")
BYPASSED = "the array gives its current at a lower voltage: modules are shaded, or else bridged"
STANDING_RULES = (
    (_ASYMMETRY, RULES["current_sum"]),
    (_ASYMMETRY, RULES["direct_current"]),
    (("v_pv",), Rule(_modules_are_bypassed, "shading", 0.6, BYPASSED)),
    (("v_pv",), Rule(_voltage_has_sunk, "unknown", 0.8, component="array")),
)
"""For a fault with no onset. Each needs an alarm on one of its signals."""
