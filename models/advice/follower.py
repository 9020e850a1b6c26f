"""The inverter's side of the advice: it evaluates the control law on its own measurements."""

import math
from collections import deque

import numpy as np

from pvsentry.models.advice import control
from pvsentry.models.advice.levels import Level
from pvsentry.schemas.advice import Advice, SetPoints
from pvsentry.schemas.arrays import Floats

PERIOD = 0.005
"""Seconds between evaluations."""


class Follower:
    """Measures over the last half cycle, in which the ripple of a single phase cancels."""

    def __init__(self, unit: control.ControlUnit, frequency: float, rate: float) -> None:
        self._unit, self._steering = unit, False
        angles = 2 * np.pi * frequency / rate * np.arange(round(rate / frequency / 2))
        cos, sin = np.linalg.pinv(np.column_stack((np.cos(angles), np.sin(angles))))
        self._to_phasor = cos - 1j * sin
        self._levels: deque[Level] = deque(maxlen=round(control.RATE_SPAN / PERIOD) + 1)

    def step(self, advice: Advice | None, readings: Floats) -> SetPoints | None:
        """The set-points for the next PERIOD, or None to leave it to the unit's own controller.

        The rows of `readings` are i_pv, v_pv, v_dc, each phase's current, then each one's voltage.
        """
        if advice is None or (law := advice.law) is None:
            self._steering = False
            self._levels.clear()
            return advice.set_points if advice else None
        before, now = Level(*law.before, math.nan, math.nan), self.measure(readings)
        self._levels.append(now)
        self._steering = control.must_steer(before, now, law.component, self._steering)
        if not self._steering:
            return None
        return control.set_points(
            self._unit, before, self._levels[0], now, law.limit, law.component, law.voltage_support
        )

    def measure(self, readings: Floats) -> Level:
        recent = readings[:, -len(self._to_phasor) :]
        i_pv, v_pv, v_dc = recent[:3].mean(axis=1).tolist()
        phasors = (recent[3:] @ self._to_phasor).reshape(2, -1)
        power = complex(np.vdot(*phasors)) / 2
        phases = phasors.shape[1]
        positive = phasors @ np.exp(2j * np.pi / 3 * np.arange(phases)) / phases
        current, voltage = np.abs(positive).tolist()
        return Level(
            abs(i_pv * v_pv), power.real, power.imag, v_dc, current, voltage, math.nan, math.nan
        )
