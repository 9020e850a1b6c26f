"""One unit in its site's join: the frames that wait, and the context that they are owed."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pvsentry.models.site import binning
from pvsentry.models.telemetry.power_repair import WATTS_AN_AMPERE, PowerRepair
from pvsentry.models.telemetry.quality import plausible
from pvsentry.models.telemetry.storage import ArrayPower, Storage
from pvsentry.schemas.arrays import Integers, Singles
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO, Frame
from pvsentry.schemas.settings import PlantSettings
from pvsentry.schemas.site import INTERVAL_FIELDS, MISSING, OUTPUTS, SiteContext

_ELECTRICAL = (*OUTPUTS, "v_pv")
LONGEST_PROMPT_STEP = 20.0
"""Streams that are quicker than this are judged within a minute, so their frames never wait."""
PROMPT_ROWS_EVERY = 10 * NS
REMEMBERED = 2 * 86400 * NS
"""How late a unit's rows may be, and still get their reference."""
STEPS_TO_TELL_RATE = 7
_STATE = INTERVAL_FIELDS.index("state")


@dataclass
class IntervalRows(State):
    """Intervals of one unit, as in a `SiteContext`."""

    times: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    values: Singles = field(default_factory=lambda: np.empty((0, len(INTERVAL_FIELDS)), np.float32))

    def extend(self, times: Integers, values: Singles) -> None:
        if len(self.times):
            times, values = np.append(self.times, times), np.concatenate((self.values, values))
        self.times, self.values = times, values

    def pop(self, count: int) -> tuple[Integers, Singles]:
        first = self.times[:count], self.values[:count]
        self.times, self.values = self.times[count:].copy(), self.values[count:].copy()
        return first


@dataclass
class SiteMember(State):
    row: int = -1
    """Its row in the site's tables, once it has given a value."""
    plant: PlantSettings = field(default_factory=PlantSettings)
    channels: tuple[str, ...] = ()
    output: str = ""
    watts: bool = True
    is_input: bool = False
    steps: list[int] = field(default_factory=list)
    step: float = 0.0
    """Seconds between its rows, or 0 while that is not known."""
    output_times: list[int] = field(default_factory=list)
    """The last rows that held the output, which may come more seldom than other channels."""
    latest: int = LONG_AGO
    """The time of its last row, or of the frame that stood in for it."""
    repair: PowerRepair = field(default_factory=PowerRepair)
    storage: Storage = field(default_factory=Storage)
    array: ArrayPower = field(default_factory=ArrayPower)
    held: list[Frame] = field(default_factory=list)
    owed: IntervalRows = field(default_factory=IntervalRows)
    missed: IntervalRows = field(default_factory=IntervalRows)
    """Intervals that it was told it had missed. Their rows may still come."""

    @property
    def prompt(self) -> bool:
        return 0 < self.step <= LONGEST_PROMPT_STEP

    @property
    def output_step(self) -> float:
        steps = sorted(later - time for time, later in pairwise(self.output_times))
        return steps[len(steps) // 3] / NS if steps else self.step

    def new_rows(self, frame: Frame) -> tuple[Integers, Singles]:
        """The frame's rows that are newer than any before, with the `COLUMNS` that are compared."""
        times, values, previous = frame.times, frame.values, self.latest
        if times[0] <= previous or (len(times) > 1 and (times[1:] <= times[:-1]).any()):
            new = times > np.maximum.accumulate(np.append(previous, times[:-1]))
            times, values = times[new], values[:, new]
        columns = np.full((len(binning.COLUMNS), len(times)), np.nan, np.float32)
        if not len(times):
            return times, columns
        self._follow_rate(times[-STEPS_TO_TELL_RATE - 1 :].tolist())
        self.channels, rows = frame.channels, dict(zip(frame.channels, values, strict=True))
        if not self.output:
            found = (name for name in OUTPUTS if name in rows and np.isfinite(rows[name]).any())
            self.output = next(found, "")
            self.watts = self.output != "i_pv" or "v_pv" in rows
        for column, name in enumerate(binning.COLUMNS):
            if name in rows:
                columns[column] = rows[name]
        if self.output in rows:
            self._take_output(times, rows, columns)
        # At night a module is as cold as the air, and frost is all that is asked of it.
        columns[binning.TEMPERATURE] = rows.get("t_ambient", rows.get("t_module", np.nan))
        if self.prompt:
            first = np.diff(np.append(previous, times) // PROMPT_ROWS_EVERY) > 0
            return times[first], columns[:, first]
        return times, columns

    def _take_output(self, times: Integers, rows: dict[str, Singles], columns: Singles) -> None:
        """Fills in the output once it is repaired, and marks the rows that a battery may spoil."""
        electrical = {name: plausible(name, rows[name]) for name in _ELECTRICAL if name in rows}
        output = electrical[self.output]
        self.output_times += times[output == output][-STEPS_TO_TELL_RATE:].tolist()
        del self.output_times[: -STEPS_TO_TELL_RATE - 1]
        light = rows["irradiance"].astype(float) if "irradiance" in rows else None
        self.repair.repair(times, output, light, WATTS_AN_AMPERE if self.output == "i_pv" else 1.0)
        if self.output == "i_pv" and self.watts:
            output = np.where(output == 0, 0, output * electrical.get("v_pv", np.nan))
        elif self.output == "p_ac" and "p_dc" in rows:
            self.array.take(electrical["p_dc"], output)
        elif self.output == "p_ac" and "i_pv" in rows and "v_pv" in rows:
            self.array.take(electrical["i_pv"] * electrical["v_pv"], output)
        elif self.output == "p_ac":
            columns[binning.LIMIT][self.storage.take(times, output, light)] = 1
        columns[binning.OUTPUT] = output

    def _follow_rate(self, times: list[int]) -> None:
        for time in times:
            if self.latest != LONG_AGO:
                self.steps.append(time - self.latest)
            self.latest = time
        del self.steps[:-STEPS_TO_TELL_RATE]
        if self.steps:
            # The lower quartile, as gaps and nights with no rows only lengthen steps.
            self.step = sorted(self.steps)[len(self.steps) // 3] / NS

    def with_context(self, frame: Frame, until: int | None = None) -> Frame:
        """The frame with what is owed up to its last row, or up to `until`."""
        until = int(frame.times.max()) if until is None else until
        count = int(np.searchsorted(self.owed.times, until, "right"))
        if not count:
            return frame
        times, values = self.owed.pop(count)
        context = SiteContext(times=times, values=values, watts=self.watts, is_input=self.is_input)
        return frame.model_copy(update={"context": context})

    def stand_in(self, site: str, unit: str) -> Frame:
        """An empty frame that tells a silent unit's agents what it has missed.

        It lies just after the last row, so that rows which come later after all are not late.
        """
        self.latest += 1
        empty = np.full((len(self.channels), 1), np.nan, np.float32)
        frame = Frame(
            site=site,
            unit=unit,
            channels=self.channels,
            times=np.array([self.latest]),
            values=empty,
        )
        missing = self.owed.values[:, _STATE] == MISSING
        self.missed.extend(self.owed.times[missing], self.owed.values[missing])
        until = int(self.owed.times[-1])
        self.missed.pop(int(np.searchsorted(self.missed.times, until - REMEMBERED)))
        return self.with_context(frame, until)
