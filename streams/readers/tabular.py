"""Turns a table, or several that follow each other in time, into blocks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.conversion import Conversions, Converter
from pvsentry.streams.readers.doubts import KILO, LEAST_WATTS, Measures
from pvsentry.streams.readers.layout import inverter_of
from pvsentry.streams.readers.owners import Owner
from pvsentry.streams.readers.recording import Origin, Progress
from pvsentry.streams.readers.rows import TableRows
from pvsentry.streams.readers.sample import take_sample
from pvsentry.streams.readers.table import Notify, quote_all

_IDLE = {"i_pv": 0.1, "v_pv": 50.0, "p_dc": 0.0}
"""Amperes, volts and watts that an input with nothing connected does not pass."""


class TabularRecording:
    def __init__(self, parts: Sequence[TableRows], notify: Notify, name: str | None = None) -> None:
        self._parts, self._notify = parts, notify
        self.name = name or parts[0].table.source
        self.format, self.slow, self.names = parts[0].format, parts[0].slow, parts[0].names
        _name_units_alike(parts)
        self.unused = list(dict.fromkeys(name for part in parts for name in part.unused))
        self._sample = take_sample(parts)
        self.measures = Measures(self.name, self._sample, notify)
        self.may_be_empty = False
        """Whether other recordings show that this one's unit is dead, and not misread."""
        self._conversions: Conversions | None = None
        self._origins: dict[str | None, dict[str, Origin]] = {}

    def settle(self, kilowatts: bool | None = None) -> Conversions:
        """Ends the doubts about values. Other recordings may suggest whether power is in kW."""
        if self._conversions is None:
            if kilowatts is None:
                kilowatts = suggests_kilowatts(self.measures.peaks())
            self.measures.assume(kilowatts)
            self._conversions = Conversions(self.name, self._sample, self.measures, self._notify)
        return self._conversions

    def origins(self, unit: str | None) -> dict[str, Origin]:
        return self._origins[unit]

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        shared, idle = self.settle(), self._idle_inputs()
        converters: dict[tuple[Owner, str, tuple[str, ...]], Converter] = {}
        filled = self.may_be_empty
        for number, part in enumerate(self._parts):
            for run in part.runs(_share(progress, number, len(self._parts))):
                site = run.owner[0] if part.owners.has_sites else part.owners.only_site
                for name, columns in part.layout.items():
                    if (run.owner, name) in idle:
                        continue
                    unit, key = _unit_name(run.owner, name), (run.owner, name, tuple(columns))
                    if key not in converters:
                        converters[key] = self._open_unit(shared, part, run.owner, name)
                    convert, times = converters[key], run.stamps.times
                    values = convert(times, {c: run.values[own] for c, own in columns.items()})
                    filled = filled or not np.isnan(values).all()
                    yield Block(unit, times, convert.channels, values, part.counts_seconds, site)
        if not filled:
            titles = (origin.column for own in self._origins.values() for origin in own.values())
            raise InputError(
                f"{self.name} has no values in {quote_all(dict.fromkeys(titles))}. Check the "
                "export, or name other columns with --column."
            )

    def _open_unit(
        self, shared: Conversions, part: TableRows, owner: Owner, name: str
    ) -> Converter:
        columns = part.layout[name]
        titles = {channel: part.table.title(column.index) for channel, column in columns.items()}
        converter = Converter(shared, owner, name, columns, titles.get("energy", ""))
        origins = self._origins[_unit_name(owner, name)] = {}
        for channel in converter.channels:
            source = channel if channel in columns else "energy"
            measure = columns[source].measure
            found = KILO[source] if source in converter.kilo else None
            origins[channel] = Origin(titles[source], measure.symbol if measure else found)
        return converter

    def _idle_inputs(self) -> set[tuple[Owner, str]]:
        """The spare inputs that an inverter reports beside those in use."""
        live: dict[tuple[Owner, str], dict[tuple[Owner, str], bool]] = defaultdict(dict)
        for part in self._parts:
            inputs = {name: inverter_of(part.layout, name) for name in part.layout}
            if part.owners.has_inputs:
                inputs = dict.fromkeys(part.layout, "")
            signs = {n: _signs_of_life(part, n) for n, own in inputs.items() if own is not None}
            for run in part.preview() if any(signs.values()) else ():
                for name, channels in signs.items():
                    owner = run.owner[:-1] if part.owners.has_inputs else run.owner
                    own, key = live[owner, inputs[name] or ""], (run.owner, name)
                    above = (run.values[part.layout[name][c]] > _IDLE[c] for c in channels)
                    own[key] = own.get(key, False) or any(rows.any() for rows in above)
                if not part.owners.columns and all(all(own.values()) for own in live.values()):
                    break
        # An inverter with no live input is dead, which is for the detectors to say.
        idle = [key for own in live.values() if any(own.values()) for key in own if not own[key]]
        if idle:
            names = quote_all((str(_unit_name(*key)) for key in idle), most=12)
            self._notify(
                f"{self.name}: inputs that are idle from start to end are left out as not "
                f"connected: {names}. If one should carry current, check its fuse and connectors."
            )
        return set(idle)


def suggests_kilowatts(peaks: Sequence[float]) -> bool:
    return bool(peaks) and bool(np.median(peaks) < LEAST_WATTS)


def _signs_of_life(part: TableRows, name: str) -> list[str]:
    """A voltage is one only where it is the input's own. A string's is also its tracker's."""
    unit = part.layout[name]
    signs: list[str] = [channel for channel in ("i_pv", "p_dc") if channel in unit]
    if signs and "v_pv" in unit:
        own = unit[signs[0]].input
        signs += ["v_pv"] * (unit["v_pv"].input == own and not own.startswith("str"))
    return signs


def _name_units_alike(parts: Sequence[TableRows]) -> None:
    """A day on which one unit alone reported still names that unit."""
    fullest = max(parts, key=lambda part: len(part.owners.columns))
    for part in parts:
        if part.names == fullest.names and part.owners.columns != fullest.owners.columns:
            part.owners = replace(fullest.owners, replaced=part.owners.replaced)


def _share(progress: Progress | None, number: int, count: int) -> Progress | None:
    return progress and (lambda done: progress((number + done) / count))


def _unit_name(owner: Owner, name: str) -> str | None:
    return "/".join(filter(None, (*owner, name))) or None
