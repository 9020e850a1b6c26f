"""Columns that name no unit of measure, and whose values do not look like the usual one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.columns import Column
from pvsentry.streams.readers.measures import parse_measure
from pvsentry.streams.readers.table import Notify, Table, quote

_ENOUGH_ROWS = 10


def settle_measures(
    table: Table,
    unit: dict[str, Column],
    head: Callable[[Column], NDArray[np.float64]],
    notify: Notify,
) -> dict[str, Column]:
    """The unit's columns, with the units of measure that the head of the table proves."""

    def unstated(*channels: str) -> list[Column]:
        return [unit[c] for c in channels if c in unit and unit[c].measure is None]

    def doubt(column: Column, reason: str, likely: str, usual: str) -> str:
        return (
            f"{table.source}: {quote(table.title(column.index))} names no unit, and {reason}. "
            f"--measure {column.channel}={likely} or --measure {column.channel}={usual} settles it."
        )

    for column in unstated("t_module", "t_ambient"):
        values = head(column)
        values = values[np.isfinite(values)]
        if len(np.unique(values)) >= _ENOUGH_ROWS:
            low, high = np.quantile(values, [0.1, 0.9])
            if low > 220 and high < 370:
                raise InputError(doubt(column, "is too hot for °C", "K", "C"))
            if (95 if column.channel == "t_module" else 55) < high < 200:
                notify(doubt(column, "is read as °C, though it is hot for that", "F", "C"))

    if "i_pv" not in unit or "v_pv" not in unit:
        return unit
    current, voltage = head(unit["i_pv"]), head(unit["v_pv"])
    working = (current > 0.5) & (current < 1e6) & (voltage > 10) & (voltage < 1e4)
    for column in unstated("p_dc", "p_ac", "irradiance"):
        values = head(column)
        rows = working & (values > 0) & (values < 1e12)
        if rows.sum() < _ENOUGH_ROWS:
            continue
        if column.channel == "irradiance":
            if values[rows].max() < 2 and len(np.unique(values[rows])) >= _ENOUGH_ROWS:
                notify(doubt(column, "is read as W/m², though it is low for that", "kW/m2", "W/m2"))
        elif 5e-4 < np.median(values[rows] / (current[rows] * voltage[rows])) < 2e-2:
            # Under 100, the current cannot be the one that is out: it would be below 0.1 A.
            if unit["i_pv"].measure is None and np.median(current[rows]) > 100:
                raise InputError(
                    f"{table.source}: the power is about a thousandth of voltage times current, "
                    f"so a unit is ambiguous. Give --measure {column.channel}=kW or "
                    "--measure i_pv=mA."
                )
            if np.median(values[rows] / (current[rows] * voltage[rows])) < 1.2e-3:
                notify(doubt(column, "is read as kW, to match voltage times current", "kW", "W"))
                unit = {**unit, column.channel: replace(column, measure=parse_measure("kW"))}
            else:
                notify(doubt(column, "is read as W, though it is low for that", "kW", "W"))
    return unit
