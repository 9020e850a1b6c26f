"""Checks an array's DC values against the AC power that is made of them."""

from dataclasses import dataclass
from math import nan

from pvsentry.models.telemetry.watch import HOUR
from pvsentry.schemas.event import State

LEAST_EFFICIENCY, MOST_EFFICIENCY = 0.75, 1.1
IMPOSSIBLE = 1.5
"""So many times the DC power is more than rows that are a little apart in time can explain."""
LEAST_POWER = 50.0
LEARNS_IN = 10 * HOUR


@dataclass
class Balance(State):
    """The AC power stands in for DC values that are missing or that cannot be true.

    It does so only where it has matched them. It does not match where it is the total of several
    inputs, or where a battery takes a share.
    """

    seconds: float = 0.0
    """For how long both have been seen to produce."""
    agreement: float = 1.0
    efficiency: float = 0.96
    last: float = 0.0
    peak: float = 0.0
    doubted: bool = False

    def take(
        self,
        seconds: list[float],
        dc: tuple[list[float], list[float], list[float]],
        ac: list[float],
        irradiance: list[float],
    ) -> list[int]:
        """Changes `dc`: current, voltage and power. Gives the rows that were contradicted."""
        current, voltage, power = dc
        contradicted = []
        for index, delivered in enumerate(ac):
            made, matches = power[index], self.agreement > 0.8
            if delivered > self.peak:
                self.peak = max(self.peak, min(delivered, self.last))
            if delivered > max(0.1 * self.peak, LEAST_POWER) and not irradiance[index] < 50:
                exceeds = delivered > IMPOSSIBLE * made
                proven = self.seconds > 2 * HOUR or made < 0.02 * delivered
                if exceeds and matches and proven:
                    if delivered != self.last:  # Or it may be the AC power that is stuck.
                        self.doubted = True
                        contradicted.append(index)
                elif made > 0:
                    self._learn(seconds[index], delivered / made)
                self.last = delivered
            if self.doubted:
                current[index] = voltage[index] = made = nan
            if made != made and matches:
                power[index] = delivered / self.efficiency
        return contradicted

    def _learn(self, seconds: float, ratio: float) -> None:
        self.seconds, self.doubted = self.seconds + seconds, False
        pace = seconds / min(self.seconds, max(LEARNS_IN, seconds))
        agrees = LEAST_EFFICIENCY < ratio < MOST_EFFICIENCY
        self.agreement += pace * (agrees - self.agreement)
        if agrees:
            self.efficiency += pace * (ratio - self.efficiency)
