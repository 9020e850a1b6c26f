import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvsentry.agents.decide.advisor import shipped_unit
from pvsentry.models.advice.control import STATES, set_points
from pvsentry.models.advice.levels import Level
from pvsentry.training.advice import HELD_OUT, errors, gather, train

BEFORE = Level(10_000, 9_750, 0, 700, 20, 325, math.nan, math.nan)
reading = st.floats(-1e12, 1e12) | st.floats(0, 1e4) | st.just(math.nan)
levels = st.builds(Level, *[reading] * 8) | st.just(BEFORE)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(levels, levels, levels, st.floats(1e-3, 1e5), st.sampled_from(list(STATES)))
def test_set_points_are_within_the_limit_whatever_is_measured(before, earlier, now, limit, part):
    if points := set_points(shipped_unit(), before, earlier, now, limit, part):
        assert points.active_current >= 0
        assert math.hypot(points.active_current, points.reactive_current) <= limit


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("component", "changes", "active", "reactive"),
    [
        ("array", {"p_dc": 4000}, 8 + 0.75, 0),
        (None, {"p_dc": 4000}, 8 + 0.75, 0),
        ("array", {"p_dc": 4000, "v_dc": 800}, 20, 0),
        ("inverter", {}, 12.5, 0),
        ("grid", {"voltage": 0.6 * 325}, 20, 15),
        ("grid", {"voltage": 0.6 * 325, "q_ac": 9750 * 0.75}, 20, 15),
        ("grid", {"voltage": 1.2 * 325}, 20 / 1.2, -5),
    ],
)
def test_steady_set_points(component, changes, active, reactive, sign):
    before, now = (
        level._replace(p_ac=sign * level.p_ac, q_ac=sign * level.q_ac)
        for level in (BEFORE, BEFORE._replace(**changes))
    )
    points = set_points(shipped_unit(), before, now, now, 25, component)
    assert (points.active_current, points.reactive_current) == pytest.approx(
        (active, reactive), abs=1.0
    )


def test_the_shipped_units_and_new_ones_fit_plants_that_they_never_saw():
    held_out = gather(HELD_OUT[:7])
    assert max(errors(shipped_unit(), held_out)) < 0.06
    assert max(errors(train(gather(range(7, 21)), epochs=2), held_out)) < 0.12


@pytest.mark.parametrize("slope", [0, 1, 2.5])
def test_reactive_current_follows_the_grid_code_and_never_passes_it(slope):
    now = BEFORE._replace(voltage=0.7 * 325)
    points = set_points(shipped_unit(), BEFORE, now, now, 25, "grid", slope)
    assert slope * 0.2 * 25 - 1 < points.reactive_current <= slope * 0.2 * 25 + 1e-9
