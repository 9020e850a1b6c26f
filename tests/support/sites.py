"""Simulated sites: units of several sizes and planes under one sky, with a row every 15 minutes."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

import pvsentry
from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.frames import Frame

PLACE = {"latitude": 40.4, "longitude": -3.7}
PLANES = [(30, 180), (10, 180), (30, 150), (20, 210)]
SIZES = [5e3, 8e3, 3e3, 20e3, 12e3, 6.5e3]


@cache
def sky(days, start, seed):
    times = pd.date_range(start, periods=days * 96, freq="15min", tz="UTC")
    place = pvlib.location.Location(**PLACE)
    sun = place.get_solarposition(times)
    rng = np.random.default_rng(seed)
    cover = np.repeat(rng.choice([0, 0, 0, 0.3, 0.6], days), 96)
    passing = pd.Series(rng.random(len(times))).ewm(span=4).mean().to_numpy()
    ghi = pvlib.clearsky.haurwitz(sun.apparent_zenith).ghi * np.clip(
        1 - 2 * cover * passing, 0.1, 1
    )
    return sun, ghi, pvlib.irradiance.erbs(ghi, sun.zenith, times)


def light(tilt, azimuth, days, start="2021-05-01", seed=0):
    sun, ghi, parts = sky(days, start, seed)
    return pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.zenith, sun.azimuth, parts.dni, ghi, parts.dhi
    ).poa_global.fillna(0)


def site(count=6, days=24, start="2021-05-01", seed=0, alike=False):
    """AC power in W, with a column for each unit: u0, u1..."""
    rng = np.random.default_rng(seed + 1)
    columns = {}
    for unit in range(count):
        plane, size = (PLANES[0], 5e3) if alike else (PLANES[unit % 4], SIZES[unit % 6])
        power = light(*plane, days, start, seed) * size / 1000
        columns[f"u{unit}"] = power * rng.normal(1, 0.015, len(power))
    return pd.DataFrame(columns)


def write(folder, power, **others):
    """A file for each unit. Each of `others` is a table of another channel, by unit."""
    for unit in power:
        table = pd.DataFrame({"p_ac [W]": power[unit]})
        for name, values in others.items():
            table[name] = values[unit]
        table.rename_axis("time").to_csv(folder / f"{unit}.csv")
    return folder


def detect(folder, power, config=None, **others):
    return pvsentry.detect(write(folder, power, **others), config=config).incidents


def frames(unit, table, rows):
    """`table` has a column for each channel."""
    channels = tuple(name for name in UNITS if name in table)
    times, values = table.index.as_unit("ns").asi8, table[list(channels)].to_numpy("f4").T
    return [
        Frame(
            site="s",
            unit=unit,
            channels=channels,
            times=times[first : first + rows],
            values=values[:, first : first + rows],
        )
        for first in range(0, len(times), rows)
    ]
