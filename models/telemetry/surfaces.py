"""The voltage at the maximum power point, from current and temperature (Al-Rifai et al.).

Currents are shares of the rated current, and temperatures are in °C.
"""

from math import log

import numpy as np

from pvsentry.models.telemetry.robust import robust_fit, spread
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.telemetry import Surface, VoltageModel

LEAST_CURRENT = 0.01
LOW, HIGH = 0.1, 0.4
"""The currents at which the surfaces meet."""
LEAST_SAMPLES = 20
BANDS = 16
"""Bands of current up to the rated one, even in its square root."""

_LAW = np.array([0.0, 0.04, -0.05, -0.004])
"""Crystalline silicon, roughly."""
_LAW_LEEWAY = np.array([1e3, 0.01, 0.01, 0.0001])
_FIELD_LEEWAY, _FINE_LEEWAY = 0.002, 0.1


def zone_of(current: float) -> int:
    """Which of the three surfaces serves a current, given as a share of the rated one.

    >>> zone_of(0.05), zone_of(0.2), zone_of(0.9)
    (0, 1, 2)
    """
    return 2 if current >= HIGH else 1 if current >= LOW else 0


def band_of(current: float) -> int:
    """The index in `VoltageModel.seen` of a current, given as a share of the rated one."""
    return int(BANDS * current**0.5)


def scaled(value: float, span: tuple[float, float]) -> float:
    """From -1 to 1 over the span, and level beyond it, where a polynomial cannot be trusted."""
    low, high = span
    return -1.0 if value <= low else 1.0 if value >= high else 2 * (value - low) / (high - low) - 1


def mpp_voltage(model: VoltageModel, current: float, temperature: float) -> float:
    """The voltage at the maximum power point in V, at a share of the rated current and in °C.

    It is the diode's law, plus the zone's seven terms (Al-Rifai et al., eq. 4).
    """
    level, by_light, by_current, by_heat = model.law
    share = level + by_light * log(current) + by_current * current + by_heat * (temperature - 25)
    if surface := model.surfaces[zone_of(current)]:
        i, t = scaled(current, surface.currents), scaled(temperature, surface.temperatures)
        a0, a1, a2, a3, b0, b1, b2 = surface.terms
        share += a0 + i * (a1 + i * (a2 + i * a3)) + t * (b0 + i * (b1 + i * b2))
    return model.volts * max(share, 0.1)


def limit_at(surface: Surface, temperature: float) -> float:
    """The residual's limit as a share of the voltage, at a temperature in °C (Al-Rifai, eq. 8)."""
    t = scaled(temperature, surface.temperatures)
    return surface.limit[0] + t * (surface.limit[1] + t * surface.limit[2])


def was_seen(model: VoltageModel, current: float, temperature: float) -> bool:
    """Whether the baseline held this temperature, within 0.5 K, at about this current."""
    band = band_of(current)
    span = model.seen[band] if band < len(model.seen) else None
    return span is not None and span[0] - 0.5 <= temperature <= span[1] + 0.5


def fit_surfaces(current: Floats, temperature: Floats, voltage: Floats, fine: bool) -> VoltageModel:
    """A model with no limits or delay yet. `fine` data is clean enough to shape it freely."""
    lit = current >= LOW
    volts = float(np.median(voltage[lit]))
    target = voltage / volts
    design = np.column_stack((np.ones(len(current)), np.log(current), current, temperature - 25))
    law = robust_fit(design[lit], target[lit], _LAW, _LAW_LEEWAY)
    rest = target - design @ law
    zones = np.digitize(current, (LOW, HIGH))
    very_low, low, high = (
        _fit_zone(current[rows], temperature[rows], rest[rows], fine)
        for rows in (zones == zone for zone in range(3))
    )
    bands = (BANDS * np.sqrt(current)).astype(int)
    seen = (temperature[bands == band] for band in range(BANDS + 1))
    return VoltageModel(
        volts=volts,
        law=law.tolist(),
        surfaces=(very_low, low, high),
        seen=tuple((t.min(), t.max()) if len(t) >= 5 else None for t in seen),
        heating=None,
        delay=0.0,
    )


def _fit_zone(current: Floats, temperature: Floats, rest: Floats, fine: bool) -> Surface | None:
    if len(current) < LEAST_SAMPLES:
        return None
    edges = (0, 1) if fine else (0.02, 0.98)
    currents, temperatures = (tuple(np.quantile(v, edges).tolist()) for v in (current, temperature))
    i = np.array([scaled(value, currents) for value in current.tolist()])
    t = np.array([scaled(value, temperatures) for value in temperature.tolist()])
    design = np.column_stack((i**0, i, i**2, i**3, t, i * t, i**2 * t))
    leeway = np.array([1.0] + [_FINE_LEEWAY if fine else _FIELD_LEEWAY] * 6)
    terms = robust_fit(design, rest, np.zeros(7), leeway)
    return Surface(
        currents=currents,
        temperatures=temperatures,
        terms=terms.tolist(),
        noise=spread(rest - design @ terms),
        limit=(0.0, 0.0, 0.0),
    )
