"""Grave faults are never called harmless, and no advice sends a person into danger."""

from typing import get_args

import numpy as np
import pytest

import pvsentry
from pvsentry.models.advice.guidance import check_first, severity
from pvsentry.schemas.kinds import COMPONENT_OF, Kind
from support.runs import gpvs, ramp, steady


def failed_bridge(link, surge):
    """The rig's healthy recording, whose link then empties under a surge of current."""
    table, random = gpvs("F0M"), np.random.default_rng(0)
    after = table.Time > 8
    table.loc[after, "Vdc"] = link
    for name, offset in (("ia", 0.9), ("ib", -0.3), ("ic", -0.4)):
        table.loc[after, name] = surge * (table[name][after] + 0.7 * offset)
    table.loc[after, "Iabc"] *= surge
    table.loc[after, "Vpv"] = 3 + random.normal(0, 0.2, after.sum())
    return table


@pytest.mark.parametrize(("link", "surge"), [(0.0, 10), (2.0, 5)])
def test_a_failed_bridge_is_no_faulty_sensor(link, surge):
    (incident,) = pvsentry.detect(failed_bridge(link, surge)).incidents
    assert (incident.kind, incident.severity) == ("inverter_switch", "critical")
    assert "safe distance" in incident.advice


def test_a_stop_is_metered_on_the_ac_side_while_the_array_still_charges_the_link():
    (incident,) = pvsentry.detect(ramp(steady(12), 8, 8, i_mag=0.01, v_dc=1.05)).incidents
    assert incident.severity == "critical"
    assert incident.power_lost == pytest.approx(1.5 * 6.3 * 325, rel=0.05)


@pytest.mark.parametrize("kind", get_args(Kind))
def test_measured_distress_sets_a_floor_under_every_name(kind):
    assert severity(kind, 0.0, 0.6, "overcurrent") == severity(kind, 0.0, 0.6, "link") == "critical"
    assert severity(kind, 0.0, 0.6, "power_gone") == "major"


def test_a_doubtful_short_that_costs_nothing_is_no_call_to_isolate_the_array():
    assert severity("short_circuit", 0.0, 0.6) == "major"
    assert severity("short_circuit", 0.2, 0.6) == severity("short_circuit", 0.0, 0.9) == "critical"
    assert "Fire risk" not in check_first("short_circuit", "array", 0.6)


@pytest.mark.parametrize("kind", ["unknown", *(k for k, c in COMPONENT_OF.items() if c == "array")])
def test_only_an_electrician_is_sent_to_the_array(kind):
    assert "electrician" in check_first(kind, "array")
