from dataclasses import replace

import numpy as np
import pytest

from benchmarks.closed_loop import TRUE_CURRENTS, follow_advice, score
from pvsentry.agents.decide.advisor import shipped_unit
from pvsentry.models.advice.follower import Follower
from pvsentry.models.simulator import PRESETS, Fault, Scenario, record
from pvsentry.schemas.advice import Advice, ControlLaw, SetPoints

STOP = SetPoints(active_current=0, reactive_current=0)
ADVICE = Advice(severity="major", power_lost=0, energy_lost=0, check_first="", set_points=STOP)


def waves(voltage=325, lag=0.0, phases=3, frequency=50):
    angles = 2 * np.pi * (frequency * np.arange(300) / 10_000 - np.arange(phases)[:, None] / 3)
    dc = np.outer([25, 400, 700], np.ones(300))
    return np.vstack((dc, 20 * np.cos(angles - lag), voltage * np.cos(angles)))


@pytest.mark.parametrize(("phases", "frequency"), [(3, 50), (3, 60), (1, 60)])
def test_it_measures_known_waves(phases, frequency):
    readings = waves(300, np.pi / 6, phases, frequency)
    level = Follower(shipped_unit(), frequency, 10_000).measure(readings)
    expected = 10_000, phases * 1500 * 3**0.5, phases * 1500, 700, 20, 300
    assert level[:6] == pytest.approx(expected)


def test_under_one_law_it_lets_go_when_the_sag_clears_and_takes_hold_when_it_returns():
    law = ControlLaw(
        before=(10_000, 9750, 0, 700, 20, 325), limit=25, voltage_support=2, component="grid"
    )
    advice, follower = ADVICE.model_copy(update={"law": law}), Follower(shipped_unit(), 50, 10_000)
    assert follower.step(advice, waves(195)).reactive_current == pytest.approx(15, abs=1)
    assert follower.step(advice, waves()) is None
    assert follower.step(advice, waves(195)).reactive_current > 10
    assert follower.step(ADVICE, waves()) == STOP
    assert follower.step(None, waves(195)) is None


def runs(plant, fault):
    """A healthy twin, then the plain controller, the law and held set-points, and their scores."""
    scenario = Scenario(PRESETS[plant], faults=[fault], duration=9)
    healthy = record(replace(scenario, faults=()), TRUE_CURRENTS)
    advised = (follow_advice(scenario, held)[0] for held in (False, True))
    faulty = record(scenario, TRUE_CURRENTS), *advised
    return (healthy, *faulty), [score(scenario, run, healthy) for run in faulty]


# On `gllr` the tracker takes longer to come back than the link can bridge, so settling ties.
@pytest.mark.parametrize(
    ("plant", "depth", "time"), [("gllr", 0.3, 1.05), ("regression", 0.45, 0.5)]
)
def test_in_a_sag_the_law_supports_the_voltage_as_much_and_recovers_better(plant, depth, time):
    (healthy, *faulty), (plain, law, held) = runs(plant, Fault("sag", 6.03, 7.04, depth))
    assert max(law.peak, held.peak) < plain.peak - 0.02
    assert law.settling < time * plain.settling and held.settling < 0.5
    assert min(law.energy, held.energy) > 0.99 * plain.energy
    lagging = [
        (run["true_i_a"] * (run["v_b"] - run["v_c"]))[65_000:70_000].mean() for run in faulty
    ]
    assert lagging[1] == pytest.approx(lagging[0], rel=0.02)
    for run in faulty[1:]:
        np.testing.assert_allclose(run["v_dc"][-4000:], healthy["v_dc"][-4000:], rtol=0.002)


def test_when_a_short_clears_the_law_keeps_the_link_from_backing_up():
    _, (plain, law, held) = runs("mlp", Fault("line_line", 6.03, 7.02, severity=0.4))
    assert law.link < plain.link - 0.02 < held.link
    assert law.peak < plain.peak and law.energy > plain.energy - 0.0005
