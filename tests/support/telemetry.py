"""Plants for the tests and benchmarks of DC telemetry."""

import numpy as np
import pandas as pd
from pvlib import location, pvsystem

import pvsentry
from pvsentry.batch.monitoring import Monitor
from pvsentry.models.simulator import PRESETS, Fault, Profile, Scenario, record
from pvsentry.schemas.config import load_config

from .data import recording
from .runs import frames_of

TRAINING = 120.0
SHORTS = ((1, 3), (5, 7), (9, 11), (12, 13))
"""When the 60 Ω short of Al-Rifai et al. is on, in seconds after the training."""


def scada(name):
    """A real recording, under our channel names."""
    table = pd.read_csv(recording(f"scada/{name}.csv.gz"), parse_dates=["timestamp"])
    return table.rename(columns={"timestamp": "time", "v_dc": "v_pv", "i_dc": "i_pv"})


def diode(irradiance, t_module):
    """The single-diode parameters of a 60-cell module."""
    light = np.maximum(irradiance, 1e-3)
    return pvsystem.calcparams_desoto(light, t_module, 0.004, 1.55, 8.9, 3e-10, 400, 0.3)


def rooftop(days=16, step="5min", start="2023-05-01", seed=0):
    """Healthy telemetry of two strings of ten modules, from pvlib, under passing clouds."""
    random = np.random.default_rng(seed)
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step)[:-1]
    sun = location.Location(40, 0).get_solarposition(times.tz_localize("UTC"), method="ephemeris")
    clear = 1050 * np.maximum(np.cos(np.radians(sun.zenith.to_numpy())), 0) ** 1.2
    hours = (times - times[0]).total_seconds().to_numpy() / 3600
    knots = np.arange(0, days * 24 + 1, 0.5)
    light = clear * np.interp(hours, knots, np.clip(random.normal(1, 0.3, len(knots)), 0.25, 1))
    weather = np.interp(hours / 24, np.arange(days + 1), random.normal(16, 3, days + 1))
    air = weather - 5 * np.cos((hours - 3) * np.pi / 12)
    cell = air + 0.03 * light
    best = pvsystem.max_power_point(*diode(light, cell), method="newton")

    def noisy(values, share):
        return values * random.normal(1, share, len(times))

    awake = np.where(light > 5, 1, np.nan)
    return pd.DataFrame(
        {
            "time": times,
            "i_pv": noisy(2 * best["i_mp"] * awake, 0.01).round(2),
            "v_pv": noisy(10 * best["v_mp"] * awake, 0.004).round(1),
            "irradiance": noisy(light, 0.01).round(),
            "t_module": (cell + random.normal(0, 0.7, len(times))).round(1),
            "t_ambient": air.round(1),
        }
    )


def during(table, first_day, last_day=1e4):
    day = (table.time - table.time.iloc[0]) / pd.Timedelta(days=1)
    return (day >= first_day) & (day < last_day)


def limit_power(table, rows, watts):
    """Moves the rows with more than `watts` up their I-V curves, as an inverter does."""
    rows = rows & (table.i_pv * table.v_pv > watts)
    module = diode(table.irradiance[rows].to_numpy(), table.t_module[rows].to_numpy())
    low, high = table.v_pv[rows].to_numpy() / 10, pvsystem.v_from_i(0, *module)
    for _ in range(20):
        middle = (low + high) / 2
        over = 20 * middle * pvsystem.i_from_v(middle, *module) > watts
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    table.loc[rows, "v_pv"] = (10 * low).round(1)
    table.loc[rows, "i_pv"] = (watts / 10 / low).round(2)


def detect(table, baseline="8d", **options):
    return pvsentry.detect(table, baseline=baseline, **options)


def alarms(table, baseline, detector):
    """The detector's alarms in each frame that has any."""
    found = []

    def observe(emissions):
        found.extend(
            a for e in emissions if e.agent == detector and e.event for a in e.event.alarms
        )

    monitor = Monitor(load_config(None, [f"baseline={baseline}"]), None, print, observe)
    monitor.feed("table", frames_of(table))
    monitor.judge_sites()
    return found


def paper_run(faulty, seed=0, rate=1000):
    """The paper's array: a training sweep of light and temperature, then its 14 s of steps."""
    sweep = np.arange(0, TRAINING, 0.05)
    light = 30 + 1020 * (0.5 + 0.5 * np.cos(2 * np.pi * sweep / 15)) ** 2
    heat = np.interp(sweep, (0, 8, TRAINING - 15, TRAINING), (-5, -5, 56, 56))
    edges = TRAINING + np.array([0, 2, 4, 6, 8, 11.5, 14])

    def profile(training, steps):
        times = np.column_stack((edges[:-1], edges[1:] - 0.001)).ravel()
        return Profile([*sweep, *times], [*training, *np.repeat(steps, 2)])

    scenario = Scenario(
        PRESETS["regression"],
        faults=[
            Fault("soft_short", onset=TRAINING + on, end=TRAINING + off)
            for on, off in (SHORTS if faulty else ())
        ],
        duration=edges[-1],
        rate=rate,
        seed=seed,
        irradiance=profile(light, (1000, 700, 300, 200, 90, 80)),
        t_module=profile(heat, (53, 40, 25, 15, 5, -2)),
    )
    run = record(scenario, ["t_module"])
    columns = {name: run[name] for name in ("i_pv", "v_pv", "t_module")}
    return pd.DataFrame({"time": run.times / 1e9, **columns})


def paper_delays(table):
    """The seconds from each short's start to the regression's alarm."""
    raised = sorted({alarm.at / 1e9 - TRAINING for alarm in alarms(table, TRAINING, "regression")})
    return [at - max((on for on, _ in SHORTS if on <= at), default=0) for at in raised]
