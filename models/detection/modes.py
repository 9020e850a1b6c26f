"""Tells MPPT from IPPT, for a stream that does not say which it is in."""

from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.model import Mode
from pvsentry.schemas.signals import ROW

APART = 0.05
"""A limited array works at a voltage at least this much above that of its maximum power."""


def infer_mode(mode: Mode, was: Floats, now: Floats) -> Mode:
    """The mode at the levels `now`, given that at the levels `was`.

    Limiting raises the array's voltage and lowers its current. A cloud lowers both.
    """
    voltage, current = ROW["v_pv"], ROW["i_pv"]
    if abs(now[voltage]) > (1 + APART) * abs(was[voltage]) and abs(now[current]) < abs(
        was[current]
    ):
        return "ippt"
    if abs(now[voltage]) < (1 - APART) * abs(was[voltage]):
        return "mppt"
    return mode
