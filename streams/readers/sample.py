"""The first days of each unit in a recording, from which its values are understood."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.streams.readers.columns import Column
from pvsentry.streams.readers.dates import DAY
from pvsentry.streams.readers.headings import OUTPUTS
from pvsentry.streams.readers.layout import inverter_of
from pvsentry.streams.readers.owners import Owner
from pvsentry.streams.readers.rows import Run, TableRows
from pvsentry.streams.readers.table import HEAD_ROWS

Values = dict[str, NDArray[np.float64]]

_ENOUGH = 5 * DAY
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class UnitSample:
    owner: Owner
    name: str
    """The unit's name in the table's layout."""
    inverter: str | None
    """The layout's name for the inverter, if the unit is one of its inputs."""
    columns: dict[str, Column]
    titles: dict[str, str]
    times: NDArray[np.int64]
    values: Values

    def unstated(self, channel: str) -> bool:
        return channel in self.columns and self.columns[channel].measure is None

    @cached_property
    def step(self) -> float:
        """Seconds between rows, or 0 if there are too few to tell."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) / NS if steps.any() else 0.0


def take_sample(parts: Sequence[TableRows]) -> list[UnitSample]:
    """It is cut at set numbers of rows, so it does not depend on how a file is read in pieces."""
    taken: list[tuple[TableRows, Run]] = []
    for part in parts:
        rows = HEAD_ROWS
        while True:
            runs = [(part, run) for run in part.preview(rows)]
            done = not part.slow or _suffices(taken + runs)
            if done or sum(len(run.rows) for _, run in runs) < rows / 2:
                break
            rows *= 4
        taken += runs
        if done:
            break
    by_unit = defaultdict(list)
    for part, run in taken:
        for name, columns in part.layout.items():
            by_unit[run.owner, name, tuple(columns)].append((part, run))
    return [_joined(owner, name, runs) for (owner, name, _), runs in by_unit.items()]


def _suffices(runs: list[tuple[TableRows, Run]]) -> bool:
    if sum(len(run.rows) * len(run.values) for _, run in runs) > _MOST_CELLS:
        return True
    # Days on which nothing happens, as before a plant starts, show nothing.
    days: set[int] = set()
    for _, run in runs:
        outputs = [v for c, v in run.values.items() if c.channel in OUTPUTS] or run.values.values()
        active = np.any([values > 0 for values in outputs], axis=0)
        days.update(np.unique(run.stamps.times[active] // DAY).tolist())
    return len(days) * DAY >= _ENOUGH


def _joined(owner: Owner, name: str, runs: list[tuple[TableRows, Run]]) -> UnitSample:
    first = runs[0][0]
    times = np.concatenate([run.stamps.times for _, run in runs])
    order = np.argsort(times, kind="stable")
    columns = first.layout[name]
    values = {}
    for channel in columns:
        own = np.concatenate([run.values[part.layout[name][channel]] for part, run in runs])[order]
        values[channel] = np.where(np.abs(own) < 1e15, own, np.nan)
    titles = {channel: first.table.title(column.index) for channel, column in columns.items()}
    inverter = inverter_of(first.layout, name)
    return UnitSample(owner, name, inverter, columns, titles, times[order], values)


def peak(values: NDArray[np.float64]) -> float:
    """The highest level of a column, past a few junk values. 0 if nothing is above that."""
    values = values[values > 0]
    return float(np.quantile(values, 0.99, method="lower")) if len(values) else 0.0
