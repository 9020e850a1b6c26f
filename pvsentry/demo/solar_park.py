"""A simulated solar park as its logger would export it: AC power for each inverter, and weather."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

from pvsentry.models.performance.losses import Loss

Series = NDArray[np.float64]

ZONE, LATITUDE, LONGITUDE, TILT = "Europe/Madrid", 41.6, -0.9, 30
FIRST_DAY, PER_DAY = "2025-01-06", 96
PEAK_POWER, PER_KELVIN, EFFICIENCY = 100_000.0, -0.0035, 0.86


class ParkTrouble(NamedTuple):
    story: str
    loss: Loss
    inverters: tuple[int, ...]
    """Counted from 1. None of them means all."""
    first: float
    last: float
    """In days from the start."""
    left: tuple[float, float]
    """The share of the output that is left, as it begins and as it ends."""


INVERTERS, DAYS = 16, 120
TROUBLES = (
    ParkTrouble(
        "inverter 7 loses one of its four strings",
        "partial_faults",
        (7,),
        84.45,
        DAYS,
        (0.75, 0.75),
    ),
    ParkTrouble(
        "inverter 12 has always made 9 % less", "below_peers", (12,), 0, DAYS, (0.91, 0.91)
    ),
    ParkTrouble("dust from a track settles on 15 and 16", "soiling", (15, 16), 52, 104, (1, 0.8)),
    ParkTrouble("inverters 1 to 4 stop for two days", "outage", (1, 2, 3, 4), 66.4, 68.5, (0, 0)),
    ParkTrouble("snow covers the park for three days", "snow", (), 38, 41, (0.03, 0.12)),
)


class SolarPark(NamedTuple):
    table: pd.DataFrame
    lost: dict[tuple[str, Loss], float]
    """The Wh that each trouble took from each inverter."""


def solar_park(
    inverters: int = INVERTERS,
    days: int = DAYS,
    troubles: tuple[ParkTrouble, ...] = TROUBLES,
    first_day: str = FIRST_DAY,
) -> SolarPark:
    random, count = np.random.default_rng(1), days * PER_DAY
    times = pd.date_range(first_day, periods=count, freq="15min", tz=ZONE)
    day = np.arange(count) / PER_DAY
    irradiance = _clear_sky(times) * _clouds(random, days)
    air = (
        18
        - 6 * np.cos(2 * np.pi * (times[0].day_of_year + day - 21) / 365)
        - 5 * np.cos(2 * np.pi * (day - 0.12))
        + 2 * _drift(random, count, 300)
    )
    for trouble in (trouble for trouble in troubles if trouble.loss == "snow"):
        air -= 15 * np.interp(day - trouble.first, [-2, -1, 2, 4], [0, 1, 1, 0])
    module = air + irradiance / 32
    healthy = PEAK_POWER * EFFICIENCY * irradiance / 1000 * (1 + PER_KELVIN * (module - 25))
    columns = {"time": times, "irradiance [W/m2]": irradiance.round(1)}
    columns |= {"module temperature [C]": module.round(1), "ambient temperature [C]": air.round(1)}
    lost: dict[tuple[str, Loss], float] = {}
    for number in range(1, inverters + 1):
        name = f"inverter {number}"
        power = healthy * random.normal(1, 0.006) * (1 + 0.015 * _drift(random, count, 2))
        # What takes a share of the light comes before what stops the inverter.
        for trouble in sorted(troubles, key=lambda t: t.loss not in ("below_peers", "soiling")):
            if number in trouble.inverters or not trouble.inverters:
                left = np.interp(day, (trouble.first, trouble.last), trouble.left, left=1, right=1)
                taken = float((power * (1 - left)).sum()) * 24 / PER_DAY
                lost[name, trouble.loss] = lost.get((name, trouble.loss), 0) + taken
                power = power * left
        columns[f"{name} AC power [W]"] = power.round()
    return SolarPark(pd.DataFrame(columns), lost)


def _clear_sky(times: pd.DatetimeIndex) -> Series:
    """In W/m², in the plane of the array."""
    import pvlib

    sun = pvlib.solarposition.ephemeris(times, LATITUDE, LONGITUDE)
    sky = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    plane = pvlib.irradiance.get_total_irradiance(
        TILT, 180, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    return plane["poa_global"].fillna(0).to_numpy()


def _clouds(random: np.random.Generator, days: int) -> Series:
    """The share of the clear sky's light that gets through."""
    cover = np.repeat(random.choice([0, 0, 0, 0.25, 0.45, 0.7], days), PER_DAY)
    return np.clip(
        1 - cover + 0.9 * cover * (1 - cover) * _drift(random, len(cover), 4), 0.08, 1.05
    )


def _drift(random: np.random.Generator, count: int, memory: float) -> Series:
    """Noise of unit size that remembers about this many samples."""
    kept = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count))
