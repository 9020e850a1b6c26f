import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pvsentry.models.performance import hindsight, limits
from pvsentry.models.performance.counter import energy_in_gaps
from pvsentry.models.performance.degradation import year_on_year
from pvsentry.models.performance.intervals import Intervals, durations
from pvsentry.models.performance.losses import SUDDEN, book

WEEK = Intervals(0.0, 900, 7)
SUN = np.maximum(-np.cos(2 * np.pi * np.arange(WEEK.size) / 96), 0)


@given(st.sampled_from([60, 300, 420, 3600]), st.integers(0, 2**32 - 1))
def test_putting_samples_on_intervals_keeps_their_energy(step, seed):
    random = np.random.default_rng(seed)
    times = np.delete(1e9 + 17 + step * np.arange(200.0), slice(80, 80 + random.integers(50)))
    power = random.uniform(0, 1e4, len(times))
    intervals = Intervals.covering(times[0], times[-1] + step, 900, 0)
    mean, seconds = intervals.mean(times, durations(times), power)
    if np.diff(times).max() != 2 * step:
        assert seconds.sum() == pytest.approx(step * len(times))
    assert np.nansum(mean * seconds) == pytest.approx(power.sum() * step)


@given(arrays(float, (3, 12), elements=st.floats(0, 100)), arrays(bool, (len(SUDDEN), 12)))
def test_losses_add_up_whatever_overlaps(energies, masks):
    actual, expected, dirt = energies
    days = np.arange(12) // 4
    losses = book(actual, expected, {"soiling": dirt}, dict(zip(SUDDEN, masks, strict=True)), days)
    whole = (expected + dirt - actual).reshape(3, 4).sum(axis=1)
    assert sum(losses.values()) == pytest.approx(whole, abs=1e-9)
    assert all((lost >= 0).all() for name, lost in losses.items() if name != "unexplained")


def test_hindsight_scales_neighbours_of_another_size_and_orientation():
    clouds = np.random.default_rng(0).uniform(0.3, 1, WEEK.size)
    own, wanted = 7 * np.roll(SUN, 2) * SUN * clouds, np.arange(WEEK.size) // 96 == 0
    unrelated = SUN * clouds[::-1]
    others = [2 * SUN**2 * clouds, unrelated]
    found = hindsight.from_others(np.where(wanted, np.nan, own), others, wanted, WEEK)
    assert found[wanted].sum() == pytest.approx(own[wanted].sum(), rel=0.01)


def test_a_ceiling_is_told_from_a_clear_noon_and_its_loss_follows_from_the_shoulders():
    assert not limits.clipped(SUN).any()
    power = np.minimum(SUN, 0.8)
    held = limits.clipped(power)
    assert held[SUN > 0.8].all() and not held[SUN < 0.78].any()
    assert limits.from_shoulders(power, held, WEEK)[held] == pytest.approx(SUN[held], abs=1e-6)


@pytest.mark.parametrize(("ran", "scale", "found"), [(1, 1, 1), (0, 1, 0), (1, 1000, np.nan)])
def test_a_counter_tells_what_was_made_in_a_gap_if_it_agrees_with_the_power(ran, scale, found):
    gap, made = slice(230, 250), SUN.copy()
    made[gap] *= ran
    counter, energy = scale * (np.cumsum(made) - made / 2), made.copy()
    counter[gap] = energy[gap] = np.nan
    counted = energy_in_gaps(counter, energy, SUN, WEEK)[gap].sum()
    assert counted == pytest.approx(found * SUN[gap].sum(), abs=1e-9, nan_ok=True)


def test_the_degradation_rate_is_found_through_seasons_and_its_interval_holds_it():
    day, held = np.arange(3 * 365), 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        weather = np.repeat(random.normal(0, 0.01, 73), 15) + random.normal(0, 0.01, len(day))
        daily = 1 - 0.008 * day / 365 + 0.05 * np.sin(2 * np.pi * day / 365) + weather
        daily[random.random(len(day)) < 0.2] = np.nan
        rate, low, high = year_on_year(daily)
        assert high - low < 1.5 and rate == pytest.approx(-0.8, abs=0.6)
        held += low < -0.8 < high
    assert held >= 8
    assert year_on_year(daily[:700]) is None
