"""The method of Al-Rifai et al., against pvlib, closed forms and the simulator."""

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem
from scipy.linalg import solve_discrete_are

from pvsentry.models.simulator import PRESETS, healthy_trouble, record
from pvsentry.models.telemetry.kalman import Kalman
from pvsentry.models.telemetry.robust import robust_fit
from pvsentry.models.telemetry.surfaces import fit_surfaces, mpp_voltage, was_seen
from pvsentry.schemas.durations import NS
from support.telemetry import SHORTS, alarms, diode, paper_delays, paper_run


def maxima(seed, heat):
    random = np.random.default_rng(seed)
    light, temperature = np.exp(random.uniform(3.5, 6.9, 600)), random.uniform(*heat, 600)
    best = pvsystem.max_power_point(*diode(light, temperature), method="newton")
    return best["i_mp"] / 8.3, temperature, best["v_mp"]


def worst_error(model, points):
    return max(abs(mpp_voltage(model, i, t) / v - 1) for i, t, v in zip(*points, strict=True))


def test_the_surfaces_match_the_diode_model_on_other_points():
    assert worst_error(fit_surfaces(*maxima(0, (-2, 53)), True), maxima(1, (0, 50))) < 0.001


def test_a_winter_fit_holds_in_summer_and_knows_that_it_has_not_seen_it():
    model = fit_surfaces(*maxima(0, (0, 25)), False)
    assert worst_error(model, maxima(1, (40, 65))) < 0.025
    assert was_seen(model, 0.5, 12)
    assert not was_seen(model, 0.5, 40)


def test_the_fit_ignores_a_quarter_of_shaded_samples():
    random = np.random.default_rng(0)
    design = np.column_stack((np.ones(400), random.uniform(0, 1, 400)))
    target = design @ (1, -0.1) + random.normal(0, 0.005, 400) - 0.2 * (np.arange(400) < 100)
    fitted = robust_fit(design, target, np.zeros(2), np.full(2, 1e3))
    assert fitted == pytest.approx((1, -0.1), abs=0.003)


def test_the_kalman_gain_settles_at_that_of_the_riccati_equation():
    kalman, noise, wander = Kalman(), 4.0, 0.1
    for second in range(200):
        kalman.update(second * NS, 0.0, noise, wander)
    predicted = solve_discrete_are([[1]], [[1]], [[wander]], [[noise]]).item()
    gain = predicted / (predicted + noise)
    assert kalman.update(200 * NS, 1.0, noise, wander) == pytest.approx(gain)


def test_the_papers_short_is_found_in_every_zone():
    delays = paper_delays(paper_run(faulty=True))
    assert len(delays) == len(SHORTS)
    assert np.mean(delays) <= 0.14


def test_the_papers_healthy_run_is_quiet():
    assert paper_delays(paper_run(faulty=False)) == []


def test_a_baseline_at_one_operating_point_judges_no_cloud_or_curtailment():
    run = record(healthy_trouble(120, 0, PRESETS["regression"], "ippt", 100), ["t_module"])
    columns = {name: run[name] for name in ("i_pv", "v_pv", "t_module")}
    assert run["v_pv"].min() < 0.95 * run["v_pv"][0]
    assert alarms(pd.DataFrame({"time": run.times / NS, **columns}), "5s", "regression") == []
