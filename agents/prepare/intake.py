"""The head of the chain: numbers a stream's frames, and says which samples can be trusted."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.signal import repair
from pvsentry.models.signal.phasor import is_waveform
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.channels import CURRENTS, PHASORS, UNITS, VOLTAGES
from pvsentry.schemas.commands import Command, Configure, Deploy, NewBaseline
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LATEST_TIME, LONG_AGO, Frame, Layout, Samples, Tick
from pvsentry.schemas.settings import Settings

PMU_SETTLING = int(0.35 * NS)
"""A recorded PMU gives placeholders at first, and then takes this long to settle."""
LONGEST_HOLE = 0.03
LONGEST_WAVEFORM_HOLE = 0.00125
MOST_FILLED = 30_000
"""Samples in a hole, so that times which lie absurdly close cannot exhaust the memory."""
STEPS_TO_TELL_RATE = 4
FRAMES_TO_CHANGE_RATE = 3
STEPS_TO_SLOW_DOWN = 20
"""Of frames with one row. A few long steps are gaps, or a logger that rests at night."""


@dataclass
class Intake(State, wire="Intake", version=2):
    """Numbers frames, drops late samples and junk, and repairs lone spikes and short holes."""

    settings: Settings = field(default_factory=Settings)
    commands: list[Command] = field(default_factory=list)
    frames: int = 0
    latest: int = LONG_AGO
    layout: Layout | None = None
    first_steps: list[int] = field(default_factory=list)
    """Those from which a rate, or a new one, is being told."""
    frames_off_rate: int = 0
    memory: Floats = field(default_factory=lambda: np.empty((0, 0)))
    longest_hole: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    placeholders: dict[str, float | None] = field(default_factory=dict)
    """The first value of each recorded PMU channel that has not yet left it."""
    settled_at: dict[str, int] = field(default_factory=dict)
    deployed: Deploy | None = None
    """The latest that was given, though it may still be waiting for a frame."""

    def command(self, command: Command) -> None:
        if isinstance(command, NewBaseline) and command.wrong_time is not None:
            if command.wrong_time != self.latest:  # A repeat, after a crash.
                return
            self.latest, self.first_steps = LONG_AGO, []
        self.commands.append(command)
        if isinstance(command, Deploy):
            self.deployed = command

    @property
    def _has_time(self) -> bool:
        return self.latest != LONG_AGO

    def admit(self, frame: Frame) -> tuple[Tick, Samples | None] | None:
        """None, with no change of state, if the frame holds nothing newer than was seen."""
        times, values = frame.times, frame.values
        skipped: dict[str, int] = {}
        shortest, longest = repair.spacing(times, self.latest if self._has_time else times[0] - 1)
        if shortest <= 0:
            new = times > np.maximum.accumulate(np.append(self.latest, times[:-1]))
            if not new.any():
                return None
            skipped["late"] = int((~new).sum())
            times, values = times[new], np.ascontiguousarray(values[:, new])
        for command in self.commands:
            if isinstance(command, Configure):
                self.settings = command.settings
        missing = np.zeros(len(frame.channels), np.int64)
        clean = repair.drop_junk(values, missing)
        if missing.any():
            if "energy" in frame.channels:
                row = frame.channels.index("energy")
                large = (values[row] >= repair.ABSURD) & (values[row] < repair.ABSURD_ENERGY)
                clean[row, large] = values[row, large]
                missing[row] -= large.sum()
            counts = zip(frame.channels, missing.tolist(), strict=True)
            skipped |= {f"missing {name}": count for name, count in counts if count}
        self._follow_layout(frame.channels, times)
        samples = None
        if self.layout:
            clean = _arrange(clean, frame.channels, self.layout.channels)
            samples = self._repair(self.layout, times, clean, longest, skipped)
            if frame.context:
                samples = samples.model_copy(update={"context": frame.context})
        tick = Tick(
            site=frame.site,
            unit=frame.unit,
            number=self.frames,
            start=int(times[0]),
            end=int(times[-1]),
            counts_seconds=frame.counts_seconds,
            layout=self.layout,
            settings=self.settings,
            commands=tuple(self.commands) if self.layout else (),
            skipped=skipped,
        )
        if self.layout:  # No agent steps before then, so commands wait.
            self.commands.clear()
        self.frames, self.latest = self.frames + 1, tick.end
        return tick, samples

    def _follow_layout(self, channels: tuple[str, ...], times: Integers) -> None:
        layout = self.layout
        if layout is None:
            steps = np.diff(np.append(self.latest, times) if self._has_time else times)
            self.first_steps += steps.tolist()
            if len(self.first_steps) >= STEPS_TO_TELL_RATE:
                self._start(channels, repair.typical_step(np.array(self.first_steps)) / NS)
                self.first_steps.clear()
            return
        step = layout.step
        if len(times) >= 2:
            self.first_steps.clear()
            found = int(times[-1] - times[0]) / (len(times) - 1) / NS
            if not 0.8 < found / step < 1.25:
                found = repair.typical_step(np.diff(times)) / NS
            self.frames_off_rate = 0 if 0.8 < found / step < 1.25 else self.frames_off_rate + 1
            if self.frames_off_rate >= FRAMES_TO_CHANGE_RATE:
                step = found
        elif times[0] - self.latest > 1:  # Or else it stands in for a silent unit's rows.
            step = self._step_of_single_rows(int(times[0]) - self.latest, step)
        added = channels != layout.channels and not set(channels) <= set(layout.channels)
        if added or step != layout.step:
            self._start(channels + layout.channels, step)

    def _step_of_single_rows(self, latest: int, step: float) -> float:
        """A new rate shows as a run of like steps that are unlike the old one."""
        run = self.first_steps
        if run and not 0.8 < latest / run[0] < 1.25:
            run.clear()
        if 0.8 < latest / NS / step < 1.25:
            return step
        run.append(latest)
        if len(run) < (STEPS_TO_SLOW_DOWN if latest / NS > step else 2 * STEPS_TO_TELL_RATE):
            return step
        step = repair.typical_step(np.array(run)) / NS
        run.clear()
        return step

    def _start(self, channels: tuple[str, ...], step: float) -> None:
        channels = tuple(name for name in UNITS if name in channels)
        self.layout, self.frames_off_rate = Layout(channels=channels, step=step), 0
        self.memory = np.full((len(channels), repair.MEMORY), np.nan)
        hole = max(1, round(LONGEST_HOLE / step))
        ac_hole = max(1, round(LONGEST_WAVEFORM_HOLE / step)) if is_waveform(step) else 0
        holes = [ac_hole if name in CURRENTS + VOLTAGES else hole for name in channels]
        self.longest_hole = np.minimum(holes, MOST_FILLED)
        self._await_pmu(channels)

    def _await_pmu(self, channels: tuple[str, ...]) -> None:
        self.placeholders = {name: None for name in PHASORS if name in channels}

    def _repair(
        self, layout: Layout, times: Integers, values: Floats, longest: int, skipped: dict[str, int]
    ) -> Samples:
        step = layout.step * NS
        if longest > 1.6 * step:
            previous = self.latest if self._has_time else int(times[0])
            most = int(self.longest_hole.max()) + 2 if layout.fast else 0
            times, values, absent = repair.mark_gaps(times, values, previous, step, most)
            if len(absent):
                skipped["gaps"], skipped["absent"] = len(absent), int(absent.sum())
                if absent.max() * layout.step > 2:  # The PMU may have been started again.
                    self._await_pmu(layout.channels)
        if layout.fast:
            if self.placeholders or self.settled_at:
                self._drop_unsettled(layout, times, values, skipped)
            if spikes := repair.despike(values, self.memory, self.longest_hole):
                skipped["spikes"] = spikes
        return Samples(times=times, values=values)

    def _drop_unsettled(
        self, layout: Layout, times: Integers, values: Floats, skipped: dict[str, int]
    ) -> None:
        for name, first in list(self.placeholders.items()):
            row = values[layout.channels.index(name)]
            known = np.flatnonzero(np.isfinite(row))
            if first is None and len(known):
                first = self.placeholders[name] = float(row[known[0]])
            moved = known[row[known] != first]
            self.settled_at[name] = LATEST_TIME
            if len(moved):
                self.settled_at[name] = int(times[moved[0]]) + PMU_SETTLING
                del self.placeholders[name]
        for name, settled_at in list(self.settled_at.items()):
            row = values[layout.channels.index(name)]
            early = (times < settled_at) & np.isfinite(row)
            if early.any():
                row[early] = np.nan
                skipped[f"unsettled {name}"] = int(early.sum())
            if times[-1] >= settled_at:
                del self.settled_at[name]


def _arrange(values: Floats, channels: tuple[str, ...], wanted: tuple[str, ...]) -> Floats:
    if channels == wanted:
        return values
    arranged = np.full((len(wanted), values.shape[1]), np.nan)
    arranged[[wanted.index(name) for name in channels]] = values
    return arranged
