"""Cuts labelled windows from a user's recording, through the agents that monitoring uses."""

from collections.abc import Iterable
from typing import NamedTuple, cast

from pvsentry.agents.decide.classifier import HISTORY
from pvsentry.agents.prepare.filter import Filter
from pvsentry.agents.prepare.pmu import Pmu
from pvsentry.evaluation.labels import Labels
from pvsentry.models.diagnosis.window import AGES, Window, cut
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.commands import Configure
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.kinds import Kind
from pvsentry.schemas.signals import Signals
from pvsentry.streams.readers.frames import Notify
from pvsentry.streams.runtime.embedded import Pipeline

HEALTHY_AT = (2.5, 5.0, 7.5, 10.0)
"""Seconds into a recording at which windows with no fault are taken, if none comes near."""
LEAST_BEFORE = 0.5


class Onset(NamedTuple):
    seconds: float
    kind: Kind


class LabelledFault(NamedTuple):
    onset: Onset
    looks: list[Window]
    """At each age that the recording reaches."""


def recorded_cases(
    source: str, frames: Iterable[Frame], labels: Labels, config: Config, notify: Notify
) -> list[LabelledFault]:
    pipeline, tail, unit = Pipeline((Pmu(), Filter())), Tail(), None
    cases: list[tuple[int, LabelledFault, list[float]]] = []
    for frame in frames:
        if unit is None:
            unit, cases = frame.unit, _plan(source, frame, labels, notify)
            pipeline.command(Configure(settings=config.settings_for(unit)))
        elif frame.unit != unit:
            raise InputError(f"{source} holds several units. Give a file for each.")
        for agent, tick, signals in pipeline.feed(frame):
            if tick.layout and not tick.layout.fast:
                raise InputError(
                    f"{source} is slow telemetry, on which the detectors name the fault. "
                    "Give recordings of 20 samples a second or more."
                )
            if agent != Filter.name or not isinstance(signals, Signals):
                continue
            step = signals.step
            tail.extend_evenly(signals.times, signals.values, step, count(HISTORY, step))
            for onset, case, ages in cases:
                while ages and onset + ages[0] * NS <= tail.times[-1]:
                    if window := cut(tail.times, tail.values, step, onset, ages.pop(0)):
                        case.looks.append(window)
    if not len(tail):
        raise InputError(f"{source} holds no signal to learn from. See `pvsentry inspect`.")
    for _, case, _ in cases:
        if not case.looks and case.onset.kind != "unknown":
            raise InputError(
                f"{source} has no samples around the onset at {case.onset.seconds:g} s. "
                f"Give an onset at least {AGES[0]:g} s before its end."
            )
    return [case for _, case, _ in cases if case.looks]


def _plan(
    source: str, first: Frame, labels: Labels, notify: Notify
) -> list[tuple[int, LabelledFault, list[float]]]:
    start = int(first.times[0])
    origin = 0 if first.counts_seconds else start
    begins = (start - origin) / NS
    shift = origin / NS if labels.dated else 0.0
    onsets = sorted(Onset(fault.onset - shift, cast(Kind, fault.kind)) for fault in labels.faults)
    healthy_until = onsets[0].seconds if onsets else float("inf")
    planned = [Onset(begins + at, "unknown") for at in HEALTHY_AT]
    planned = [onset for onset in planned if onset.seconds + AGES[-1] + 0.2 < healthy_until]
    for onset in onsets:
        if onset.kind == "unknown":
            notify(f"{source}: its fault of unknown kind was left out.")
        elif onset.seconds < begins + LEAST_BEFORE:
            notify(f"{source}: its {onset.kind} was left out, as no healthy stretch precedes it.")
        else:
            planned.append(onset)
    return [(origin + round(at.seconds * NS), LabelledFault(at, []), list(AGES)) for at in planned]
