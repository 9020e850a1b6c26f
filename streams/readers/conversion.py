"""Brings a unit's values from what the file logs to what the channels mean."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.channels import UNITS, WEATHER
from pvsentry.streams.readers.columns import Column
from pvsentry.streams.readers.doubts import Measures
from pvsentry.streams.readers.energy import PowerFromEnergy, is_counter, rows_to_average
from pvsentry.streams.readers.holding import Holder, logs_changes
from pvsentry.streams.readers.owners import Owner
from pvsentry.streams.readers.power_limit import PowerLimit
from pvsentry.streams.readers.sample import UnitSample, Values
from pvsentry.streams.readers.table import Notify, quote


class Conversions:
    """What a recording's sample shows about all its units."""

    def __init__(
        self, source: str, sample: Sequence[UnitSample], measures: Measures, notify: Notify
    ) -> None:
        self.source, self.measures, self.notify = source, measures, notify
        self._own = {(unit.owner, unit.name): unit for unit in sample}
        self._like = {unit.name: unit for unit in reversed(sample)}
        self.counters = {
            name: is_counter(u.values["energy"] for u in sample if u.name == name)
            for name, unit in self._like.items()
            if "energy" in unit.values
        }
        self.step = next((unit.step for unit in sample if unit.step), 0.0)
        self.holds = logs_changes(values for unit in sample for values in unit.values.values())
        if self.holds:
            notify(f"{source} logs values only when they change, so each holds until the next.")
        self.stations = _weather_stations(sample)

    def sample_of(self, owner: Owner, name: str) -> UnitSample | None:
        """A unit that begins later is taken to be like the others in its columns."""
        return self._own.get((owner, name)) or self._like.get(name)


class Converter:
    """One unit's. Call it with the unit's rows in order."""

    def __init__(
        self, shared: Conversions, owner: Owner, name: str, columns: dict[str, Column], title: str
    ) -> None:
        """`title` is that of the column of energy, if there is one."""
        measures, sample = shared.measures, shared.sample_of(owner, name)
        self.kilo = {c for c in columns if measures.kilo.get(c) and columns[c].measure is None}
        wanted = {c for c in columns if (name, c) not in measures.left_out}
        if shared.stations:
            wanted = {c for c in wanted if (c in WEATHER) == (owner in shared.stations)} or wanted
        self._holders = {c: Holder(c == "limited") for c in wanted} if shared.holds else {}
        self._power = self._limit = None
        known = (
            {c: v * measures.factor(sample, c) for c, v in sample.values.items()} if sample else {}
        )
        if "energy" in wanted:
            counter = shared.counters.get(name, True)
            if "p_ac" not in wanted:
                window = rows_to_average(known["energy"]) if counter and "energy" in known else 1
                step = sample.step if sample and sample.step else shared.step
                self._power = PowerFromEnergy(step, counter, window)
                if sample and "energy" in known:
                    again = PowerFromEnergy(step, counter, window)
                    known["p_ac"] = again.convert(sample.times, known["energy"])
                wanted.add("p_ac")
                shared.notify(_energy_notice(shared.source, title, counter, window))
            if not counter:
                wanted.remove("energy")
        if "limited" in wanted:
            self._limit = PowerLimit.of(columns["limited"], known, "p_ac" in self.kilo)
        self.channels = tuple(channel for channel in UNITS if channel in wanted)

    def __call__(self, times: NDArray[np.int64], values: Values) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            values = values | {channel: 1e3 * values[channel] for channel in self.kilo}
            values |= {c: holder.fill(times, values[c]) for c, holder in self._holders.items()}
            if self._power:
                values["p_ac"] = self._power.convert(times, values["energy"])
            if self._limit:
                values["limited"] = self._limit.binds(times, values)
            elif "limited" in values:
                values["limited"] = np.sign(values["limited"])
        return np.stack([values[channel] for channel in self.channels])


def _energy_notice(source: str, title: str, counter: bool, window: int) -> str:
    how = "rise of the counter" if counter else "energy of each interval in"
    coarse = f" It is coarse, so the mean of {window} rows is taken." if window > 1 else ""
    return f"{source}: the power is worked out from the {how} {quote(title)}.{coarse}"


def _weather_stations(sample: Sequence[UnitSample]) -> set[Owner]:
    """Owners whose rows hold the weather alone, where no other's rows hold any."""
    weather, other = set[Owner](), set[Owner]()
    for unit in sample:
        for channel, values in unit.values.items():
            if np.isfinite(values).any():
                (weather if channel in WEATHER else other).add(unit.owner)
    return weather if other and not weather & other else set()
