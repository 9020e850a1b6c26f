"""Where the sun is, and the light that it gives a tilted array. The models are pvlib's."""

from typing import NamedTuple

import numpy as np

from pvsentry.models.site.tables import DAY
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.settings import PlantSettings

YEAR = 365.2422
LOWEST_SUN = 85.0
"""A zenith in degrees. Beyond it the beam cannot be told from the horizontal irradiance."""


class Plane(NamedTuple):
    """An array's place and orientation, in degrees. The azimuth runs clockwise from north."""

    latitude: float
    longitude: float
    tilt: float
    azimuth: float

    @classmethod
    def of(cls, plant: PlantSettings) -> "Plane | None":
        latitude, longitude = plant.latitude, plant.longitude
        if latitude is None or longitude is None:
            return None
        tilt = min(0.75 * abs(latitude), 35.0) if plant.tilt is None else plant.tilt
        towards_equator = 180.0 if latitude >= 0 else 0.0
        azimuth = towards_equator if plant.azimuth is None else plant.azimuth
        return cls(latitude, longitude, tilt, azimuth)


def day_of_year(times: Floats) -> Floats:
    """From 1, for seconds since 1970."""
    return times / DAY % YEAR + 1


def solar_position(plane: Plane, times: Floats) -> tuple[Floats, Floats]:
    """The zenith and the azimuth in degrees, for seconds since 1970 (Spencer, 1971)."""
    from pvlib import solarposition

    day, latitude = day_of_year(times), np.radians(plane.latitude)
    declination = solarposition.declination_spencer71(day)
    minutes = solarposition.equation_of_time_spencer71(day)
    degrees = times % DAY / DAY * 360 + plane.longitude + minutes / 4
    hour_angle = np.radians(degrees % 360 - 180)
    zenith = solarposition.solar_zenith_analytical(latitude, hour_angle, declination)
    azimuth = solarposition.solar_azimuth_analytical(latitude, hour_angle, declination, zenith)
    return np.degrees(zenith), np.degrees(azimuth)


def plane_irradiance(plane: Plane, times: Floats, ghi: Floats) -> Floats:
    """In W/m², from the horizontal irradiance: Erbs' diffuse share, and an even sky."""
    return _transpose(plane, times, ghi, *solar_position(plane, times))


def clear_sky_share(plane: Plane, times: Floats) -> Floats:
    """A clear sky's light as a share of 1000 W/m² (simplified Solis, Ineichen 2008).

    It is the lesser of the plane's and the horizontal's, as the orientation may be a guess.
    """
    from pvlib import clearsky

    zenith, azimuth = solar_position(plane, times)
    with np.errstate(all="ignore"):
        ghi = np.nan_to_num(clearsky.simplified_solis(np.maximum(90 - zenith, 0))["ghi"])
    return np.minimum(_transpose(plane, times, ghi, zenith, azimuth), 1.3 * ghi) / 1000


def _transpose(plane: Plane, times: Floats, ghi: Floats, zenith: Floats, azimuth: Floats) -> Floats:
    from pvlib import irradiance

    parts = irradiance.erbs(np.maximum(ghi, 0), zenith, day_of_year(times), max_zenith=LOWEST_SUN)
    total = irradiance.get_total_irradiance(
        plane.tilt, plane.azimuth, zenith, azimuth, parts["dni"], ghi, parts["dhi"]
    )
    return np.asarray(total["poa_global"])
