"""Yields and the performance ratio, after IEC 61724-1."""

import numpy as np

from pvsentry.models.performance.intervals import Series

STANDARD_IRRADIANCE, STANDARD_TEMPERATURE = 1000.0, 25.0
HEATING = 1 / (25.0 + 6.84)
"""K for each W/m²: Faiman's model with its usual coefficients, in a wind of 1 m/s."""


def module_temperature(module: Series, air: Series, irradiance: Series) -> Series:
    """In °C: as measured, or else from the air's."""
    return np.where(np.isfinite(module), module, air + HEATING * irradiance)


def suns(irradiance: Series) -> Series:
    """The share of its nameplate that an array with no losses gives at 25 °C."""
    return np.maximum(irradiance, 0) / STANDARD_IRRADIANCE


def warm_suns(irradiance: Series, temperature: Series, coefficient: float) -> Series:
    """The same at the modules' temperature. The corrected performance ratio divides by this."""
    return suns(irradiance) * (1 + coefficient * (temperature - STANDARD_TEMPERATURE))
