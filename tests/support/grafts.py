"""Faults written by their physics onto the rig's healthy MPPT recording, whose tracker hunts.

No fault in that mode is at hand, so these are made up. Only their noise is real.
"""

import numpy as np

from support.runs import gpvs, onset

LINK_OHMS = 19
"""The volts by which the rig's link follows an ampere of AC current, from its two modes."""


def _share(table, at, seconds):
    return 1 - np.exp(-np.maximum(table.Time - at, 0) / seconds)


def lost_strings(table, at, share):
    lost = 1.18 * share * table.Iabc * _share(table, at + 0.01, 0.02)  # The standing loss stays.
    table[["ia", "ib", "ic"]] = table[["ia", "ib", "ic"]].mul(1 - lost / table.Iabc, axis=0)
    table["Ipv"] *= 1 - share * _share(table, at, 0.01)
    table["Vdc"] -= LINK_OHMS * lost
    table["Iabc"] -= lost


def shifted_link(table, at, volts):
    table["Vdc"] += volts * _share(table, at, 0.05)


def hunting(table, at, volts):
    swing = volts * np.sin(2 * np.pi * 3 * (table.Time - at)) * (table.Time >= at)
    table["Ipv"] *= 1 - swing / table.Vpv
    table["Vpv"] += swing


def stuck_sensor(table, at, reading):
    after = table.Time >= at
    table.loc[after, "ib"] = reading + np.random.default_rng(0).normal(0, 0.004, after.sum())
    table["Iabc"] *= 1 - _share(table, at, 0.02) / 3


def open_switch(table, at, side):
    lost = (side * table.ia).clip(lower=0) * side * (table.Time >= at)
    table["ia"] -= lost
    table[["ib", "ic"]] = table[["ib", "ic"]].add(lost / 2, axis=0)
    table["Vdc"] += 12 * abs(lost) - 12 * abs(lost).rolling(2, min_periods=1).mean()


def as_in(table, at, name):
    """From `at` on, the signals are those after the onset of a recording in the other mode."""
    other = gpvs(name)
    after, rows = other[other.Time >= onset(name)].iloc[:, 1:], table.index[table.Time >= at]
    table.loc[rows[: len(after)], after.columns] = after.to_numpy()[: len(rows)]
    table.loc[rows[len(after) :], "Time"] = np.inf  # The other has ended, so these are cut off.


def open_switch_then_trip(table, at, seconds):
    open_switch(table, at, 1)
    as_in(table, at + seconds, "F3L")


GRAFTS = {
    "15 % of the strings open": (lost_strings, 0.15, "open_circuit", "array"),
    "40 % of the strings open": (lost_strings, 0.4, "open_circuit", "array"),
    "the array cut off": (as_in, "F5L", "open_circuit", "array"),
    "a trip": (as_in, "F3L", "grid_anomaly", "grid"),
    "an upper switch open": (open_switch, 1, "inverter_switch", "inverter"),
    "a lower switch open": (open_switch, -1, "inverter_switch", "inverter"),
    "an open switch, then a trip": (open_switch_then_trip, 0.4, "inverter_switch", "inverter"),
    "a sensor stuck": (stuck_sensor, -0.34, "sensor_fault", "sensor"),
    "a sensor dead": (stuck_sensor, 0.0, "sensor_fault", "sensor"),
    "the link 1.3 V higher": (shifted_link, 1.3, None, "controller"),
    "the link 1.3 V lower": (shifted_link, -1.3, None, "controller"),
    "the link 3 V higher": (shifted_link, 3, None, "controller"),
    "a hunting boost loop": (hunting, 5, None, "controller"),
}
"""How each is made, and its kind and component. A kind of None may be any."""


def grafted(name, at):
    table, (graft, size, *_) = gpvs("F0M"), GRAFTS[name]
    graft(table, at, size)
    return table[table.Time < at + 3]
