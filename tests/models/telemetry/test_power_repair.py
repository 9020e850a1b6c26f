import numpy as np
import pytest

from pvsentry.models.telemetry.power_repair import NEGATIVE, RESCALED, PowerRepair


def plant(minutes=5, seed=0):
    """Ten days: times, days, watts and irradiance."""
    random = np.random.default_rng(seed)
    days = np.arange(0, 10, minutes / 1440)
    knots = np.arange(0, 10.1, 1 / 24)
    sky = np.interp(days, knots, random.normal(1, 0.2, len(knots)).clip(0.3, 1))
    light = 1000 * sky * np.maximum(-np.cos(2 * np.pi * days), 0)
    watts = (5 * light * random.normal(1, 0.01, len(days))).round()
    return np.rint(days * 86400).astype(np.int64) * 10**9, days, watts, light


def repaired(times, logged, light=None, size=10**6):
    state, power, flaws = PowerRepair(), [], {}
    for start in range(0, len(times), size):
        part = slice(start, start + size)
        values = logged[part].copy()
        found = state.repair(times[part], values, None if light is None else light[part])
        flaws |= {start + index: found[index] for index in np.flatnonzero(found)}
        power += values.tolist()
    return np.array(power), flaws


@pytest.mark.parametrize("lit", [True, False])
@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("start", [4, 4.45])
@pytest.mark.parametrize(("factor", "flaw"), [(-1, NEGATIVE), (1e-3, RESCALED), (1e3, RESCALED)])
def test_a_spell_of_wrong_values_is_put_right(factor, flaw, start, minutes, lit):
    times, days, watts, light = plant(minutes)
    watts[(days >= 6) & (days < 6.5)] = 0
    logged = np.where((days >= start) & (days < 8), factor * watts, watts)
    power, flaws = repaired(times, logged, light if lit else None)
    assert set(flaws.values()) == {flaw}
    clear = (watts > 500) | (watts == 0)
    judged = clear & ~np.isnan(power)
    np.testing.assert_allclose(power[judged], watts[judged])
    assert np.isnan(power[clear]).sum() * minutes <= (4 * 60 if minutes < 60 else 24 * 60)


@pytest.mark.parametrize("lit", [True, False])
@pytest.mark.parametrize("standby", ["constant", "noise", "jitter", "draw"])
def test_a_stop_with_a_standby_reading_stays_a_stop(standby, lit):
    for seed in range(10):
        times, days, watts, light = plant(seed=seed)
        noise = np.random.default_rng(seed).normal(size=len(days))
        level = {"constant": 3.0, "noise": 2 * abs(noise), "jitter": 3 + noise / 5, "draw": -40.0}
        logged = np.where(days >= 4.4, level[standby], watts)
        power, flaws = repaired(times, logged, light if lit else None)
        assert not flaws
        assert np.isnan(power[(days >= 4.4) & (light > 100)]).mean() < 0.25


def test_healthy_values_and_junk_are_not_rescaled():
    times, _, watts, _ = plant()
    watts[1300] = 655_350
    power, flaws = repaired(times, watts)
    assert not flaws
    kept = (watts > 10) & (watts < 10_000)
    np.testing.assert_array_equal(power[kept], watts[kept])


def test_any_split_gives_the_same():
    times, days, watts, light = plant()
    logged = watts * np.select([days < 3, days < 5, days < 7], [1, -1, 1e-3], 1)
    whole = repaired(times, logged, light)
    np.testing.assert_equal(repaired(times, logged, light, size=7), whole)
