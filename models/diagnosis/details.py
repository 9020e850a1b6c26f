"""Which switch, and which sensor."""

import numpy as np

from pvsentry.models.diagnosis.features import OFFSETS, PEAKS, Measures
from pvsentry.models.diagnosis.window import Window
from pvsentry.models.signal.windows import count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.kinds import Kind
from pvsentry.schemas.signals import ROW, SIGNALS

HALF_WAVE = 0.45
"""A half wave's mean is 2/π of its fundamental. From this share on, a phase is taken for one."""
LOPSIDED = 0.08
DEAD = 0.15
"""A phase with less than this share of the strongest one's current carries none."""


def describe(kind: Kind, window: Window, measures: Measures) -> str:
    """Words for the switch, the sensor or the grid's event; empty if the window cannot tell."""
    if kind == "sensor_fault" and measures["stuck_row"] >= 0:
        return f"the reading of {SIGNALS[int(measures['stuck_row'])]} is stuck"
    was = window.before.mean(axis=1)
    now = window.settled[:, -count(0.2, window.step) :].mean(axis=1)
    if kind == "grid_anomaly":
        return _grid(was, now)
    offsets, waveforms = (now - was)[OFFSETS], np.isfinite(now[PEAKS])
    if kind == "inverter_switch" and waveforms.all() and measures["i_mag_left"] == 0:
        # A PV inverter delivers power, so a negative power means sensors that face inward.
        return _switches(open_switches(-offsets if was[ROW["p_ac"]] < 0 else offsets, now[PEAKS]))
    if kind == "sensor_fault" and waveforms.all():
        return _sensor(now[PEAKS] / was[PEAKS], now[PEAKS], now[ROW["i_zero"]], now[OFFSETS])
    if kind == "sensor_fault" and measures["current_sum"] > 0.05:
        return "the three phase currents no longer sum to zero"
    return ""


def open_switches(offsets: Floats, peaks: Floats) -> list[tuple[str, str]]:
    """The leg and side of each switch that fails to conduct, with currents counted outward.

    An open upper switch takes the positive half waves from its phase, and a lower the negative.
    """
    dead = peaks < DEAD * peaks.max()
    shares = np.where(dead, 0, offsets / np.maximum(peaks, 1e-12))
    halved = np.flatnonzero(np.abs(shares) > HALF_WAVE).tolist()
    if len(halved) == 3:  # Two open switches on one side leave the third phase only their return.
        halved = [leg for leg in halved if shares[leg] * np.sign(shares).sum() > 0]
    if not halved and not dead.any() and np.abs(shares).max() > LOPSIDED:
        halved = [int(np.abs(shares).argmax())]
    if dead.any():  # The other two carry one current, so either could be the one that is halved.
        halved = []
    found = [("abc"[leg], "upper" if shares[leg] < 0 else "lower") for leg in halved]
    return found + [
        ("abc"[leg], side) for leg in np.flatnonzero(dead) for side in ("upper", "lower")
    ]


def _switches(found: list[tuple[str, str]]) -> str:
    if len(found) == 2 and found[0][0] == found[1][0]:
        return f"both switches of leg {found[0][0]} are open"
    names = " and ".join(f"the {side} switch of leg {leg}" for leg, side in found)
    return f"{names} {'is' if len(found) == 1 else 'are'} open" if found else ""


def _sensor(growth: Floats, peaks: Floats, zero: float, offsets: Floats) -> str:
    """The controller balances what it reads, which leaves the error in the currents' mean."""
    if not peaks.max() > 0:
        return ""
    if growth.min() < DEAD * np.median(growth):
        return f"the current sensor of phase {'abc'[growth.argmin()]} is stuck"
    away = growth - np.median(growth)
    phase = int(np.abs(away).argmax())
    if zero < 0.015 * peaks.max() or abs(offsets.mean()) > zero or abs(away[phase]) < 0.02:
        return ""
    side = "high" if away[phase] > 0 else "low"
    return f"the current sensor of phase {'abc'[phase]} reads too {side}"


def _grid(was: Floats, now: Floats) -> str:
    if now[ROW["v_mag"]] > 1.08 * was[ROW["v_mag"]] > 0:
        return f"swell to {100 * now[ROW['v_mag']] / was[ROW['v_mag']]:.0f} %"
    steady = now[ROW["v_mag"]] > 0.5 * was[ROW["v_mag"]]
    if steady and abs(now[ROW["v_freq"]] - was[ROW["v_freq"]]) > 0.25:
        return f"frequency at {now[ROW['v_freq']]:.1f} Hz"
    return ""
