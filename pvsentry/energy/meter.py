"""Keeps what the account needs of a run: each unit's power, weather and reference."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pvsentry.alarms.records import Place
from pvsentry.models.performance.intervals import Series, durations, peak_of
from pvsentry.schemas.channels import CURRENTS, VOLTAGES, WEATHER
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Layout, Samples
from pvsentry.schemas.site import Comparison
from pvsentry.streams.runtime.stage import Emission

SHORTEST_STEP = 30.0
"""Faster samples are kept as a mean for each frame."""
KEPT = ("p_ac", "p_dc", "i_pv", "v_pv", "limited", "energy", *WEATHER)
ABSURD, REVERSED = 4.0, -0.1
"""Shares of the peak, beyond which a power is junk or has the wrong sign."""
FAR_APART = 2 * 365 * 86400
_JOINED_EVERY = 64


class Rows:
    """A table with a column for each time, which grows a few columns at a time."""

    def __init__(self) -> None:
        self._joined: list[Series] = []
        self._recent: list[Series] = []

    def add(self, columns: Series) -> None:
        self._recent.append(columns)
        if len(self._recent) >= _JOINED_EVERY:  # Small arrays cost more than what they hold.
            self._joined.append(np.hstack(self._recent))
            self._recent.clear()

    def table(self) -> Series | None:
        return np.hstack(parts) if (parts := self._joined + self._recent) else None


class UnitMeter:
    def __init__(self) -> None:
        self.fast_energy: float | None = None
        """The Wh of a fast stream, of which no series is kept."""
        self._samples: dict[tuple[str, ...], Rows] = defaultdict(Rows)
        self._comparisons = Rows()

    def take_samples(self, layout: Layout, samples: Samples) -> None:
        if not len(samples.times):
            return
        given = dict(zip(layout.channels, samples.values, strict=True))
        if layout.fast:
            if (power := _fast_power(given)) is not None:
                joules = abs(float(np.nansum(power))) * layout.step
                self.fast_energy = (self.fast_energy or 0) + joules / 3600
            return
        names = tuple(name for name in KEPT if name in given)
        times = samples.times / NS
        columns = np.array([times, np.full(len(times), np.nan), *(given[name] for name in names)])
        if layout.step < SHORTEST_STEP:
            known = np.isfinite(columns).sum(axis=1, keepdims=True)
            columns = np.nansum(columns, axis=1, keepdims=True) / np.where(known, known, np.nan)
            columns[:2, 0] = times[0], len(times) * layout.step
        self._samples[names].add(columns)

    def take_comparison(self, found: Comparison) -> None:
        if len(found.times):
            rows = found.times / NS, found.seconds, found.actual, found.expected, found.healthy
            self._comparisons.add(np.array(rows, float))

    def samples(self) -> dict[str, Series]:
        """Each channel, with the `time`, and the `power` or else the `current`.

        A mean of faster samples has the `seconds` that it stands for. Other rows have NaN.
        """
        parts = [
            dict(zip(("time", "seconds", *names), table, strict=True))
            for names, rows in self._samples.items()
            if (table := rows.table()) is not None
        ]
        if not parts:
            return {}
        times = np.concatenate([part["time"] for part in parts])
        order = np.argsort(times, kind="stable")
        order = order[_dated_right(times[order])]
        found = {
            name: np.concatenate([p.get(name, np.nan * p["time"]) for p in parts])[order]
            for name in {name for part in parts for name in part}
        }
        name, output = _output(found)
        return found | {name: _plausible(output)}

    def comparisons(self) -> dict[str, Series]:
        """Of an interval that was given twice, the later stands."""
        if (table := self._comparisons.table()) is None:
            return {}
        step = float(np.median(table[1]))
        last = np.unique(table[0, ::-1] // step, return_index=True)[1]
        names = ("time", "seconds", "actual", "expected", "healthy")
        return dict(zip(names, table[:, ::-1][:, last], strict=True))


class Meters:
    """Give `observe` to a `Monitor`."""

    def __init__(self) -> None:
        self.units: dict[Place, UnitMeter] = defaultdict(UnitMeter)

    def observe(self, emissions: Iterable[Emission]) -> None:
        for _, tick, event in emissions:
            if type(event) is Samples and tick.layout:
                self.units[tick.site, tick.unit].take_samples(tick.layout, event)
            elif type(event) is Comparison:
                self.units[tick.site, tick.unit].take_comparison(event)


def logged(samples: dict[str, Series], name: str) -> tuple[Series, Series, Series]:
    """The times of a channel's values, the seconds that each stands for, and the values.

    Channels may have rows of their own, so each has its own rate.
    """
    values = samples.get(name, np.nan * samples["time"])
    known = np.isfinite(values)
    times, seconds = samples["time"][known], samples["seconds"][known]
    return times, np.where(np.isnan(seconds), durations(times), seconds), values[known]


def _dated_right(times: Series) -> NDArray[np.intp]:
    """The places of all but a few rows that stand years apart, as from a clock that was not set."""
    stretches = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > FAR_APART) + 1)
    most = max(map(len, stretches))
    return np.concatenate([rows for rows in stretches if len(rows) >= most / 100])


def _fast_power(given: dict[str, Series]) -> Series | None:
    if "p_ac" in given:
        return given["p_ac"]
    if "i_pv" in given and "v_pv" in given:
        return given["i_pv"] * given["v_pv"]
    if given.keys() >= {*CURRENTS, *VOLTAGES}:
        return np.sum([given[i] * given[v] for i, v in zip(CURRENTS, VOLTAGES, strict=True)], 0)
    return given.get("p_dc")


def _output(found: dict[str, Series]) -> tuple[str, Series]:
    """What was delivered is the AC power, or else the nearest to it that was logged."""
    absent = np.nan * found["time"]
    current, voltage = found.get("i_pv", absent), found.get("v_pv", absent)
    powers = [found.get("p_ac", absent), found.get("p_dc", absent), current * voltage]
    most = max(np.isfinite(power).sum() for power in powers)
    if most:
        return "power", next(power for power in powers if np.isfinite(power).sum() > most / 2)
    if "energy" in found and not np.isfinite(current).any():
        rise, waited = np.diff(found["energy"], append=np.nan), np.diff(found["time"], append=0)
        whole = (rise >= 0) & (waited > 0) & (waited <= durations(found["time"]))
        return "power", np.where(whole, 3600 * rise / np.maximum(waited, 1e-9), np.nan)
    return "current", current


def _plausible(output: Series) -> Series:
    if peak_of(-output) > 10 * peak_of(output) > 0 or _only_delivers_negative(output):
        output = -output
    peak = peak_of(output)
    wrong = (output > ABSURD * peak) | (output < REVERSED * peak)
    return np.where(wrong & (peak > 0), np.nan, output)


def _only_delivers_negative(output: Series) -> bool:
    """As a meter does that counts consumption. A dead unit's own use is steady instead."""
    taken = -output[output < 0]
    if (output > 0).any() or not len(taken):
        return False
    return peak_of(taken) > 10 * float(np.quantile(taken, 0.05))
