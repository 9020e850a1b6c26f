"""Simulated plants on which control looks most like a fault, or one fault most like another."""

from itertools import takewhile

import pytest

from benchmarks.ordinary import faulty, frames, healthy, incidents_of
from pvsentry.models.simulator import healthy_trouble
from pvsentry.schemas.durations import NS


@pytest.mark.parametrize(
    ("seed", "end", "polled"),
    [
        pytest.param(9019, 60, None, id="the AC side lags a deep limit"),
        pytest.param(9026, 120, None, id="the link leads a lifted limit"),
        pytest.param(9074, 85, None, id="a limit lifts the link of a single stage"),
        pytest.param(9008, 256, None, id="a lifted limit gains no power"),
        pytest.param(9030, 105, None, id="reactive power in a dawn's baseline"),
        pytest.param(9040, 290, None, id="reactive current through unequal sensors"),
        pytest.param(20040, 78, None, id="a tracker's steps part the powers a little"),
        pytest.param(20031, 148, None, id="the link of a single stage gives up its charge"),
        pytest.param(20023, 66, None, id="losses weigh more under a deep limit"),
        pytest.param(3034, 205, 1.0, id="a cloud uses up the reserve under a limit"),
    ],
)
def test_control_opens_no_incident(seed, end, polled):
    stream = frames(*healthy(seed), polled)
    assert not incidents_of(takewhile(lambda frame: frame.times[0] < end * NS, stream))


@pytest.mark.parametrize("seed", [9206, 9223, 9243])
def test_neither_the_tracker_nor_the_light_ends_a_short(seed):
    (incident,) = incidents_of(frames(faulty("bridged_modules", seed)))
    assert (incident.component, incident.ended_at) == ("array", None)


def test_dusk_is_no_fault_of_an_inverter_whose_own_losses_are_high():
    assert not incidents_of(frames(healthy_trouble(900, 6000, rate=1000)))


@pytest.mark.parametrize(
    ("fault", "seed", "kinds"),
    [
        ("bridged_modules", 3005, {"short_circuit"}),
        ("bridged_modules", 3002, {"short_circuit", "unknown"}),
        ("open_array", 3003, {"open_circuit", "unknown"}),
        ("shading", 3002, {"shading", "unknown"}),
    ],
)
def test_an_array_that_has_lost_most_of_its_current_gets_no_wrong_name(fault, seed, kinds):
    (incident,) = incidents_of(frames(faulty(fault, seed)))
    assert incident.kind in kinds
    assert incident.component == "array" and incident.severity != "minor"
